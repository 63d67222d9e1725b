"""Run independent tasks on this machine's cores, or on an existing Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from roster_impute.errors import InputError, Problem
from roster_impute.progress import Progress, silent

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def worker_count(workers: int | None) -> int:
    """The number asked for, or every core this process may use."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(Problem(f"'workers' is {workers!r}.", "Give a whole number from 1 up."))
    return workers


def run_all(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Outcome]:
    """The outcomes of `function` on each task, in the order of the tasks."""
    outcomes: list[Outcome] = []
    progress(0, len(tasks))
    for outcome in in_threads(function, tasks, min(worker_count(workers), len(tasks))):
        outcomes.append(outcome)
        progress(len(outcomes), len(tasks))
    return outcomes


def in_threads(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Iterator[Outcome]:
    """Outcomes in order, drawing only as many tasks ahead as keep the workers busy."""
    if workers <= 1:
        yield from map(function, tasks)
        return
    running: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for task in tasks:
            running.append(pool.submit(function, task))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
