"""Policies' hit ratios on the suite, beside the reference scores."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cache_gym.evaluation.statistics import mean_and_interval

REFERENCES = ("lru", "arc", "s3-fifo", "best peer", "belady")


class CaseScores(NamedTuple):
    """One case: each policy's hit ratio for each seed, and the hit ratio of each of `REFERENCES`."""

    name: str
    split: str
    capacity: int
    by_policy: dict[str, np.ndarray]
    references: dict[str, float]

    @classmethod
    def of(
        cls, name: str, split: str, capacity: int, by_policy: dict[str, np.ndarray], peers: dict[str, float]
    ) -> "CaseScores":
        """`peers` has the hit ratio of Belady and of every online peer."""
        best = max(ratio for peer, ratio in peers.items() if peer != "belady")
        return cls(
            name,
            split,
            capacity,
            by_policy,
            {peer: best if peer == "best peer" else peers[peer] for peer in REFERENCES},
        )


@dataclass(frozen=True)
class Scoreboard:
    """What `benchmark` measured.

    :param trained_on: for each policy, the traces that it is scored on and was trained on.
    """

    suite_version: int
    seeds: list[int]
    cases: list[CaseScores]
    trained_on: dict[str, list[str]]

    @property
    def policies(self) -> list[str]:
        """The policies that were run."""
        return list(self.trained_on)

    def case_rows(self) -> list[dict[str, Any]]:
        """A row for each case and policy. `hit_ratio_ci` is half of a 95% interval over seeds, or None for one seed."""
        return [
            {"name": case.name, "split": case.split, "capacity": case.capacity, "policy": policy}
            | _with_interval("hit_ratio", ratios)
            | {"trained_on": case.name in self.trained_on[policy]}
            | {peer.replace(" ", "_"): ratio for peer, ratio in case.references.items()}
            for case in self.cases
            for policy, ratios in case.by_policy.items()
        ]

    def summary_rows(self) -> list[dict[str, Any]]:
        """A row for each policy and reference: over all cases, and over each split if there are both.

        `wins` counts the cases in which the mean matches or beats the best peer, to four decimals. `gap_closed` is the
        share of the gap from LRU's mean hit ratio to Belady's.
        """
        splits = list(dict.fromkeys(case.split for case in self.cases))
        groups = {split: [case for case in self.cases if case.split == split] for split in splits}
        if len(splits) > 1:
            groups = {"all": self.cases} | groups
        rows = []
        for split, cases in groups.items():
            for policy in self.policies:
                rows.append(
                    _summary(
                        split, policy, False, cases, np.array([case.by_policy[policy] for case in cases])
                    )
                )
            for peer in REFERENCES:
                rows.append(
                    _summary(split, peer, True, cases, np.array([[case.references[peer]] for case in cases]))
                )
        return rows

    def notes(self) -> list[str]:
        """What a reader must know to judge the scores."""
        return [
            f"{policy} was trained on {', '.join(names)}, so its scores there are not held out."
            for policy, names in self.trained_on.items()
            if names
        ]

    def as_dict(self) -> dict[str, Any]:
        """All of it, for JSON."""
        about = {
            "format_version": 1,
            "suite_version": self.suite_version,
            "seeds": self.seeds,
            "notes": self.notes(),
        }
        return about | {"cases": self.case_rows(), "summary": self.summary_rows()}


def _with_interval(name: str, samples: np.ndarray) -> dict[str, float | None]:
    mean, width = map(float, mean_and_interval(samples))
    return {name: mean, f"{name}_ci": None if math.isnan(width) else width}


def _summary(
    split: str, policy: str, is_reference: bool, cases: list[CaseScores], ratios: np.ndarray
) -> dict[str, Any]:
    """`ratios` has a row for each case and a column for each seed."""
    lru, best, belady = (
        np.array([case.references[peer] for case in cases]) for peer in ("lru", "best peer", "belady")
    )
    leads = ratios.mean(axis=1).round(4) - best.round(4)
    by_seed = ratios.mean(axis=0)
    return (
        {"split": split, "policy": policy, "reference": is_reference, "cases": len(cases)}
        | _with_interval("hit_ratio", by_seed)
        | _with_interval("gap_closed", (by_seed - lru.mean()) / (belady.mean() - lru.mean()))
        | {"wins": int((leads >= 0).sum()), "worst_lead": round(float(leads.min()), 4)}
    )


def with_width(row: dict[str, Any], name: str, style: str, sign: str = "±") -> str:
    """A row's value, and its interval if it has one."""
    width = row[f"{name}_ci"]
    return f"{row[name]:{style}}" + (f" {sign} {width:{style}}" if width else "")
