"""One log from those of several experts, of which one leads at a time."""

from collections.abc import Sequence

import numpy as np

from cache_gym.core.jit.compiled import inlined, kernel
from cache_gym.core.structures.slots import SlotLog


def splice(contents: np.ndarray, logs: Sequence[SlotLog], leader: int, leaders: np.ndarray) -> SlotLog:
    """The writes of a cache that is always the leader's.

    :param contents: each expert's cache before its log.
    :param leader: the expert that leads during the first step. `leaders[s]` leads after step s.
    """
    if (leaders == leader).all():
        return logs[leader]
    involved, turns = np.unique(np.append(leader, leaders), return_inverse=True)
    source = SlotLog.joined(logs[expert] for expert in involved)
    room = len(source.slots) + int(np.count_nonzero(np.diff(turns))) * contents.shape[1]
    log = SlotLog.blank(room, np.empty(len(leaders), np.int64))
    _copy_leader_writes(turns, contents[involved], np.zeros(len(involved), np.int64), *source, *log)
    return log


@inlined
def _stop(stops: np.ndarray, index: int) -> int:
    return stops[index] if index >= 0 else 0


@kernel
def _copy_leader_writes(
    turns: np.ndarray,
    contents: np.ndarray,
    applied: np.ndarray,
    their_slots: np.ndarray,
    their_files: np.ndarray,
    their_stops: np.ndarray,
    slots: np.ndarray,
    files: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Copy the leader's writes, and on a change of leader the slots in which the two differ.

    `turns[s]` leads during step s. `contents[e]` is expert e's cache after `applied[e]` of its steps.
    """
    steps, written = len(stops), 0
    for step in range(steps):
        before, leader = turns[step], turns[step + 1]
        first = _stop(their_stops, leader * steps + applied[leader] - 1)
        for j in range(first, their_stops[leader * steps + step]):
            contents[leader, their_slots[j]] = their_files[j]
            if leader == before:
                slots[written] = their_slots[j]
                files[written] = their_files[j]
                written += 1
        applied[leader] = step + 1
        if leader != before:
            for slot in range(contents.shape[1]):
                if contents[leader, slot] != contents[before, slot]:
                    slots[written] = slot
                    files[written] = contents[leader, slot]
                    written += 1
        stops[step] = written
