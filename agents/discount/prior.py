"""Priors: the learner's weights, in a NumPy archive that loads without pickle."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import numpy as np

from cache_gym.errors import CacheGymError
from cache_gym.files import atomic_path

FORMAT_VERSION = 1
SHIPPED = "shipped"
_MOST_BYTES = 1 << 26


def save_prior(weights: Mapping[str, np.ndarray], path: str | os.PathLike[str]) -> None:
    """Write the weights and the format version, atomically."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **weights)  # type: ignore[arg-type]


def load_prior(source: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """The weights in a file, or those shipped with the package."""
    path = resources.files(__package__) / "prior.npz" if source == SHIPPED else Path(source)
    if not path.is_file():
        raise FileNotFoundError(f"No such prior file: {source}. Make one with: cache-gym train discount")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
            version = int(archive["format_version"])
            weights = {name: archive[name].astype(np.float32) for name in archive if name != "format_version"}
    except Exception as error:  # a damaged archive can raise almost anything
        raise damaged(source, "it is not a readable .npz archive of weights") from error
    if version > FORMAT_VERSION:
        raise CacheGymError(f"The prior {source} has format {version}, from a newer cache-gym. Upgrade.")
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise damaged(source, "it holds NaN or infinity")
    return weights


def damaged(source: object, cause: str) -> CacheGymError:
    """The error for a file that cannot serve as a prior."""
    return CacheGymError(
        f"The prior {source} is damaged or is not a prior: {cause}. "
        "Make one with cache-gym train discount, or start cold with prior=none."
    )
