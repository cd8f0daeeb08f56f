"""A trainer's checkpoint: a NumPy archive with a format version, which loads without pickle."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agents.models.archives import CHECKPOINT_KEY, opened, write_archive
from cache_gym.errors import CacheGymError
from cache_gym.report.figures.training_curve import Point

FORMAT_VERSION = 1


class Checkpoint(NamedTuple):
    """Where a training stands.

    :param settings: what must be the same for it to go on: the trainer, its seed, its traces and so on.
    :param steps: those asked for, of which `done` are taken.
    :param arrays: the weights and the optimiser's state.
    """

    settings: dict[str, Any]
    steps: int
    done: int
    curve: list[Point]
    arrays: dict[str, np.ndarray]


def save_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Write a checkpoint, atomically."""
    about = {name: value for name, value in checkpoint._asdict().items() if name != "arrays"}
    write_archive(
        path, FORMAT_VERSION, checkpoint.arrays | {CHECKPOINT_KEY: np.array(json.dumps(about).encode())}
    )


def load_checkpoint(path: Path, with_arrays: bool = True) -> Checkpoint:
    """The checkpoint in a file."""
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no checkpoint {path} to resume from. Give the same --out as before, or leave out --resume."
        )
    try:
        with opened(path) as archive:
            if (version := int(archive["format_version"])) > FORMAT_VERSION:
                raise CacheGymError(
                    f"The checkpoint {path} has format {version}, from a newer cache-gym. Upgrade."
                )
            about = json.loads(archive[CHECKPOINT_KEY].item())
            names = set(archive) - {"format_version", CHECKPOINT_KEY} if with_arrays else set()
            about["curve"] = [Point(*point) for point in about["curve"]]
            return Checkpoint(**about, arrays={name: archive[name] for name in names})
    except CacheGymError:
        raise
    except Exception as error:  # a damaged archive can raise almost anything
        raise CacheGymError(
            f"{path} is damaged, or is not a checkpoint. Leave out --resume to train from the start."
        ) from error
