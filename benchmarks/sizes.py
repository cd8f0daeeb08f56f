"""Capacities in bytes: `learned-decay` beside the peers, and LRU's speed."""

import csv
import tempfile
from functools import partial
from pathlib import Path

from public import main, mean, show
from timing import interleaved

from cache_gym import load_trace, replay

SEEDS = range(3)
PEERS = ("lru", "fifo", "arc", "sieve", "s3fifo", "gdsf", "lhd")


def learned(folder: Path) -> None:
    """The peers' scores are those of the traces' table."""
    with (folder / "sized-scores.csv").open() as file:
        cases = list(csv.DictReader(file))
    rows = []
    for case in cases:
        trace, capacity = load_trace(folder / case["trace"], where={}, offset="none"), f"{case['capacity']}B"
        hits = mean("hit_ratio", "learned-decay", trace, capacity, SEEDS)
        in_bytes = mean("byte_hit_ratio", "learned-decay:objective=bytes", trace, capacity, SEEDS)
        best = max(float(case[f"{peer}_byte_ratio"]) for peer in PEERS)
        rows.append([trace.name, capacity, hits, int(case["gdsf_hits"]) / len(trace), in_bytes, best])
    columns = ["trace", "capacity", "hit ratio", "GDSF's", "objective=bytes: byte hit ratio", "best peer's"]
    show("learned-decay, 3 seeds", columns, rows, ".4f")


def speed(_: Path) -> None:
    from peer import best_peer

    rows = []
    for n_files in (10**4, 10**6):
        trace = load_trace(f"zipf:n_files={n_files},alpha=0.9,length=3000000,size=4096")
        result = replay("lru", trace, "1%B")
        with tempfile.TemporaryDirectory() as folder:
            trace.save(path := Path(folder) / "trace.oracleGeneral")
            runs = {
                "peer": best_peer("LRU", path, result.capacity),
                "file": partial(replay, "lru", path, f"{result.capacity}B"),
                "memory": partial(replay, "lru", trace, "1%B"),
            }
            assert abs(runs["peer"]() - result.hit_ratio) < 1e-9, "The two did other work"
            theirs, from_file, from_memory = interleaved(runs, 7).values()
        rows.append([f"{n_files:,}", len(trace) / theirs / 1e6, theirs / from_file, theirs / from_memory])
    columns = ["files", "libcachesim's M requests/s", "our speed ÷ its", "ours from memory"]
    show("LRU at 1% of the bytes, from one file", columns, rows, ".2f")


if __name__ == "__main__":
    main(__doc__, {"learned": learned, "speed": speed})
