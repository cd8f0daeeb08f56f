"""`cache-gym train decay`: a prior for `learned-decay`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.archives import SHIPPED
from agents.curriculum import draw_episode
from agents.decay.network import untrained_weights
from agents.decay.offline import Fitting, Syllabus, lessons_of
from agents.decay.policy import LearnedDecay
from agents.decay.prior import Prior, load_prior, save_prior
from agents.held_out import RIVALS, Split, compare_held_out, fingerprints
from agents.training_run import Resume, TrainingRun
from cache_gym import checks
from cache_gym.core.scale import capacity_in_files
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.watcher import Watcher, watching
from cache_gym.problem.capacity import Capacity, capacity_on
from cache_gym.progress import Progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.marks import training_marks
from cache_gym.traces.trace import Trace

STEPS = 300_000
OWN_STEPS = 100_000
_STEPS_AN_EPISODE = 150
_LESSONS_AN_EPISODE = 800
_OWN_LESSONS = 1_500_000  # at most, over all of a user's traces


def train_decay(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    seed: int = 0,
    capacity: Capacity | Sequence[Capacity] | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    test: bool = True,
    resume: Resume = False,
    watcher: Watcher | None = None,
) -> list[Runs]:
    """Train a prior, save it to `out`, and compare it on held-out requests.

    Without `traces` it trains from random weights on generated traffic, as the shipped prior was. With them it starts
    from the shipped prior, and trains on the first 70% of each, by default at 1% and at 10% of its files.

    :param steps: batches of 32 lessons.
    """
    seed = checks.whole_number("seed", seed, minimum=0)
    watcher = watching(watcher, progress)
    splits = [Split(source, reader) for source in traces or [DEFAULT_TRACE]]
    capacities = [split.capacities(capacity) for split in splits]
    known_by = {
        "trainer": "decay",
        "seed": seed,
        "traces": fingerprints(splits if traces else []),
        "capacity": capacities if traces else None,
    }
    run = TrainingRun(out, known_by, steps, OWN_STEPS if traces else STEPS, resume, watcher)
    rng = np.random.default_rng([seed, 0x5711])
    gathered = watcher.phase("Gathering lessons")
    n_episodes = 1 + min(run.steps, STEPS) // _STEPS_AN_EPISODE // (4 if traces else 1)
    parts = []
    # Generated traffic also keeps a user's prior fit for what their traces lack.
    for episode in range(n_episodes):
        parts.append(lessons_of(*draw_episode(rng), _LESSONS_AN_EPISODE, rng))
        gathered(episode + 1, n_episodes)
    own = [
        (split.training(seed), size)
        for split, sizes in zip(splits, capacities, strict=True)
        for size in sizes
        if traces
    ]
    if own:
        parts += [
            lessons_of(trace, _in_files(trace, size), _OWN_LESSONS // len(own), rng) for trace, size in own
        ]
    start = load_prior(SHIPPED).weights if traces else untrained_weights(rng)
    fitting = Fitting(start, seed, run.resumed)
    trained_on = training_marks(trace.requests for trace, _ in own)
    with run.keeping(fitting.state, lambda: save_prior(Prior(fitting.network.weights, trained_on), out)):
        fitted = run.phase("Training", "log loss of a lesson")
        for done, loss in fitting.fit(Syllabus.joined(parts), run.steps):
            run.note(done, loss)
            fitted(done, run.steps)
    if not test:
        return []
    policies: dict[str, Any] = {f"learned-decay:prior={out}": LearnedDecay(out)}
    policies |= {name: name for name in ("learned-decay:prior=none", *RIVALS)}
    return compare_held_out(policies, splits, capacities, watcher)


def _in_files(trace: Trace, capacity: Capacity) -> int:
    room, sizes = capacity_on(trace, capacity)
    return room if sizes is None else capacity_in_files(trace.requests, sizes, room)
