"""`replay`: one policy over one trace, as fast as the policy allows."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.core.best_static import count_request
from cache_gym.core.compiled import kernel
from cache_gym.core.top import top_files
from cache_gym.envs.actions import MODES
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.bounds import lower_bound
from cache_gym.evaluation.policy import Policy, start_policy
from cache_gym.evaluation.problem import (
    Capacity,
    Periods,
    Problem,
    Schedule,
    resolve_capacity,
    resolve_periods,
)
from cache_gym.evaluation.registry import make_policy, name_of
from cache_gym.evaluation.result import Curve, Result, checkpoints
from cache_gym.evaluation.stepping import server
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.load import load_trace
from cache_gym.traces.trace import Trace

Progress = Callable[[float, float], None]

_LARGEST_BLOCK = 1 << 14  # a block's arrays then stay in the processor's cache
_BLOCK_SECONDS = 0.1  # Ctrl-C is heard between blocks


def replay(
    policy: str | Policy | type,
    trace: Any = DEFAULT_TRACE,
    capacity: Capacity | None = None,
    seed: int | None = 0,
    requests_per_step: Periods = 1,
    switch_cost: float = 0.0,
    *,
    action: str | None = None,
    train: int | float | str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a policy over a trace, with the same result as stepping `Cache-v0`.

    :param policy: an instance, a class, `name:option=value,...` or `module:Class`.
    :param trace: a `Trace`, a path, a generator spec or a sequence of file numbers.
    :param capacity: files, or a share of the catalogue (`0.01`, `"1%"`). By default 10%.
    :param seed: seeds the policy, and the trace if it is generated.
    :param requests_per_step: requests between two updates, or a list of periods that repeats.
    :param switch_cost: the cost of fetching one file. The first configuration is free.
    :param action: an action mode of `Cache-v0`. By default coded policies cache parts of files;
        `"binary"` makes them cache whole ones.
    :param train: a prefix (requests, or a share) that is offered for training and not scored.
        By default none, unless the policy asks for one.
    :param progress: called now and then with the requests served and their total.
    """
    player = make_policy(policy)
    seed = None if seed is None else checks.whole_number("seed", seed, minimum=0)
    whole = load_trace(trace, seed=seed)
    trained_on = training_prefix([player], train, len(whole))
    scored = whole[trained_on:] if trained_on else whole
    problem = Problem(
        whole.n_files,
        resolve_capacity(capacity, whole.n_files),
        len(scored),
        resolve_periods(requests_per_step),
        switch_cost,
        whole_files=action is not None and checks.one_of("action", action, MODES) != "fractional",
    )
    began = time.perf_counter()
    start_policy(player, problem, seed, scored.requests, whole.requests[:trained_on])
    serve, tally = server(player, problem, action), _Tally(scored, problem)
    for start, ends in timed_blocks(problem, progress):
        requests = scored.requests[start : start + ends[-1]]
        tally.add(requests, *serve(requests, ends))
    seconds = time.perf_counter() - began
    details = player.report() if hasattr(player, "report") else {}
    curve = tally.curve(player)
    return Result(
        name_of(policy),
        whole.name,
        whole.n_files,
        problem.capacity,
        seed,
        curve,
        seconds,
        trained_on,
        details,
    )


def training_prefix(learners: Sequence[object], train: int | float | str | None, length: int) -> int:
    """How many of `length` requests to set aside: `train`, or the largest share that a learner asks for."""
    if train is None:
        train = max(getattr(learner, "training_share", 0) for learner in learners)
    prefix = checks.amount("train", train, length, "requests in the trace", minimum=0)
    if prefix >= length:
        raise CacheGymError(f"train={train} leaves none of the {length} requests to score. Lower it.")
    return prefix


def timed_blocks(problem: Problem, progress: Progress | None = None) -> Iterator[tuple[int, np.ndarray]]:
    """Each block's start and step ends. Blocks are sized so that the caller's work on one stays brief."""
    schedule, size = Schedule(problem), 32
    while schedule.served < problem.horizon:
        began = time.perf_counter()
        yield schedule.served, schedule.next_block(size)
        spent = max(time.perf_counter() - began, 1e-6)
        size = int(np.clip(size * min(8, _BLOCK_SECONDS / spent), 1, _LARGEST_BLOCK))
        if progress is not None:
            progress(schedule.served, problem.horizon)


class _Tally:
    """Running hits, fetches, best static hits and ideal hits, recorded at the checkpoints."""

    def __init__(self, trace: Trace, problem: Problem) -> None:
        self._problem = problem
        self._marks = checkpoints(problem.horizon)
        self._rows = np.zeros((len(self._marks), 4))
        self._counts = np.zeros(problem.n_files, np.uint32)
        self._above = np.zeros(problem.horizon, np.int32)
        self._ideal = np.zeros(0 if trace.popularity is None else problem.n_files, np.uint8)
        if trace.popularity is not None:
            self._ideal[top_files(trace.popularity, problem.capacity)] = 1
        self._served = 0

    def add(self, requests: np.ndarray, hits: np.ndarray, fetches: np.ndarray) -> None:
        start, self._served = self._served, self._served + len(requests)
        first, last = np.searchsorted(self._marks, (start + 1, self._served + 1))
        stops, rows = self._marks[first:last] - start, self._rows[first:]
        capacity = self._problem.capacity
        _add(requests, hits, fetches, self._counts, self._above, self._ideal, capacity, stops, rows)

    def curve(self, policy: Policy) -> Curve:
        hits, fetches, best, ideal = self._rows.T.copy()
        bound = policy.regret_bound(self._marks) if hasattr(policy, "regret_bound") else None
        problem, floor = self._problem, None
        if problem.n_files >= 2 * problem.capacity and len(problem.periods) == 1:
            floor = lower_bound(problem.capacity, self._marks, problem.batch)
        known = ideal if len(self._ideal) else None
        return Curve(self._marks, hits, fetches, best, problem.switch_cost, known, bound, floor)


@kernel
def _add(
    requests: np.ndarray,
    hits: np.ndarray,
    fetches: np.ndarray,
    counts: np.ndarray,
    above: np.ndarray,
    ideal: np.ndarray,
    capacity: int,
    stops: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Row 0 holds the totals so far. Each of `stops` completes a row; the next row carries on from it."""
    hit, fetched, best, ideal_hits = rows[0, 0], rows[0, 1], int(rows[0, 2]), int(rows[0, 3])
    start = 0
    for row in range(min(len(stops) + 1, len(rows))):
        stop = stops[row] if row < len(stops) else len(requests)
        for i in range(np.uint64(start), np.uint64(stop)):
            file = np.uint32(requests[i])
            hit += hits[i]
            fetched += fetches[i]
            best += count_request(counts, above, capacity, file)
            if len(ideal):
                ideal_hits += ideal[file]
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = hit, fetched, best, ideal_hits
        start = stop
