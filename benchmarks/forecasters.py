"""Ler's Table 2 beside ours: the 100 most rated movies of MovieLens small, tested on the last 1,619 ratings."""

from pathlib import Path

import numpy as np
import polars as pl
from public import SEEDS, main, show

from baselines.forecasters import score_forecaster
from cache_gym import Trace, load_trace

LER = {"random": 0.9265, "naive": 0.1235, "mfr": 2.4089, "recommender": 3.2119, "tcn": 4.6325, "markov": "-"}
TESTED = 1619


def with_ties_shuffled(path: Path, seed: int) -> Trace:
    """The same ratings, with those of one second in random order rather than by movie."""
    ratings = (
        pl.read_csv(path).sample(fraction=1, shuffle=True, seed=seed).sort("timestamp", maintain_order=True)
    )
    return Trace.from_keys(
        ratings.filter(pl.col("movieId").cast(str).is_in(load_trace(path, top=100).keys.tolist()))["movieId"]
    )


def table(folder: Path) -> None:
    path = folder / "movielens-small/ratings.csv"
    stable = [load_trace(path, top=100)] * len(SEEDS)
    shuffled = [with_ties_shuffled(path, seed) for seed in SEEDS]

    def score(name: str, traces: list[Trace]) -> np.ndarray:
        scores = [
            score_forecaster(name, trace, len(trace) - TESTED, seed) for seed, trace in enumerate(traces)
        ]
        return np.mean([(100 * one["accuracy"], one["prediction_error"]) for one in scores], axis=0)

    rows = [[name, theirs, *score(name, stable), score(name, shuffled)[0]] for name, theirs in LER.items()]
    show(
        "Accuracy (%) and error, 5 seeds",
        ["forecaster", "Ler", "ours", "error", "ties shuffled"],
        rows,
        ".4f",
    )


if __name__ == "__main__":
    main(__doc__, {"table": table})
