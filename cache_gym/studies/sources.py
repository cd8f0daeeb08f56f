"""The traces of a study: how they are written, and loading them for a seed."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cache_gym import checks
from cache_gym.errors import CacheGymError, TraceError
from cache_gym.studies.toml_file import list_of, table_of, text_of
from cache_gym.traces.catalogue import share_catalogue
from cache_gym.traces.cutting import cut, renumbered
from cache_gym.traces.generators import is_generator
from cache_gym.traces.io.download.movielens import EDITIONS, fetched_path, movielens_edition
from cache_gym.traces.io.options import ReadOptions
from cache_gym.traces.load import load_trace, load_traces
from cache_gym.traces.trace import Trace

MOVIELENS = "@movielens"
READER_KEYS = tuple(option.name for option in dataclasses.fields(ReadOptions))
_SOURCE_KEYS = ("source", "keys_below", "part", *READER_KEYS)


def locate(path: str, folder: Path) -> Path:
    """A path in a study: from the study's folder, or else from the working folder."""
    given = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on "~name.csv")
    here = os.path.exists(given) and not os.path.exists(folder / given)  # noqa: PTH110 (never raises)
    return given if here else folder / given


@dataclass
class Source:
    """Where one stream of requests comes from.

    :param keys_below: keep the requests whose key is a number below this, before `top` and `limit`.
    :param part: `(i, n)`, to keep the i-th of n equal parts, counted from 1, after `top` and `limit`.
    """

    origin: str | Trace
    reader: dict[str, Any]
    keys_below: int | None = None
    part: tuple[int, int] | None = None


@dataclass(eq=False)
class Traffic:
    """One entry of `traces`: a single source, or one for each user of a network."""

    label: str
    sources: list[Source]
    per_user: bool = False

    @property
    def needs_movielens(self) -> bool:
        """Whether any source is the user's copy of MovieLens."""
        return any(source.origin == MOVIELENS for source in self.sources)

    @property
    def is_generated(self) -> bool:
        """Whether the requests may depend on the seed."""
        return any(is_generator(source.origin) for source in self.sources)


def read_traffic(entry: object, reader: Mapping[str, Any]) -> Traffic:
    """An entry of `traces`. `reader` holds the options that apply where it sets none."""
    if isinstance(entry, list | tuple):
        entry = {"users": entry}
    table = dict(entry) if isinstance(entry, Mapping) else {"source": entry}
    table_of("trace", table, ("label", "users", *_SOURCE_KEYS))
    label = text_of("label", table.pop("label")) if "label" in table else None
    if "users" not in table:
        source = _read_source(table, reader)
        return Traffic(label or _name(source), [source])
    if "source" in table:
        raise CacheGymError("A trace has both source and users. Give one trace, or one for each user.")
    users = table.pop("users")
    sources = list_of("users", users, lambda user: _read_source(user, {**reader, **table}))
    return Traffic(label or " + ".join(map(_name, sources)), sources, per_user=True)


def _name(source: Source) -> str:
    return source.origin.name if isinstance(source.origin, Trace) else source.origin


def _read_source(entry: object, defaults: Mapping[str, Any]) -> Source:
    own = table_of("trace", entry, _SOURCE_KEYS) if isinstance(entry, Mapping) else {"source": entry}
    table = {**defaults, **own}
    if "source" not in table:
        raise CacheGymError('A trace has no source. Write { source = "FILE", ... }.')
    origin = table.pop("source")
    below = table.pop("keys_below", None)
    part = table.pop("part", None)
    if not isinstance(origin, Trace):
        origin = text_of("A trace", os.fspath(origin) if isinstance(origin, os.PathLike) else origin)
    if part is not None:
        part = tuple(list_of("part", part, lambda number: checks.whole_number("Each number", number)))
        if len(part) != 2 or part[0] > part[1]:
            raise CacheGymError(f"Write part as [1, 2] for the first of two parts; got {list(part)}.")
    ReadOptions.of(table)
    return Source(origin, table, None if below is None else checks.whole_number("keys_below", below), part)


