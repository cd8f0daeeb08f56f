"""`replay`: one policy over one trace, as fast as the policy allows."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.envs.actions import MODES
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.policy import Policy, for_one_run, report_of, start_policy
from cache_gym.evaluation.problem import (
    Capacity,
    Periods,
    Problem,
    Schedule,
    resolve_capacity,
    resolve_periods,
)
from cache_gym.evaluation.registry import make_policy, name_of
from cache_gym.evaluation.result import Result
from cache_gym.evaluation.stepping import server
from cache_gym.evaluation.tally import Tally
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.load import load_trace

Progress = Callable[[float, float], None]

_LARGEST_BLOCK = 1 << 16  # a block's arrays then stay in the processor's cache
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
    player = for_one_run(player, trained_on)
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
    serve, tally = server(player, problem, action), Tally(problem, scored.popularity)
    for start, ends in timed_blocks(problem, progress):
        requests = scored.requests[start : start + ends[-1]]
        tally.add(requests, *serve(requests, ends))
    seconds = time.perf_counter() - began
    details = report_of(player)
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
        size = min(_LARGEST_BLOCK, max(1, int(size * min(8, _BLOCK_SECONDS / spent))))
        if progress is not None:
            progress(schedule.served, problem.horizon)
