"""Compute the suite's reference scores, as hits, and print them as the CSV that the package holds.

Run `cache-gym fetch suite` first. A published version's file is never written again. Each run has a new process,
in which libCacheSim's random numbers start afresh: that is the nearest thing to a seed that it has.
"""

import csv
import sys
from concurrent.futures import ProcessPoolExecutor

from cache_gym import load_suite, make_policy, replay
from cache_gym.policy.capabilities import capabilities_of
from cache_gym.traces.suite.cases import Case

POLICIES = [
    "lru",
    "fifo",
    "arc",
    "sieve",
    "s3-fifo",
    "lirs",
    "2q",
    "w-tinylfu",
    "lhd",
    "lecar",
    "cacheus",
    "3l-cache",
    "lrb",
    "belady",
]


def hits_of(policy: str, case: Case) -> float | str:
    """Nothing, for a policy that cannot run at this capacity."""
    if case.capacity < capabilities_of(make_policy(policy)).least_capacity:
        return ""
    return replay(policy, case.trace, case.capacity).hits


def main() -> None:
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["name", "capacity", "requests", *POLICIES])
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as processes:
        for case in load_suite():
            hits = processes.map(hits_of, POLICIES, [case] * len(POLICIES))
            table.writerow([case.name, case.capacity, len(case.trace), *hits])


if __name__ == "__main__":
    main()