@dataclass
class Library:
    """Loads a study's traces. Each file is read once, so all runs see one version of it.

    :param folder: where relative paths start.
    :param movielens: the file that `@movielens` stands for. By default a fetched copy, the smallest.
    """

    folder: Path
    movielens: str | os.PathLike[str] | None = None
    edition: str | None = None
    _files: dict[tuple[object, ...], Trace] = field(default_factory=dict)

    def find_movielens(self) -> bool:
        """Whether there is a copy of MovieLens. If so, `edition` names it."""
        self.movielens = self.movielens or next(filter(None, map(fetched_path, EDITIONS)), None)
        if self.movielens is not None and self.edition is None:
            ratings = self._read(Source(MOVIELENS, {}))
            if ratings.reading is None or ratings.reading.format != "movielens":
                raise TraceError(
                    f"{self.movielens} is not a MovieLens ratings file. Give a ratings.csv, ratings.dat, "
                    "u.data or the zip, or get one with: cache-gym fetch movielens-small"
                )
            unknown = f"MovieLens of unknown edition ({len(ratings):,} ratings)"
            self.edition = movielens_edition(ratings) or unknown
        return self.movielens is not None

    def label(self, traffic: Traffic) -> str:
        """What to call a trace. One that draws on MovieLens always names the edition."""
        if self.edition is None or not traffic.needs_movielens:
            return traffic.label
        named = MOVIELENS in traffic.label
        return (traffic.label if named else f"{traffic.label} ({MOVIELENS})").replace(MOVIELENS, self.edition)

    def load(self, traffic: Traffic, seed: int) -> list[Trace]:
        """The traces of one seed, over one catalogue. Parts of one generator are cut from one trace."""
        sources, first = traffic.sources, traffic.sources[0]
        alike = all(
            source.reader == first.reader and not (source.part or source.keys_below) for source in sources
        )
        if traffic.per_user and alike:
            # As in `load_traces`, `top` then counts all users' requests together.
            whole = first.reader | {"top": None, "limit": None}
            origins = [
                source.origin if is_generator(source.origin) else self._read(Source(source.origin, whole))
                for source in sources
            ]
            return load_traces(origins, seed=seed, **first.reader)
        traces = []
        origins = [source.origin for source in sources]
        for position, source in enumerate(sources):
            stream = origins.index(source.origin) if source.part else position
            traces.append(_part_of(self._read(source, seed * len(sources) + stream), source.part))
        return share_catalogue(traces) if traffic.per_user else traces

    def _read(self, source: Source, seed: int = 0) -> Trace:
        origin: Any = source.origin
        if isinstance(origin, Trace) or is_generator(origin):
            return _filtered(origin, source, seed)
        key = origin, source.keys_below, repr(ReadOptions.of(source.reader))
        if key not in self._files:
            if origin == MOVIELENS:
                origin = self.movielens
            elif origin != "-" and os.path.exists(found := locate(origin, self.folder)):  # noqa: PTH110
                origin = found
            self._files[key] = _filtered(origin, source, seed)
        return self._files[key]


def _filtered(origin: Any, source: Source, seed: int) -> Trace:
    if source.keys_below is None:
        return load_trace(origin, seed=seed, **source.reader)
    trace = load_trace(origin, seed=seed, **source.reader | {"top": None, "limit": None})
    try:
        kept = (trace.keys.astype(np.float64) < source.keys_below)[trace.requests]
    except ValueError:
        raise TraceError(f"keys_below needs keys that are numbers, and {trace.name} has others.") from None
    if not kept.any():
        raise TraceError(f"{trace.name} has no keys below {source.keys_below}. Raise keys_below.")
    sizes = ReadOptions.of(source.reader)
    return cut(renumbered(trace, np.flatnonzero(kept)), sizes.top, sizes.limit)


def _part_of(trace: Trace, part: tuple[int, int] | None) -> Trace:
    if part is None:
        return trace
    size = len(trace) // part[1]
    return trace[(part[0] - 1) * size : part[0] * size]
