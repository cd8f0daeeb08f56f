"""`learned-ftpl` beside the yardsticks, and what its learning contributes. Means over 5 seeds."""

from functools import partial
from pathlib import Path

import numpy as np
from guarantees import HARD, HORIZONS, share_of_bound
from public import SEEDS, main, mean, show, yardsticks
from timing import interleaved

from agents import LearnedFTPL
from baselines import FTPL, IAWM
from baselines.iawm import HALF_LIVES
from cache_gym import Problem, load_trace, replay
from cache_gym.core.shadows import N_SHADOWS
from cache_gym.envs.steering import LONGEST, PLACES, SHORTEST
from cache_gym.evaluation.statistics import mean_and_interval

THREEFOLD = 2 * np.log(3) / np.log(LONGEST / SHORTEST)  # the change of action that triples the half-life


class RandomActions:
    """A uniform action each window."""

    def reset(self, seed: int | None) -> None:
        self._rng = np.random.default_rng(seed)

    def choose(self, observation: np.ndarray, reward: float) -> np.ndarray:
        return self._rng.uniform(-1, 1, 2)


class FollowShadows:
    """No learning: the half-life of the shadows that have lately done best, and the least noise."""

    def reset(self, seed: int | None) -> None:
        pass

    def choose(self, observation: np.ndarray, reward: float) -> tuple[float, float]:
        return observation[3 * (N_SHADOWS + 2) - 1], -1.0


class HillClimbing:
    """No learning: each window, a step towards ⅓ or 3 times the half-life, whichever the shadows favour."""

    def reset(self, seed: int | None) -> None:
        self._action = 0.0

    def choose(self, observation: np.ndarray, reward: float) -> tuple[float, float]:
        recent = observation[N_SHADOWS + 2 :][: len(PLACES)]
        lower, upper = np.interp(self._action + np.array([-1, 1]) * THREEFOLD, PLACES, recent)
        self._action = float(np.clip(self._action + np.sign(upper - lower) * THREEFOLD / 2, -1, 1))
        return self._action, -1.0


class Constant:
    """One action throughout."""

    def __init__(self, *action: float) -> None:
        self._action = action

    def reset(self, seed: int | None) -> None:
        pass

    def choose(self, observation: np.ndarray, reward: float) -> tuple[float, ...]:
        return self._action


class Empty:
    """The worst possible expert: it caches nothing."""

    def reset(self, problem: Problem, seed: int | None) -> None:
        self._nothing = np.zeros(problem.n_files)

    def act(self) -> np.ndarray:
        return self._nothing

    def observe(self, requests: np.ndarray) -> None:
        pass


def headline(folder: Path) -> None:
    rows = []
    for name, trace, capacity, row in yardsticks(folder):
        ratio, best = mean("hit_ratio", "learned-ftpl", trace, capacity), float(row["best_discount"])
        peers = [float(row[peer] or "nan") for peer in ("ftpl", "arc", "s3fifo")]
        rows.append([name, ratio, best, ratio - best, int(row["lru_hits"]) / len(trace), *peers])
    rows.insert(6, ["mean of the six real", *np.mean([row[1:] for row in rows[:6]], axis=0)])
    show(
        "Hit ratio", ["trace", "learned-ftpl", "best discount", "lead", "LRU", "FTPL", "ARC", "S3-FIFO"], rows
    )


def regimes(_: Path) -> None:
    fixed = [f"ftpl:half_life={life}C,noise={noise}" for life in (*HALF_LIVES, "inf") for noise in (1, 0)]
    ratios = {spec: mean("hit_ratio", spec.replace("infC", "inf"), "regimes", 50) for spec in fixed}
    rows = [[name, mean("hit_ratio", name, "regimes", 50)] for name in ("learned-ftpl", "iawm")]
    best = max(ratios, key=ratios.__getitem__)
    show(
        "Hit ratio on `regimes`, C = 50",
        ["policy", "hit ratio"],
        [*rows, [f"best of 22: {best}", ratios[best]]],
    )


def guard(_: Path) -> None:
    variants = {
        "the agent": LearnedFTPL(),
        "shortest memory, least noise": LearnedFTPL(controller=Constant(-1, -1)),
        "an empty cache": IAWM([FTPL(), Empty()]),
    }
    rows = [
        [
            name,
            *(
                max(share_of_bound(policy, f"{t},length={n}", c, 5) for t, c in HARD.items())
                for n in HORIZONS
            ),
        ]
        for name, policy in variants.items()
    ]
    headers = ["second expert", *(f"T = {n:,}" for n in HORIZONS)]
    show("Mean regret ÷ (FTPL's bound + IAWM's), on the worst of five hard traces", headers, rows, ".2f")


