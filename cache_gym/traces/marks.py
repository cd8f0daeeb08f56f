"""The marks by which a model or a prior can tell that it was trained on a trace."""

import hashlib
from collections.abc import Iterable

import numpy as np

from cache_gym.traces.numbering import by_first_appearance

_LOOKED_AT = 2000
_USUAL_SHARE = 0.7  # what the trainers take of a file


def signature(requests: np.ndarray) -> str:
    """A hash of how requests begin. It is the same whatever the files' numbers."""
    pattern, _ = by_first_appearance(requests[:_LOOKED_AT])
    return hashlib.sha256(pattern.astype("<i4").tobytes()).hexdigest()[:32]


def training_marks(trained_on: Iterable[np.ndarray]) -> tuple[str, ...]:
    """`SIGNATURE:LENGTH` for each run of requests."""
    return tuple(sorted({f"{signature(requests)}:{len(requests)}" for requests in trained_on}))


def trained_length(marks: Iterable[str], requests: np.ndarray) -> int:
    """How many of the first `requests` were trained on. An older mark has no length, and counts as 70%."""
    longest = 0
    for mark in marks:
        signed, _, digits = mark.partition(":")
        length = int(digits) if digits.isdecimal() else None
        if signature(requests[:length]) == signed:
            longest = max(longest, length or int(_USUAL_SHARE * len(requests)))
    return longest
