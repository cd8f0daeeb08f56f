"""Priors of `learned-ftpl`, in NumPy archives that load without pickle.

Version 1 holds PPO's networks. Version 2 holds the gradient learner's weights, and any actor that it started from.
"""

import os
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from agents.discount.gradient import N_WEIGHTS, WEIGHTS
from agents.discount.network import SHAPES
from agents.models.archives import SHIPPED, damaged, read_archive, write_archive

FORMAT_VERSION = 2
_MARKS = "trained_on"


def save_prior(
    weights: Mapping[str, np.ndarray], path: str | os.PathLike[str], trained_on: Sequence[str] = ()
) -> None:
    """Write the weights, any `training_marks` and the format version, atomically."""
    marks = {_MARKS: np.array(trained_on, "S")} if trained_on else {}
    write_archive(path, FORMAT_VERSION if WEIGHTS in weights else 1, {**weights, **marks})


def _arrays_of(source: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    path = resources.files(__package__) / "prior.npz" if source == SHIPPED else Path(source)
    return read_archive(path, source, FORMAT_VERSION, trainer="discount")


def marks_of(source: str | os.PathLike[str]) -> tuple[str, ...]:
    """The marks of the user's traces that a prior was trained on."""
    marks = _arrays_of(source).get(_MARKS, np.array([]))
    return tuple(mark.decode(errors="replace") for mark in marks.astype("S").reshape(-1))


def load_prior(source: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The weights in a file, or those shipped with the package."""
    arrays = _arrays_of(source)
    arrays.pop(_MARKS, None)
    if not all(array.dtype.kind in "iuf" for array in arrays.values()):
        raise damaged(source, "it was not made for learned-ftpl", trainer="discount")
    weights = {name: array.astype(np.float32) for name, array in arrays.items()}
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise damaged(source, "it holds NaN or infinity", trainer="discount")
    expected: dict[str, tuple[int, ...]] = {WEIGHTS: (N_WEIGHTS,)} if WEIGHTS in weights else {}
    if weights.keys() != {WEIGHTS}:
        expected |= SHAPES
    if any(name not in weights or weights[name].shape != shape for name, shape in expected.items()):
        raise damaged(source, "its weights do not fit the learner's network", trainer="discount")
    return weights
