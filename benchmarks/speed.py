"""Our speed beside the peers', as ratios of medians of interleaved repeats. Compiling is timed apart."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from peer import best_peer
from public import main, show
from timing import interleaved, wall_and_processor

from cache_gym import Trace, load_trace, replay
from cache_gym.errors import import_extra

PEERS = {"lru": "LRU", "fifo": "FIFO", "sieve": "Sieve", "s3-fifo": "S3FIFO", "arc": "ARC"}


def zipf(n_files: int, length: int = 3_000_000) -> Trace:
    return load_trace(f"zipf:n_files={n_files},alpha=0.9,length={length}")


def with_large_keys(trace: Trace) -> Trace:
    """Keys as a hash would give them, which our reader cannot number by a plain array."""
    return Trace.from_keys(np.random.default_rng(0).integers(1, 2**63, trace.n_files)[trace.requests])


def race(title: str, trace: Trace, capacity: int) -> None:
    """Both read the same uncompressed oracleGeneral file."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.oracleGeneral"
        trace.save(path)
        loaded = load_trace(path)
        for name, algorithm in PEERS.items():
            runs: dict[str, Any] = {
                "peer": best_peer(algorithm, path, capacity),
                "file": partial(replay, name, path, capacity),
                "memory": partial(replay, name, loaded, capacity),
            }
            assert abs(runs["file"]().hit_ratio - runs["peer"]()) < 1e-9, f"{name} did other work"
            wall, processor = wall_and_processor(runs, 9)
            ratios = [
                wall["peer"] / wall["file"],
                processor["peer"] / processor["file"],
                wall["peer"] / wall["memory"],
            ]
            rows.append([name, runs["peer"].args[-1], len(trace) / wall["peer"] / 1e6, *ratios])
    columns = [
        "hashpower",
        "the peer's M requests/s",
        "our speed ÷ its",
        "in processor time",
        "ours from memory",
    ]
    show(title, ["policy", *columns], rows, ".2f")


