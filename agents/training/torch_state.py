"""A torch network and its optimiser as NumPy arrays, for a checkpoint."""

from collections.abc import Mapping

import numpy as np
import torch


def state_of(name: str, network: torch.nn.Module, optimiser: torch.optim.Optimizer) -> dict[str, np.ndarray]:
    """The weights and the optimiser's running means, under keys that begin with `name`."""
    tensors = {f"{name}/weights/{key}": tensor for key, tensor in network.state_dict().items()}
    for number, state in optimiser.state_dict()["state"].items():
        tensors |= {f"{name}/optimiser/{number}/{key}": tensor for key, tensor in state.items()}
    return {key: tensor.numpy() for key, tensor in tensors.items()}


def restore(
    name: str, network: torch.nn.Module, optimiser: torch.optim.Optimizer, arrays: Mapping[str, np.ndarray]
) -> None:
    """Undo `state_of`."""
    network.load_state_dict(_under(f"{name}/weights/", arrays))
    states: dict[int, dict[str, torch.Tensor]] = {}
    for path, tensor in _under(f"{name}/optimiser/", arrays).items():
        number, key = path.split("/")
        states.setdefault(int(number), {})[key] = tensor
    optimiser.load_state_dict(optimiser.state_dict() | {"state": states})


def _under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): torch.tensor(array)
        for key, array in arrays.items()
        if key.startswith(prefix)
    }
