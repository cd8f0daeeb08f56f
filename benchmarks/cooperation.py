"""Networks with real users: the policies that cooperate, the shortlist agent, and speed at scale.

The parts `agent` and `no-shares` need the suite: `cache-gym fetch suite`.
"""

import csv
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
import torch
from public import main, show
from speed import stepper, zipf
from timing import command, interleaved

from agents.eviction.network_course import NetworkCourse
from agents.per_file.train_network import train_network
from cache_gym import Trace, compare, load_trace, replay, replay_network
from cache_gym.core.features.network_shortlist import SOLE_SHARE

SEEDS = range(3)
LOGS = {"movielens": "movielens-small/ratings.csv", "epa": "epa.csv.gz", "nasa": "nasa.csv.gz"}
POLICIES = (
    "lru",
    "s3-fifo",
    "learned-decay",
    "qlru-delta",
    "hashed",
    "hashed:policy=learned-decay",
    "learned-network",
)
OVERLAPPING = "random:users=10,caches=4,users_per_cache=7"
LARGE = "random:users=1000,caches=100,users_per_cache=28"  # a user reaches 2.8 caches in both
ARRIVALS: dict[str, Any] = {"reward": "inelastic", "split": "arrivals"}
NO_SOLVER: dict[str, Any] = {"checkpoints": 1, "time_limit": 0}


def cases(folder: Path) -> Iterator[tuple[dict[str, str], Trace]]:
    with (folder / "network-scores.csv").open() as file:
        for row in csv.DictReader(file):
            yield row, load_trace(folder / LOGS[row["name"]])


def results(policy: str, row: dict[str, str], trace: Trace, **conditions: Any) -> list[Any]:
    network = trace, row["topology"], int(row["capacity"])
    return [
        replay_network(policy, *network, seed=seed, **ARRIVALS, **NO_SOLVER, **conditions) for seed in SEEDS
    ]


def scores(folder: Path) -> None:
    rows, exact, alone = [], [], {}
    for row, trace in cases(folder):
        hits = {policy: np.mean([one.hits for one in results(policy, row, trace)]) for policy in POLICIES}
        rows.append([row["name"], row["topology"][-1], *(own / len(trace) for own in hits.values())])
        exact.append([hits["lru"], hits["s3-fifo"]] == [int(row["lru_hits"]), int(row["s3fifo_hits"])])
        alone[row["name"]] = [
            np.mean([replay(policy, trace, int(row["capacity"]), seed).hit_ratio for seed in SEEDS])
            for policy in ("learned-network", "learned-decay")
        ]
    rows.append(["mean", "", *np.mean([row[2:] for row in rows], axis=0)])
    show("Hit ratios over 3 seeds", ["log", "users a cache", *POLICIES], rows, ".4f")
    print(f"lru and s3-fifo have the exact hits in {sum(exact)} of {len(exact)} cases.")
    show(
        "One cache",
        ["log", "learned-network", "learned-decay"],
        [[name, *own] for name, own in alone.items()],
        ".4f",
    )


def on_unseen_logs(policy: str, folder: Path) -> list[float]:
    """The mean net at P = 1, and the fetches and prefetches a request, on the four cases of epa and nasa."""
    runs = [
        [one.net_hit_ratio, one.fetches / one.requests, one.prefetches / one.requests]
        for row, trace in cases(folder)
        if row["name"] != "movielens"
        for one in results(policy, row, trace, prefetch_cost=1)
    ]
    return list(np.mean(runs, axis=0))


COLUMNS = ["policy", "seconds", "net", "fetches", "prefetches"]