def policies(folder: Path) -> None:
    for n_files in (10**4, 10**6):
        race(f"3 M Zipf(0.9) requests, {n_files:,} files, C = 1%", zipf(n_files), n_files // 100)
    race("The same, with 64-bit keys", with_large_keys(zipf(10**6)), 10**4)
    if (folder / "orm-busy.trace.xz").is_file():
        trace = load_trace(folder / "orm-busy.trace.xz", format="cache2k")
        race(f"orm-busy, {len(trace):,} requests, C = 1%", trace, trace.n_files // 100)
    else:
        print(f"\nSkipped orm-busy, which is not in {folder}.")


def no_regret(_: Path) -> None:
    names = (
        "ftpl",
        "ftpl:half_life=0.1C",
        "ftpl:half_life=1C",
        "ftpl:half_life=10C",
        "iawm",
        "ftpl-anytime",
        "lfu",
        "oga",
    )
    columns = []
    for n_files in (10**4, 10**6):
        trace = zipf(n_files)
        for name in names:
            replay(name, trace[:1000], n_files // 100)
        seconds = interleaved({name: partial(replay, name, trace, n_files // 100) for name in names}, 5)
        columns.append([taken / len(trace) * 1e9 for taken in seconds.values()])
        columns.append([taken / seconds["ftpl"] for taken in seconds.values()])
    headers = ["policy", "10⁴ files: ns a request", "÷ ftpl", "10⁶ files: ns a request", "÷ ftpl"]
    show("From memory", headers, zip(names, *columns, strict=True), ".1f")


def without_prefetch(_: Path) -> None:
    large, small = zipf(10**4, 2_000_000), zipf(100, 50_000)
    cases = dict.fromkeys(("lfu", "ftpl", "ftpl-anytime", "ftpl:half_life=10C", "ogb", "random"), large)
    cases |= {"best-static": large, "iawm": large[:200_000], "oftpl": small, "oga:whole_files=true": small}
    rows = []
    for name, trace in cases.items():
        runs = {
            mode: partial(replay, name, trace, "1%", prefetch=mode == "free") for mode in ("free", "real")
        }
        interleaved(runs, 1)
        free, real = interleaved(runs, 7).values()
        rows.append([name, len(trace) / free / 1e6, len(trace) / real / 1e6, free / real])
    show("M requests/s", ["policy", "free to prefetch", "prefetch=False", "ratio"], rows, ".2f")


def stepper(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """Steps through random actions drawn beforehand, resets included."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(min(steps, 1000 if isinstance(env, gym.Env) else 20))]
    env.reset(seed=0)

    def run() -> None:
        for action in actions * (steps // len(actions)):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated is True or truncated is True:
                env.reset()

    run()
    return run


def environments(_: Path) -> None:
    single = interleaved({name: stepper(gym.make(name), 50_000) for name in ("Cache-v0", "CartPole-v1")}, 7)
    modes = ("vector_entry_point", "sync")
    vector = interleaved({mode: stepper(gym.make_vec("Cache-v0", 256, mode), 200) for mode in modes}, 7)
    rows = [
        [name, ours / steps * 1e6, theirs / steps * 1e6, f"{theirs / ours:.2f}×", target]
        for name, (ours, theirs), steps, target in (
            ("Cache-v0 against CartPole-v1", single.values(), 50_000, "1.5×"),
            ("256 native against sync", vector.values(), 200, "10×"),
        )
    ]
    show("Environment steps", ["race", "ours (µs)", "peer (µs)", "ratio", "target"], rows, ".1f")


def oftrl(_: Path) -> None:
    cvxpy = import_extra("cvxpy", "bench", "This benchmark")
    trace, capacity, solved = zipf(100, 50_000), 5, 300
    shares, pull, sigma = cvxpy.Variable(100), cvxpy.Parameter(100), cvxpy.Parameter(nonneg=True)
    gain = pull @ shares - sigma / 2 * cvxpy.sum_squares(shares)
    program = cvxpy.Problem(cvxpy.Maximize(gain), [shares >= 0, shares <= 1, cvxpy.sum(shares) <= capacity])

    def listing() -> float:
        """With no forecast, and the program compiled once: the kindest case for the solver."""
        pulled, held, hits = np.zeros(100), (np.arange(100) < capacity) * 1.0, 0.0
        for time_, file in enumerate(trace.requests[:solved], start=1):
            hits += held[file]
            pulled += (time_**0.5 - (time_ - 1) ** 0.5) / capacity**0.5 * held
            pulled[file] += 1
            pull.value, sigma.value = pulled, (time_ / capacity) ** 0.5
            program.solve()
            held = shares.value
        return hits

    assert abs(listing() - replay("oftrl", trace[:solved], capacity).hits) < 0.05, "they did different work"
    ours, theirs = interleaved({"ours": partial(replay, "oftrl", trace, capacity), "cvxpy": listing}).values()
    rates = len(trace) / ours, solved / theirs
    show("OFTRL at N = 100, requests/s", ["ours", "cvxpy", "ratio"], [[*rates, rates[0] / rates[1]]], ",.0f")


def endurance(_: Path) -> None:
    trace, rows = zipf(10**4, 10**7), []
    for policy in (*(f"ftpl:discount={d}" for d in (0.01, 0.5, 0.999999, 1.49)), "iawm"):
        replay(policy, trace[:100], 100)
        marks = []
        result = replay(
            policy, trace, 100, progress=lambda done, _, m=marks: m.append((done, time.process_time()))
        )
        fifths = np.diff(np.interp(np.linspace(0, len(trace), 6), *np.transpose(marks)))
        rows.append(
            [policy, result.hit_ratio, np.isfinite(result.curve.regret).all(), fifths[-1] / fifths[0]]
        )
    show("10⁷ requests", ["policy", "hit ratio", "finite", "time of last fifth ÷ first"], rows)


def in_new_process(code: str, **variables: str) -> tuple[float, float]:
    """The wall seconds and peak GB of a fresh interpreter that runs `code`."""
    peak = "; print([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"
    command = [sys.executable, "-c", code + (peak if sys.platform == "linux" else "; print('nan')")]
    began = time.perf_counter()
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, float(done.stdout.split()[-1]) * 1024 / 1e9


def footprint(_: Path) -> None:
    def replaying(policy: str, trace: str) -> str:
        return f"from cache_gym import replay; replay({policy!r}, {trace!r}, '1%')"

    usage = "from cache_gym.cli.app import app; app(['--help'], standalone_mode=False)"
    rows = [
        ["import cache_gym", *in_new_process("import cache_gym")],
        ["cache-gym --help", *in_new_process(usage)],
    ]
    for policy in ("lru", "ftpl", "oga"):
        with tempfile.TemporaryDirectory() as empty:
            for run in ("compiling", "compiled"):
                rows.append(
                    [f"{policy}, {run}", *in_new_process(replaying(policy, "drift"), NUMBA_CACHE_DIR=empty)]
                )
    for n_files, length in ((10**6, 5 * 10**6), (10**7, 10**8)):
        trace = f"zipf:n_files={n_files},alpha=0.9,length={length}"
        rows += [
            [f"{policy} on {trace}", *in_new_process(replaying(policy, trace))] for policy in ("lru", "ftpl")
        ]
    show("A fresh process, generating its trace included", ["job", "seconds", "peak GB"], rows, ".2f")


if __name__ == "__main__":
    main(
        __doc__,
        {
            part.__name__: part
            for part in (policies, no_regret, without_prefetch, environments, oftrl, endurance, footprint)
        },
    )
