"""Episodes on a process pool, each worker with an arena of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from typing import Any

from pomdp_planners.numerics.parallel import core_count, process_pool, run_jobs

_own = threading.local()  # a cluster's worker may have several threads


def _open_arena(make: Callable[[], Any]) -> None:
    _own.arena = make()


def _run_trial(*task: Any) -> Any:
    return _own.arena.trial(*task)


def run_episodes(
    make_arena: Callable[[], Any],
    tasks: Sequence[tuple[Any, ...]],
    *,
    workers: int = 0,
    finished: Callable[[Any], None] | None = None,
) -> list[Any]:
    """`make_arena().trial(*task)` for each task, in their order."""
    trials, count = {}, min(workers or core_count(), len(tasks))
    with process_pool(count, _open_arena, make_arena) as pool:
        for position, trial in run_jobs(pool, _run_trial, tasks):
            trials[position] = trial
            if finished:
                finished(trial)
    return [trials[position] for position in range(len(tasks))]
