"""Cache networks: speed, memory, coordination, matching and the trained agent.

    python benchmarks/networks.py [--only replay scale lead-cache overlap bounds matching agent] [--movielens FILE]

Speeds are medians of interleaved runs. `scale` reads peak memory from `resource`, which Windows lacks.
"""

import argparse
import functools
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from timing import interleaved

from baselines import LeadCache
from cache_gym import Trace, compare, load_trace, make_topology, replay_network
from cache_gym.cli.support.summary import print_comparison
from cache_gym.evaluation.runs import mean_and_interval
from cache_gym.network.layouts import random_topology
from cache_gym.network.optimum.hindsight import forget
from cache_gym.network.problem import NetworkProblem

MOVIELENS = Path(__file__).resolve().parents[2] / "shared" / "traces" / "movielens-small" / "ratings.csv"
OVERLAPPING = "random:users=10,caches=4,users_per_cache=7"


def verdict(figure: str, met: bool) -> None:
    print(f"{'met   ' if met else 'MISSED'}  {figure}", flush=True)


def spread(samples: Any, style: str = ".4f") -> str:
    mean, width = mean_and_interval(samples)
    return f"{mean:{style}} ± {width:{style}}"


def replay(movielens: Path) -> None:
    """All of MovieLens small on 10 users and 4 caches, with the best static configuration solved afresh."""
    if not movielens.is_file():
        print(f"skipped: {movielens} is missing. Give ratings.csv of MovieLens small with --movielens.")
        return
    trace = load_trace(movielens)

    def run(policy: str, capacity: str, reward: str) -> None:
        forget()
        assert replay_network(
            policy, trace, "bhattacharjee", capacity, reward, split="blocks"
        ).best_static_exact

    runs = {
        f"{policy}, {reward}, capacity {capacity}": functools.partial(run, policy, capacity, reward)
        for policy in ("ftpl", "oga")
        for reward in ("elastic", "inelastic")
        for capacity in ("1%", "10%")
    }
    interleaved(runs, 1)
    for name, seconds in interleaved(runs, 3).items():
        verdict(f"{name}: {seconds:.2f} s (target: under 2)", seconds < 2)


def _large_run(reward: str) -> tuple[float, float, str]:
    import resource

    replay_network("ftpl", reward=reward)
    began, setting = time.perf_counter(), ("random:users=1000,caches=100,users_per_cache=20", "1%", reward)
    result = replay_network("ftpl", "zipf:n_files=10000,length=10000000", *setting, split="blocks")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, peak / 1e9, repr(result)


