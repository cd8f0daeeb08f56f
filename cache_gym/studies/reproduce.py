"""`reproduce`: the papers' experiments, each a study file in the package."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cache_gym import checks

if TYPE_CHECKING:
    import polars as pl

PAPERS = ("makela2022", "bhattacharjee2020", "faizal2022", "ler2024")


def study_file(name: str) -> Path:
    """The study behind one of `PAPERS`."""
    return Path(__file__).parent / "papers" / f"{checks.one_of('paper', name, PAPERS)}.toml"


def reproduce(name: str, out: str | os.PathLike[str] | None = None, **options: Any) -> "pl.DataFrame":
    """`sweep` a paper's study. Without `movielens=FILE` or a fetched copy, MovieLens panels are skipped."""
    from cache_gym.studies.sweep import sweep

    return sweep(study_file(name), out, **options)
