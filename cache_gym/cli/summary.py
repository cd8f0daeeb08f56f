"""Printing a comparison."""

import itertools
import json
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from cache_gym.cli.terminal import print_table, say
from cache_gym.report.sections import remark_on_sizes
from cache_gym.text import byte_text, printable

if TYPE_CHECKING:
    from cache_gym.evaluation.runs import Runs
    from cache_gym.report.standings import Score

_COLUMNS = {
    "hit_ratio": ("hit ratio", ".4f"),
    "byte_hit_ratio": ("byte hit ratio", ".4f"),
    "regret": ("regret", ",.0f"),
    "fetches": ("fetches", ",.0f"),
    "prefetches": ("prefetches", ",.0f"),
    "first_hits": ("first hits", ",.0f"),
    "origin": ("origin", ",.0f"),
    "origin_bytes": ("origin bytes", ""),
    "accuracy": ("accuracy", ".2%"),
    "prediction_error": ("error", ".3f"),
    "seconds": ("time (s)", ".3f"),
}
_ONLY_WHEN_PREFETCHING = ("prefetches", "first_hits")
_WITHOUT_INTERVAL = ("fetches", "prefetches", "first_hits", "origin")  # so that the table fits a terminal


def _cell(row: dict[str, Any], name: str) -> str:
    if name not in row:
        return ""
    if name == "origin_bytes":
        return byte_text(row[name])
    style = _COLUMNS[name][1]
    width = None if name in _WITHOUT_INTERVAL else row.get(f"{name}_ci")
    at_least = "≥ " if name == "regret" and not row.get("best_static_exact", True) else ""
    return f"{at_least}{row[name]:{style}}" + (f" ± {width:{style}}" if width else "")


def print_comparison(comparison: Sequence["Runs"], as_json: bool = False) -> None:
    """A table for each trace: of policy by capacity, if it was run at several. Or all rows as JSON."""
    from cache_gym.evaluation.runs import by_trace

    if as_json:
        print(json.dumps([runs.row() for runs in comparison], indent=2))
        return
    for _, same_trace in itertools.groupby(by_trace(comparison).values(), key=lambda group: group[0].trace):
        groups = list(same_trace)
        rows = [runs.row() for runs in groups[0]]
        _print_setting(rows, one_capacity=len(groups) == 1)
        if len(groups) == 1:
            _print_rows(rows)
        else:
            _print_standings(groups, [_capacity(group[0].row()) for group in groups])


def _capacity(row: dict[str, Any]) -> str:
    """A column's heading, such as `97 (1%)`."""
    if row.get("in_bytes"):
        return byte_text(row["capacity"])
    if isinstance(row["capacity"], tuple):
        return ",".join(map(str, row["capacity"]))
    percent = float(f"{100 * row['capacity'] / row['n_files']:.2g}")
    return f"{row['capacity']:,} ({percent:g}%)"


def _print_setting(rows: Sequence[dict[str, Any]], one_capacity: bool) -> None:
    first = rows[0]
    seeds = f"mean ± 95% interval over {first['seeds']} seeds" if first["seeds"] > 1 else "one seed"
    sizes = f"{first['requests']:,} requests, {first['n_files']:,} files"
    if one_capacity:
        sizes += (
            f", capacity {first['capacity']:,} bytes"
            if first.get("in_bytes")
            else f", capacity {first['capacity']}"
        )
    say(printable(first["trace"]))
    say(f"{sizes}; {seeds}")
    if "topology" in first:
        network = f"{first['users']:,} users, {first['caches']:,} caches, {first['reward']} reward"
        say(f"Topology {printable(first['topology'])}: {network}")
    if first["trained_on"]:
        say(f"The {first['trained_on']:,} requests before these were set aside for training.")
    if not first["prefetch"]:
        say("Without prefetching: caches start empty, and load only files that miss.")


def _print_rows(rows: Sequence[dict[str, Any]]) -> None:
    first = rows[0]
    if first.get("in_bytes"):
        say(remark_on_sizes(rows))
    elif not first.get("best_static_exact", True):
        gap = first["best_static_bound"] - first["best_static_hits"]
        say(f"The best static configuration is time-limited: regret may be higher by up to {gap:,.1f}.")
    names = [name for name in _COLUMNS if any(name in row for row in rows)]
    if not any(row.get("prefetches") or row.get("first_hits") for row in rows):
        names = [name for name in names if name not in _ONLY_WHEN_PREFETCHING]
    if all(row.get("byte_hit_ratio") == row["hit_ratio"] for row in rows) and not first.get("in_bytes"):
        names = [name for name in names if "byte" not in name]  # all files have one size
    headers = ["policy", *(_COLUMNS[name][0] for name in names)]
    say("")
    print_table(headers, ([row["policy"], *(_cell(row, name) for name in names)] for row in rows))
    say("")


def _score(scores: dict[str, "Score"], policy: str) -> str:
    """If any score of a column has an interval, all have, so that the digits line up."""
    if policy not in scores:
        return ""
    score = scores[policy]
    interval = f" ± {score.width:.4f}" if any(other.width for other in scores.values()) else ""
    return f"{'* ' if score.is_best else ''}{score.mean:.4f}{interval}"


def _print_standings(groups: Sequence[Sequence["Runs"]], headings: Sequence[str]) -> None:
    from cache_gym.report.standings import standings

    for table in standings(groups):
        apart = f", apart from {', '.join(table.yardsticks)} (told the future)" if table.yardsticks else ""
        say(f"\n{table.measure}, at each capacity. * marks the best{apart}.\n")
        rows = ([policy, *(_score(scores, policy) for scores in table.scores)] for policy in table.policies)
        print_table(["policy", *headings], rows)
    say("")


def print_cases(comparison: Sequence["Runs"]) -> None:
    """One table of hit ratios, with a row for each trace and capacity and a column for each policy, and the means."""
    from cache_gym.evaluation.runs import by_trace

    cases = [[runs.row() for runs in group] for group in by_trace(comparison).values()]
    cases = [case for case in cases if len(case) == len(cases[0])]  # Ctrl-C may have cut the last one short
    rows = [
        [printable(case[0]["trace"]), case[0]["capacity"], *(_cell(row, "hit_ratio") for row in case)]
        for case in cases
    ]
    means = [f"{fmean(row['hit_ratio'] for row in column):.4f}" for column in zip(*cases, strict=True)]
    say(f"Hit ratios; mean ± 95% interval over {cases[0][0]['seeds']} seeds\n")
    print_table(["trace", "capacity", *(row["policy"] for row in cases[0])], [*rows, ["mean", "", *means]])