def scale() -> None:
    """FTPL on 1,000 users, 100 caches of 20 users, 10⁴ files and 10⁷ requests, each in a process of its own."""
    for reward in ("elastic", "inelastic"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gigabytes, result = pool.submit(_large_run, reward).result()
        figure = f"{reward}: {seconds:.1f} s, {gigabytes:.2f} GB (targets: 60 and 2)\n        {result}"
        verdict(figure, seconds < 60 and gigabytes < 2)


def _against_linprog(spec: str) -> float:
    """A whole slot of a `lead-cache` replay, against the solver call alone on a sample of the same programs."""
    topology, slots, n_files, capacity = make_topology(spec), 1000, 300, 30
    trace = load_trace(f"zipf:n_files={n_files},length={10 * slots}")
    reaches, eye = sparse.coo_array((np.ones(len(topology.edges)), topology.edges.T)), sparse.eye_array
    room = sparse.kron(eye(4), np.ones((1, n_files)))
    matrix = sparse.block_array(
        [[-sparse.kron(reaches, eye(n_files)), eye(10 * n_files)], [room, None]]
    ).tocsc()
    limits = np.append(np.zeros(10 * n_files), [capacity] * 4)
    policy, programs = LeadCache(), []
    policy.reset(NetworkProblem(n_files, topology, (capacity,) * 4, slots, "inelastic"), 0)
    for slot, requests in enumerate(trace.requests.reshape(slots, 10)):
        if slot % 50 == 25:
            policy.act()
            optimum = (policy.theta * np.minimum(reaches @ policy.shares, 1)).sum()
            programs.append((np.append(np.zeros(4 * n_files), -policy.theta), optimum))
        policy.observe(requests[None])

    def cold() -> None:
        for costs, optimum in programs:
            assert np.isclose(-linprog(costs, matrix, limits, bounds=(0, 1)).fun, optimum)

    ours = functools.partial(replay_network, policy, trace, topology, capacity, "inelastic", split="turns")
    ours()
    seconds = interleaved({"ours": ours, "cold": cold}, 3)
    each, other = seconds["ours"] / slots, seconds["cold"] / len(programs)
    print(f"        {spec}: {each * 1e3:.2f} ms a slot, linprog {other * 1e3:.1f} ms")
    return other / each


def lead_cache() -> None:
    """`lead-cache` against a cold `linprog` call a slot: 10 users, 4 caches, 300 files."""
    for spec in ("bhattacharjee", OVERLAPPING):
        ratio = _against_linprog(spec)
        verdict(f"{ratio:.1f} times as fast (target: 5)", ratio >= 5)


def overlap() -> None:
    """The inelastic reward where caches overlap heavily."""
    joint = ["lead-cache", "lead-cache:rounding=madow", "oga", "oga:whole_files=true"]
    network = {"topology": OVERLAPPING, "reward": "inelastic", "split": "turns"}
    runs = compare(
        ["lru", "lfu", "ftpl", *joint, "best-static"], "zipf:n_files=300,length=50000", 10, **network
    )
    print_comparison(runs)
    ratios = {one.policy: np.array([result.hit_ratio for result in one.results]) for one in runs}
    for policy in joint:
        lead = ratios[policy] - ratios["ftpl"]
        figure = f"{policy} leads ftpl by {spread(lead)}, and for {np.sum(lead > 0)} of {len(lead)} seeds"
        if ":" in policy:
            print(f"        {figure}")
        else:
            verdict(figure, lead.min() > 0)


def bounds() -> None:
    """All users request the same random file out of 2C."""
    for policy, reward in (("ftpl", "elastic"), ("oga", "elastic"), ("oga", "inelastic")):
        network = {"topology": "bhattacharjee", "reward": reward, "split": "same", "checkpoints": 1}
        (runs,) = compare([policy], "adversary:capacity=10,length=10000", 10, 20, **network)
        regrets, first = [result.regret for result in runs.results], runs.results[0]
        floor = "" if first.curve.lower_bound is None else f", lower bound {first.curve.lower_bound[-1]:,.0f}"
        figure = f"{policy}, {reward}: regret {spread(regrets, ',.0f')}, bound {first.bound:,.0f}{floor}"
        verdict(figure, max(regrets) < first.bound)


def matching() -> None:
    """40 users in 8 planted groups. Half of a user's requests follow the group's taste, and half everybody's."""
    recovered, ratios = 0, []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        common, *tastes = (load_trace("zipf:n_files=1000", seed=9 * seed + i).popularity for i in range(9))
        groups = rng.permutation(40) % 8
        traces = [Trace(rng.choice(1000, 2500, p=(common + tastes[group]) / 2), 1000) for group in groups]
        matched, blind = (
            replay_network("ftpl", traces, topology, 20, seed=seed, train=500)
            for topology in ("matched:users_per_cache=5", random_topology(40, 8, 5, seed))
        )
        recovered += all(len(set(groups[users])) == 1 for users in matched.topology.users_of)
        ratios.append((matched.hit_ratio, blind.hit_ratio))
    ours, others = np.array(ratios).T
    verdict(f"all groups recovered for {recovered} of 10 seeds", recovered == 10)
    verdict(f"hit ratio of ftpl: matched {spread(ours)}, random {spread(others)}", (ours > others).all())


def agent() -> None:
    """`train network` with its defaults, on drifting traffic that it has not seen."""
    from agents.per_file.train_network import train_network

    for topology, reward in (("bhattacharjee", "elastic"), (OVERLAPPING, "inelastic")):
        with tempfile.TemporaryDirectory() as folder:
            runs = train_network(None, Path(folder) / "agent.zip", topology=topology, reward=reward)
        print_comparison(runs)
        trained, *others = ([result.hit_ratio for result in one.results] for one in runs)
        for one, ratios in zip(runs[1:], others, strict=True):
            if one.policy in ("untrained", "lru", "lfu"):
                lead = np.subtract(trained, ratios)
                verdict(f"{reward}: the agent leads {one.policy} by {spread(lead)}", lead.min() > 0)


def main() -> None:
    parts = {
        part.__name__.replace("_", "-"): part
        for part in (replay, scale, lead_cache, overlap, bounds, matching, agent)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--movielens", type=Path, default=MOVIELENS)
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name](*([arguments.movielens] if name == "replay" else []))


if __name__ == "__main__":
    main()
