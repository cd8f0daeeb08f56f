"""How a sweep gains from a second process, and how long each paper takes.

    python benchmarks/sweeps.py [--seconds 60] [--repeats 1] [--movielens FILE] [--only scaling papers]

Both are whole commands, from a new interpreter to the written report. Run it on an otherwise idle machine.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
from timing import interleaved

from cache_gym.studies.reproduce import PAPERS
from cache_gym.traces.io.download.movielens import fetched_path

STUDY = """
traces = ["drift:n_files=2000,lifetime=20000,length=200000,seed=0"]
policies = ["lru", "ftpl", "ftpl:half_life=10C", "oga", "iawm"]
capacities = ["1%", "10%"]
seeds = {seeds}
"""


def run(*arguments: object) -> pl.DataFrame:
    """Run a command into a new folder, and return its table."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cache_gym", *map(str, arguments), "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return pl.read_parquet(Path(out, "results.parquet").read_bytes())


def scaling(seconds: float, repeats: int) -> None:
    """One process beside two, on as many seeds as take one process about `seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(STUDY.format(seeds=3))
        # This also compiles the kernels, which the medians leave out.
        trial = run("sweep", study, "--jobs", 1, "--no-report")
        a_seed = sum(trial.group_by("policy", "capacity").agg(pl.median("seconds"))["seconds"])
        seeds = max(2, round(seconds / a_seed))
        study.write_text(STUDY.format(seeds=seeds))
        sweeps = {str(jobs): functools.partial(run, "sweep", study, "--jobs", jobs) for jobs in (1, 2)}
        one, two = interleaved(sweeps, repeats).values()
    print(
        f"{seeds * len(trial) // 3} runs: one process {one:.1f} s, two {two:.1f} s, {one / two:.2f}× (goal 1.7×)"
    )


def papers(movielens: Path | None, repeats: int) -> None:
    """Each paper on two processes."""
    if movielens is None:
        print("The papers need MovieLens: give --movielens FILE, or run: cache-gym fetch movielens-small")
        return
    options = "--jobs", 2, "--movielens", movielens
    commands = {name: functools.partial(run, "reproduce", name, *options) for name in PAPERS}
    for name, seconds in interleaved(commands, repeats).items():
        print(f"{name}: {seconds:.0f} s (goal 600 s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--movielens", type=Path, default=fetched_path("movielens-small"))
    parser.add_argument("--only", nargs="+", choices=("scaling", "papers"), default=("scaling", "papers"))
    asked = parser.parse_args()
    if "scaling" in asked.only:
        scaling(asked.seconds, asked.repeats)
    if "papers" in asked.only:
        papers(asked.movielens, asked.repeats)


if __name__ == "__main__":
    main()
