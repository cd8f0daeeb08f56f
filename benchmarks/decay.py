"""`learned-decay`: what each part adds, long traces, a change of traffic, speed and regret.

The part `suite` needs the suite: `cache-gym fetch suite`.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from guarantees import HARD, HORIZONS, share_of_bound
from public import main, mean, show
from saboteur import Saboteur
from timing import interleaved

from agents.decay.lessons import Lessons
from baselines.guard import Guarded
from cache_gym import Trace, load_suite, load_trace, replay
from cache_gym.core.features.requests import FILE
from cache_gym.studies.benchmark import benchmark

SEEDS = range(3)
VARIANTS = {
    "full": "learned-decay",
    "frozen prior": "learned-decay:online=false",
    "cold start": "learned-decay:prior=none",
    "untrained": "learned-decay:prior=none,online=false",
    "one curve for all files": "learned-decay:prior=none,one_curve=true",
    "no guard": "learned-decay:guard=false",
}


def suite(_: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        board = benchmark(list(VARIANTS.values()), seeds=SEEDS, out=folder)
    summary = {(row["policy"], row["split"]): row for row in board.summary_rows()}
    rows = [
        [name, *(summary[spec, split]["hit_ratio"] for split in ("all", "train", "test"))]
        + [summary[spec, "all"][column] for column in ("hit_ratio_ci", "wins", "worst_lead")]
        for name, spec in VARIANTS.items()
    ]
    show("The suite, 3 seeds", ["variant", "all", "train", "test", "± (all)", "wins", "worst"], rows, ".4f")


def long_traces(folder: Path) -> None:
    """All read one oracleGeneral file. LRB is so slow that it runs once, with the hash table that suits 3L-Cache."""
    from peer import best_peer, run_peer

    def peer(name: str, run: Callable[[], float], ratios: dict[str, list[float]]) -> None:
        ratios.setdefault(name, []).append(run())

    def ours(path: Path, capacity: int, ratios: dict[str, list[float]]) -> None:
        earlier = ratios.setdefault("learned-decay", [])
        earlier.append(replay("learned-decay", path, capacity, seed=len(earlier)).hit_ratio)

    replay("learned-decay")
    for trace in (
        load_trace(folder / "scarab-recs.trace.xz", format="keys64"),
        load_trace(folder / "orm-busy.trace.xz", format="cache2k", limit=2_000_000),
    ):
        capacity = round(trace.n_files / 100)
        ratios: dict[str, list[float]] = {}
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "trace.oracleGeneral"
            trace.save(path)
            best: dict[str, Any] = {
                name: best_peer(name, path, capacity, 300_000) for name in ("ThreeLCache", "LHD")
            }
            runs = {name: partial(peer, name, run, ratios) for name, run in best.items()}
            seconds = interleaved({"learned-decay": partial(ours, path, capacity, ratios)} | runs, 3)
            lrb = partial(run_peer, "LRB", *best["ThreeLCache"].args[1:])
            seconds |= interleaved({"LRB": partial(peer, "LRB", lrb, ratios)}, 1)
        rows = [
            [name, float(np.mean(ratios[name])), len(trace) / time / 1e6, seconds["ThreeLCache"] / time]
            for name, time in seconds.items()
        ]
        title = f"{trace.name}, {len(trace):,} requests, C = {capacity:,}"
        show(title, ["policy", "hit ratio", "M requests/s", "speed ÷ 3L-Cache's"], rows)


def change_of_kind(folder: Path) -> None:
    """One trace follows another, with other files. The second is scored, there and by itself."""
    traces = {case.name: case.trace for case in load_suite("train", folder)}
    traces |= {name: load_trace(f"{name}:n_files=3000,length=100000") for name in ("zipf", "loops", "bursts")}
    capacity = 200
    rows = []
    for names in (
        ("zipf", "loops"),
        ("loops", "bursts"),
        ("bursts", "zipf"),
        ("movielens", "sprite"),
        ("sprite", "web07"),
        ("web07", "orm-busy"),
        ("orm-busy", "movielens"),
    ):
        length = min(len(traces[name]) for name in names)
        first, second = (traces[name][:length] for name in names)
        both = Trace(np.concatenate([first.requests, second.requests.astype(np.int64) + first.n_files]))
        hits = mean("hits", "learned-decay", both, capacity, SEEDS)
        hits -= mean("hits", "learned-decay", Trace(first.requests, both.n_files), capacity, SEEDS)
        fresh = mean("hit_ratio", "learned-decay", second, capacity, SEEDS)
        rows.append([" then ".join(names), hits / length, fresh, f"{hits / length - fresh:+.4f}"])
    show(
        f"The second half at C = {capacity}",
        ["traffic", "carried on", "fresh start", "difference"],
        rows,
        ".4f",
    )


def scaling(_: Path) -> None:
    trace = load_trace("shot-noise:n_files=100000,length=10000000")
    replay("learned-decay")
    runs = {
        f"{length:,}": partial(replay, "learned-decay", trace[:length], 1000) for length in (10**6, 10**7)
    }
    short, long = interleaved(runs, 3).values()
    store = sum(array.nbytes for array in Lessons.empty())
    rows = [
        ["time for 10⁷ requests ÷ 10⁶", long / short],
        ["lessons (MB)", store / 1e6],
        ["bytes a file", FILE.itemsize],
    ]
    show("Scaling", ["measure", "value"], rows, ".1f")


def regret(_: Path) -> None:
    traces = HARD | {"zipf:n_files=100,alpha=1.1": 10}
    policies = {"learned-decay": "learned-decay", "the guard on a saboteur": Guarded(Saboteur())}
    rows = [
        [
            name,
            *(max(share_of_bound(policy, f"{t},length={n}", c) for t, c in traces.items()) for n in HORIZONS),
        ]
        for name, policy in policies.items()
    ]
    columns = ["policy", *(f"T = {n:,}" for n in HORIZONS)]
    show("Mean regret ÷ bound over 10 seeds, on the worst of six traces", columns, rows, ".2f")


if __name__ == "__main__":
    main(
        __doc__,
        {"suite": suite, "long": long_traces, "change": change_of_kind, "scaling": scaling, "regret": regret},
    )