def agent(folder: Path) -> None:
    words = "--suite", "--no-test", "--split", "arrivals", "--shortlist", 16, "--prefetch-cost", 1
    rows = []
    for seed in SEEDS:
        model = f"out/network-{seed}.zip"
        _, seconds = command(
            "train", "network", *words, "--topology", OVERLAPPING, "--seed", seed, "-o", model
        )
        rows.append([f"agent, seed {seed}", round(seconds), *on_unseen_logs(f"model:path={model}", folder)])
    rows += [[policy, "", *on_unseen_logs(policy, folder)] for policy in POLICIES[2:]]
    show("epa and nasa, which no agent has seen", COLUMNS, rows, ".4f")


class WithoutShares(NetworkCourse):
    """The network's weights on the two shares stay 0."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.policy_arguments = self.policy_arguments | {"by_home_share": False}

    def network(self, policy: Any) -> torch.nn.Module:
        weights = policy.layers[0].weight
        kept = torch.arange(weights.shape[1]) < SOLE_SHARE
        weights.data *= kept
        weights.register_hook(lambda gradient: gradient * kept)
        return super().network(policy)


def no_shares(folder: Path) -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("agents.eviction.train.NetworkCourse", WithoutShares),
    ):
        began = time.perf_counter()
        model = f"{scratch}/agent.zip"
        train_network([], model, topology=OVERLAPPING, shortlist=16, prefetch_cost=1, suite=True, test=False)
        row = [
            "agent, seed 0",
            round(time.perf_counter() - began),
            *on_unseen_logs(f"model:path={model}", folder),
        ]
    show("The same without sole_share and home_share", COLUMNS, [row], ".4f")


def steps(_: Path) -> None:
    make = partial(
        gym.make, "BipartiteCache-v0", topology=OVERLAPPING, capacity="1%", shortlist=16, **ARRIVALS
    )
    envs = {name: make(traces=zipf(size)) for name, size in (("10³ files", 10**3), ("10⁶ files", 10**6))}
    seconds = interleaved({name: stepper(env, 20_000) for name, env in envs.items()}, 5)
    rows = [[name, taken / 20_000 * 1e6, taken / seconds["10³ files"]] for name, taken in seconds.items()]
    show("A step with a shortlist of 16, and C = 1%", ["catalogue", "µs", "÷ 10³ files"], rows, ".2f")


def scaling(_: Path) -> None:
    trace = zipf(10**4, 10**6)
    models = [f"model:path={path}" for path in Path("out").glob("network-0.zip")]
    rows = []
    for policy in ("lru", "s3-fifo", "ftpl", "oga", "hashed", "qlru-delta", "learned-network", *models):
        run = partial(replay_network, policy, trace[:200_000] if policy in models else trace, capacity=100)
        runs = [
            [run(topology=one, **ARRIVALS, **NO_SOLVER) for one in (OVERLAPPING, LARGE)] for _ in range(3)
        ]
        small, large = np.median([[one.seconds for one in pair] for pair in runs], axis=0)
        rows.append([policy, runs[0][0].requests / small / 1e6, small / large, runs[0][1].hit_ratio])
    columns = ["policy", "M requests/s on the small one", "the large one ÷ that", "hit ratio there"]
    show("10 users and 4 caches, and 1,000 and 100; 10⁴ files, C = 100", columns, rows)


def large_compare(_: Path) -> None:
    began = time.perf_counter()
    comparison = compare(traces=zipf(10**5, 10**6), capacity=100, topology=LARGE, seeds=1, **ARRIVALS)
    rows = [
        [row["policy"], row["hit_ratio"], row["regret"], row["best_static_exact"]]
        for row in (runs.row() for runs in comparison)
    ]
    title = f"The default comparison on 1,000 users, 100 caches and 10⁵ files: {time.perf_counter() - began:.0f} s"
    show(title, ["policy", "hit ratio", "regret", "exact"], rows)
    first = comparison[0].results[0]
    print(f"The best static hits are from {first.best_static_hits:,.0f} to {first.best_static_bound:,.0f}.")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The best static configuration was not proven")
    parts = {"scores": scores, "agent": agent, "no-shares": no_shares, "steps": steps, "scaling": scaling}
    main(__doc__, parts | {"compare": large_compare})
