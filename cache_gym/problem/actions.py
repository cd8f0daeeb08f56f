"""The three action modes: their spaces, and the errors for an action that does not fit."""

from typing import Any

import numpy as np
from gymnasium import spaces

from cache_gym import checks
from cache_gym.core.projection.actions import Mode
from cache_gym.errors import CacheGymError

MODES = tuple(mode.name.lower() for mode in Mode)

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


def wants_whole_files(action: str | None) -> bool:
    """Whether a replay's action mode, which may be left open, rules out parts of files."""
    return action is not None and checks.one_of("action", action, MODES) != "fractional"


def action_space(mode: str, shape: tuple[int, ...]) -> spaces.Space[Any]:
    """The space of a mode's actions."""
    if mode == "binary":
        return spaces.MultiBinary(shape[0] if len(shape) == 1 else shape)
    return spaces.Box(-1.0 if mode == "scores" else 0.0, 1.0, shape, np.float32)


def as_action(action: Any, shape: tuple[int, ...], owner: str = "The action") -> np.ndarray:
    """A contiguous float array of `shape`. Its values are not checked."""
    try:
        array = np.asarray(action, order="C")
        if array.dtype not in _FLOATS:
            array = array.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise CacheGymError(f"{owner} must be an array of numbers with shape {shape}: {error}") from error
    if array.shape != shape:
        raise CacheGymError(f"{owner} has shape {array.shape}, but must have shape {shape}.")
    return array


def refuse_values(action: np.ndarray, mode: int, owner: str = "The action", unit: str = "file") -> None:
    """Raise if an entry is not finite, or in the binary mode not 0 or 1."""
    faults = {"NaN": np.isnan(action), "infinity": np.isinf(action)}
    if MODES[mode] == "binary":
        faults["a value other than 0 or 1"] = (action != 0) & (action != 1)
    for fault, places in faults.items():
        if places.any():
            file = np.argwhere(places)[0][-1]
            raise CacheGymError(
                f"{owner} has {fault} for {unit} {file}; the {MODES[mode]} mode cannot use it."
            )
