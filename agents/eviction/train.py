"""`cache-gym train eviction`, and the trainers of shortlists: imitation and then PPO, with a held-out test."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from agents.eviction.courses import Course, EvictionCourse, ShortlistCourse, with_generated
from agents.eviction.network_course import NetworkCourse
from agents.eviction.phases import train_in_two_phases
from agents.held_out import Split, compare_held_out, fingerprints, listed_capacities
from agents.training_run import Resume, TrainingRun
from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.comparison import compare
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.watcher import Watcher, watching
from cache_gym.problem.capacity import Capacity, is_in_bytes
from cache_gym.progress import Progress, shares_of_progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.suite.cases import Case, load_suite
from cache_gym.traces.trace import Trace

_SUITE_SEEDS = 3
_SIZED_DEFAULT = f"{DEFAULT_TRACE}:size=4096"


def train_eviction(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    seed: int = 0,
    capacity: Capacity | Sequence[Capacity] | None = None,
    suite: bool = False,
    tensorboard: str | os.PathLike[str] | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    test: bool = True,
    resume: Resume = False,
    watcher: Watcher | None = None,
) -> list[Runs]:
    """Train, save to `out`, and compare with the untrained network and the baselines on held-out requests.

    It trains on the first 70% of each trace, by default at 1% and at 10% of its files. Most episodes are
    generated traffic, which keeps the agent fit for what the traces lack; without `traces`, all are.

    :param steps: decisions. If a resumed training's imitation has ended, any more go to PPO.
    :param suite: train on the suite's training split instead, and test on its test split.
    """
    material = Material(traces, capacity, suite, reader, seed, test)
    course = EvictionCourse(with_generated(material.own, material.in_bytes))
    known_by = {"trainer": "eviction", **material.known_by, "bytes": material.in_bytes}
    watcher = watching(watcher, progress)
    run = TrainingRun(out, known_by, steps, course.steps, resume, watcher)
    return _train_and_test(course, material, {}, run, out, tensorboard, watcher)


class Material:
    """What is trained on, and what is kept for the test. The arguments are those of `train_eviction`."""

    def __init__(
        self,
        traces: Sequence[Any],
        capacity: Capacity | Sequence[Capacity] | None,
        suite: bool,
        reader: Mapping[str, Any] | None,
        seed: int,
        test: bool,
    ) -> None:
        self.seed = checks.whole_number("seed", seed, minimum=0)
        if suite and (traces or capacity is not None or reader):
            raise CacheGymError(
                "--suite has its own traces and capacities, so it takes no trace, capacity or reader option."
            )
        self.is_tested = test
        self.in_bytes = is_in_bytes(listed_capacities(capacity)[0])
        sources = traces or [_SIZED_DEFAULT if self.in_bytes else DEFAULT_TRACE]
        self._splits = [] if suite else [Split(source, reader) for source in sources]
        self._capacities = [split.capacities(capacity) for split in self._splits]
        self._test_cases = load_suite("test") if suite and test else []
        self.own: list[tuple[Trace, Capacity]] = []
        if suite:
            self.own = [(case.trace, case.capacity) for case in load_suite("train")]
        elif traces:
            for split, sizes in zip(self._splits, self._capacities, strict=True):
                self.own += [(split.training(seed), size) for size in sizes]
        self.known_by = {
            "seed": self.seed,
            "suite": suite,
            "traces": fingerprints(self._splits if traces else []),
            "capacity": self._capacities if traces else None,
        }

    def test(
        self, policies: Mapping[str, Any], conditions: Mapping[str, Any], watcher: Watcher
    ) -> list[Runs]:
        """Compare policies on what was held out. `conditions` are further arguments of `compare`."""
        if self._test_cases:
            return _compare_on_cases(policies, self._test_cases, conditions, watcher)
        return compare_held_out(policies, self._splits, self._capacities, watcher, conditions, warm=True)


def checked_rows(shortlist: int, test_length: object) -> int:
    """A trainer's `shortlist`, which takes no `test_length`."""
    if test_length is not None:
        raise CacheGymError("With a shortlist the test has all held-out requests. Leave out --test-length.")
    return checks.whole_number("shortlist", shortlist, minimum=2)


def train_on_shortlist(
    material: Material,
    rows: int,
    conditions: Mapping[str, Any],
    out: str | os.PathLike[str],
    steps: int | None,
    resume: Resume,
    tensorboard: str | os.PathLike[str] | None,
    watcher: Watcher,
) -> list[Runs]:
    """`train_cache` or `train_network` with a shortlist of `rows`.

    :param conditions: the requests a step and the costs; for a network also its `topology`, a `Topology`, and `reward`.
    """
    if material.in_bytes:
        raise CacheGymError("A shortlist takes no capacity in bytes. Use: cache-gym train eviction")
    known_by = {"trainer": "cache", "shortlist": rows, **material.known_by, **conditions}
    course = ShortlistCourse({**with_generated(material.own), **conditions}, rows)
    if topology := conditions.get("topology"):
        known_by |= {"trainer": "network", "topology": list(topology)}
        rules = {name: value for name, value in conditions.items() if name != "topology"}
        course = NetworkCourse(material.own, topology, rules, rows)
        conditions = {**conditions, "split": "arrivals", "checkpoints": 1}
    run = TrainingRun(out, known_by, steps, course.steps, resume, watcher)
    return _train_and_test(course, material, conditions, run, out, tensorboard, watcher)


def _train_and_test(
    course: Course,
    material: Material,
    conditions: Mapping[str, Any],
    run: TrainingRun,
    out: str | os.PathLike[str],
    tensorboard: str | os.PathLike[str] | None,
    watcher: Watcher,
) -> list[Runs]:
    trained_on = [trace for trace, _ in material.own]
    policies = train_in_two_phases(course, run, out, material.seed, tensorboard, watcher, trained_on)
    policies |= {name: name for name in course.rivals}
    return material.test(policies, conditions, watcher) if material.is_tested else []


def _compare_on_cases(
    policies: Mapping[str, Any], cases: Sequence[Case], conditions: Mapping[str, Any], watcher: Watcher
) -> list[Runs]:
    """The untrained network is the slowest row and tells the least, so it has one seed."""
    next_part = shares_of_progress(watcher.phase("Testing"), len(cases) * len(policies))
    return [
        runs
        for _, trace, capacity in cases
        for name, policy in policies.items()
        for runs in compare(
            {name: policy},
            trace,
            capacity,
            seeds=1 if name == "untrained" else _SUITE_SEEDS,
            train=0,
            progress=next_part(),
            finished=watcher.finished,
            **conditions,
        )
    ]
