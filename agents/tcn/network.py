"""The network behind the `tcn` forecaster (after Bai et al. 2018), and its training."""

import copy

import numpy as np
import torch
from torch import nn

from agents.models.isolation import isolated

WINDOW = 128
_DILATIONS = (1, 2, 4, 8, 16, 32)  # two convolutions of width 2 at each reach back 127 requests
_CHUNK = 256
_PATIENCE = 6


class Network(nn.Module):
    """Maps a sequence of requests to hidden states, each of which sees at most `WINDOW` requests."""

    def __init__(self, n_files: int, filters: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(n_files, filters)
        self.head = nn.Linear(filters, n_files)
        nn.init.normal_(self.embedding.weight, std=0.3)
        self.blocks = nn.ModuleList(
            nn.Sequential(*self._layer(filters, dilation), *self._layer(filters, dilation))
            for dilation in _DILATIONS
        )

    @staticmethod
    def _layer(filters: int, dilation: int) -> list[nn.Module]:
        convolution = nn.Conv1d(filters, filters, 2, dilation=dilation)
        return [nn.ConstantPad1d((dilation, 0), 0.0), convolution, nn.ReLU(), nn.Dropout(0.2)]

    def forward(self, requests: torch.Tensor) -> torch.Tensor:
        hidden = self.embedding(requests).T[None]
        for block in self.blocks:
            hidden = hidden + block(hidden)
        return hidden[0].T

    def loss(self, requests: torch.Tensor, start: int, stop: int) -> torch.Tensor:
        """The mean negative log-likelihood of `requests[start:stop]`, each given those before it."""
        first = max(0, start - WINDOW)
        logits = self.head(self(requests[first : stop - 1])[start - 1 - first :])
        return nn.functional.cross_entropy(logits, requests[start:stop])

    def probabilities(self, requests: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The forecast after each of `positions` in `requests`."""
        with torch.no_grad():
            hidden = self(torch.tensor(requests, dtype=torch.long))[torch.tensor(positions)]
            return self.head(hidden).softmax(dim=1).numpy()


def trained_network(
    prefix: np.ndarray, n_files: int, filters: int, epochs: int, rng: np.random.Generator
) -> Network:
    """The network of the epoch that best predicted the last ninth of `prefix`, trained on the rest."""
    split = len(prefix) * 8 // 9
    with isolated(int(rng.integers(2**32))):
        requests = torch.tensor(prefix, dtype=torch.long)
        network = Network(n_files, filters)
        optimiser = torch.optim.AdamW(network.parameters(), lr=3e-3)
        best, least, stale = network, np.inf, 0
        for _ in range(epochs):
            network.train()
            for start in rng.permutation(np.arange(1, split, _CHUNK)).tolist():
                optimiser.zero_grad()
                network.loss(requests, start, min(start + _CHUNK, split)).backward()
                optimiser.step()
            network.eval()
            with torch.no_grad():
                starts = range(split, len(prefix), 16 * _CHUNK)
                loss = sum(
                    float(network.loss(requests, at, min(at + 16 * _CHUNK, len(prefix)))) for at in starts
                )
            best, least, stale = (
                (copy.deepcopy(network), loss, 0) if loss < least else (best, least, stale + 1)
            )
            if stale == _PATIENCE:
                break
    # In doubles, forecasts made one at a time agree with those made in blocks.
    return best.double().eval()