def ablation(folder: Path) -> None:
    variants = {
        "full agent": LearnedFTPL(),
        "frozen prior": LearnedFTPL(online=False),
        "cold start": LearnedFTPL(None),
        "untrained and frozen": LearnedFTPL(None, online=False),
        "random actions": LearnedFTPL(controller=RandomActions()),
        "hill-climbing": LearnedFTPL(controller=HillClimbing()),
        "follow the shadows": LearnedFTPL(controller=FollowShadows()),
    }
    real = yardsticks(folder)[:6]
    rows = []
    for name, policy in variants.items():
        ratios = [mean("hit_ratio", policy, one.trace, one.capacity) for one in real]
        rows.append([name, *ratios, float(np.mean(ratios))])
    show("Hit ratio on the six real traces", ["variant", *(one.name for one in real), "mean"], rows, ".4f")


def left_out(folder: Path) -> None:
    cases = {
        "orm-busy, first 2 M": (load_trace(folder / "orm-busy.trace.xz", limit=2_000_000), 220),
        "drift at ten times the largest capacity trained on": (
            "drift:n_files=100000,lifetime=500000,length=2000000",
            2000,
        ),
        "regimes": ("regimes", 50),
        "changing-oscillator, 200,000": ("changing-oscillator:length=200000", 5),
        "sliding-oscillator, 200,000": ("sliding-oscillator:length=200000", 10),
    }
    rows = []
    for name, (trace, capacity) in cases.items():
        online, frozen = (
            np.array([replay(LearnedFTPL(online=learns), trace, capacity, seed).hit_ratio for seed in SEEDS])
            for learns in (True, False)
        )
        rows.append([name, online.mean(), frozen.mean(), *map(float, mean_and_interval(online - frozen))])
    show(
        "Kinds left out of the prior's training", ["trace", "online", "frozen", "gain", "± 95%"], rows, ".4f"
    )


def cold_start(_: Path) -> None:
    rows = []
    for trace, capacity in (
        ("drift:n_files=2000,lifetime=50000,length=1000000", 20),
        ("regimes:length=960000", 50),
    ):
        for policy in ("learned-ftpl:prior=none", "learned-ftpl:prior=none,online=false"):
            curves = [replay(policy, trace, capacity, seed).curve for seed in SEEDS]
            edges = np.linspace(0, curves[0].requests[-1], 5)
            hits = np.mean([np.interp(edges, curve.requests, curve.hits, left=0) for curve in curves], axis=0)
            rows.append([f"{policy} on {trace}, C = {capacity}", *(np.diff(hits) / np.diff(edges))])
    show("Hit ratio in each quarter of a long trace", ["run", "1", "2", "3", "4"], rows)


def cost(folder: Path) -> None:
    rows = []
    for name, trace, capacity, _ in yardsticks(folder)[:6]:
        runs = {
            spec: lambda spec=spec, trace=trace, capacity=capacity: replay(spec, trace, capacity)
            for spec in ("learned-ftpl", "iawm:rates=linear")
        }
        for spec in runs:
            replay(spec, trace[:3000], capacity)
        ours, linear = interleaved(runs, 3).values()
        rows.append([name, ours, linear, ours / linear])
    show("Seconds", ["trace", "learned-ftpl", "iawm:rates=linear", "ratio"], rows)


def as_real_caches(folder: Path) -> None:
    """Without prefetching. The best discount is chosen for each trace in hindsight, with full noise or none."""
    discounts = [f"ftpl:half_life={life}C,noise={noise}" for life in (*HALF_LIVES, "1e9") for noise in (0, 1)]
    rows = []
    for name, trace, capacity, _ in yardsticks(folder)[:6]:
        ratio = partial(mean, "hit_ratio", trace=trace, capacity=capacity, prefetch=False)
        free = [mean(measure, "learned-ftpl", trace, capacity) for measure in ("hit_ratio", "origin")]
        rivals = [ratio(policy, seeds=[0]) for policy in ("s3-fifo", "arc", "lru")]
        best = max(ratio(policy, seeds=range(3)) for policy in discounts)
        rows.append([name, ratio("learned-ftpl"), best, *rivals, free[0], free[1] / len(trace)])
    rows.append(["mean", *np.mean([row[1:] for row in rows], axis=0)])
    headers = [
        "trace",
        "learned-ftpl",
        "best discount",
        "s3-fifo",
        "arc",
        "lru",
        "free: hit ratio",
        "free: origin",
    ]
    show("Hit ratios without prefetching; and learned-ftpl free to prefetch", headers, rows)


if __name__ == "__main__":
    parts = (headline, as_real_caches, regimes, guard, ablation, left_out, cold_start, cost)
    main(__doc__, {part.__name__.replace("_", "-"): part for part in parts})
