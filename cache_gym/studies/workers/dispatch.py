"""Doing the runs of a plan that the store lacks."""

import collections
import concurrent.futures
import contextlib
import functools
import warnings
from collections.abc import Callable
from concurrent.futures import Future

from cache_gym.progress import Progress
from cache_gym.studies.plan import Plan
from cache_gym.studies.store import DamagedRunError, Record, Store, encode
from cache_gym.studies.workers.executors import Workers
from cache_gym.studies.workers.job import Job

_ATTEMPTS = 2


def stored_records(plan: Plan, store: Store) -> dict[str, Record]:
    """The plan's finished runs, by key. A damaged one counts as missing."""
    records = {}
    for key in dict.fromkeys(run.job.key for run in plan.runs):
        try:
            if (record := store.load(key)) is not None:
                records[key] = record
        except DamagedRunError:
            warnings.warn(f"{store.path(key)} is damaged, so that run is done again.", stacklevel=2)
    return records


def missing_jobs(plan: Plan, records: dict[str, Record]) -> list[Job]:
    """Each job without a record, once. Those on the same traffic stand together."""
    order = {traffic: position for position, traffic in enumerate(plan.origins)}
    jobs = {run.job.key: run.job for run in plan.runs if run.job.key not in records}
    # Seed by seed, every stretch of the work has the same mix of policies, and the time left is steady.
    return sorted(jobs.values(), key=lambda job: (order[job.traffic], job.arguments["seed"]))


def run_jobs(
    jobs: list[Job],
    traffic: Callable[[str], bytes],
    workers: Workers,
    store: Store,
    progress: Progress | None,
) -> dict[str, Record]:
    """Do the jobs, and store each as it ends. One whose process is lost is tried once more, by us or by Dask."""
    traffic = functools.lru_cache(maxsize=1)(traffic)
    waiting = collections.deque(jobs)
    losses = collections.Counter[str]()
    running: dict[Future[bytes], Job] = {}
    records: dict[str, Record] = {}
    try:
        while waiting or running:
            if progress is not None:
                progress(len(records), len(jobs))
            while workers.has_room(len(running)) and waiting:
                job = waiting.popleft()
                running[workers.submit(job, traffic(job.traffic))] = job
            # The timeout lets Ctrl-C through on Windows.
            for future in concurrent.futures.wait(running, 0.5, concurrent.futures.FIRST_COMPLETED).done:
                job = running[future]
                if _has_answer(future):
                    records[job.key] = store.save(job.key, future.result())
                workers.release(future)
                del running[future]
                if job.key in records:
                    continue
                losses[job.key] += 1
                if losses[job.key] < _ATTEMPTS and not workers.was_retried(future):
                    waiting.appendleft(job)
                else:
                    records[job.key] = store.save(job.key, encode(_lost(future), job.key))
    finally:
        for future, job in running.items():
            if _has_answer(future):
                with contextlib.suppress(OSError):
                    store.save(job.key, future.result())
    return records


def _has_answer(future: Future[bytes]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None


def _lost(future: Future[bytes]) -> Record:
    cause = "cancelled" if future.cancelled() else repr(future.exception())
    return Record(
        error=f"The worker was lost more than once during this run: it crashed, ran out of memory or was "
        f"killed ({cause})."
    )
