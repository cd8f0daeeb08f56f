"""Priors of `learned-decay`: its network's weights, in a NumPy archive that loads without pickle."""

import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.decay.network import N_HIDDEN, N_ROWS
from agents.models.archives import SHIPPED, damaged, read_archive, write_archive

FORMAT_VERSION = 1
_LARGEST_WEIGHT = 1e4


class Prior(NamedTuple):
    """Weights, and the `training_marks` of the user's traces that they were trained on."""

    weights: np.ndarray
    trained_on: tuple[str, ...] = ()


def save_prior(prior: Prior, path: str | os.PathLike[str]) -> None:
    """Write a prior and the format version, atomically."""
    write_archive(
        path,
        FORMAT_VERSION,
        {"decay_weights": prior.weights, "trained_on": np.array(prior.trained_on, "S")},
    )


def load_prior(source: str | os.PathLike[str]) -> Prior:
    """The prior in a file, or the one shipped with the package."""
    path = resources.files(__package__) / "prior.npz" if source == SHIPPED else Path(source)
    arrays = read_archive(path, source, FORMAT_VERSION, trainer="decay")
    weights = arrays.get("decay_weights")
    signatures = arrays.get("trained_on")
    if weights is None or signatures is None or signatures.dtype.kind != "S" or signatures.ndim != 1:
        raise damaged(source, "it was not made for learned-decay", trainer="decay")
    if weights.shape != (N_ROWS, N_HIDDEN) or weights.dtype.kind != "f":
        raise damaged(source, "its weights do not fit the learner's network", trainer="decay")
    if not (np.abs(weights) < _LARGEST_WEIGHT).all():
        raise damaged(source, "it holds NaN, infinity or a huge weight", trainer="decay")
    return Prior(weights.astype(np.float32), tuple(text.decode(errors="replace") for text in signatures))
