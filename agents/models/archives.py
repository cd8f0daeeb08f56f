"""The files of priors and checkpoints: NumPy archives with a format version, which load without pickle."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from cache_gym.errors import CacheGymError
from cache_gym.files import atomic_path

SHIPPED = "shipped"
CHECKPOINT_KEY = "checkpoint"
_MOST_BYTES = 1 << 26


def write_archive(path: str | os.PathLike[str], version: int, arrays: Mapping[str, np.ndarray]) -> None:
    """Write the arrays and the format version, atomically."""
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, format_version=version, **arrays)  # type: ignore[arg-type]


def opened(path: Any) -> Any:
    """An archive, for a `with` statement."""
    return np.lib.npyio.NpzFile(path, allow_pickle=False)


def is_checkpoint(path: Any) -> bool:
    """Whether a file is a checkpoint, and not a model or a prior."""
    try:
        with opened(path) as archive:
            return CHECKPOINT_KEY in archive
    except Exception:  # any other kind of file can raise almost anything
        return False


def read_archive(path: Any, name: object, newest: int, trainer: str) -> dict[str, np.ndarray]:
    """The arrays of an archive whose format version is at most `newest`.

    :param name: what the user called it.
    :param trainer: the `cache-gym train` command that makes one.
    """
    if not path.is_file():
        raise FileNotFoundError(f"No such prior file: {name}. Make one with: cache-gym train {trainer}")
    try:
        with opened(path) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
            version = int(archive["format_version"])
            arrays = {key: archive[key] for key in archive if key != "format_version"}
    except Exception as error:  # a damaged archive can raise almost anything
        raise damaged(name, "it is not a readable .npz archive of weights", trainer) from error
    if version > newest:
        raise CacheGymError(f"The prior {name} has format {version}, from a newer cache-gym. Upgrade.")
    return arrays


def damaged(name: object, cause: str, trainer: str) -> CacheGymError:
    """The error for a file that cannot serve as a prior."""
    return CacheGymError(
        f"The prior {name} is damaged or is not a prior: {cause}. "
        f"Make one with cache-gym train {trainer}, or start cold with prior=none."
    )
