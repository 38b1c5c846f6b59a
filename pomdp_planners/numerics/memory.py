"""This module says how much memory is left, and refuses work that needs more."""

from __future__ import annotations

import math
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pomdp_planners.errors import InputError

SMALL = 16_000_000  # bytes; a need below this is granted without asking the system
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: the limit's file, the usage's, and the cache that can be dropped.
VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
VERSION_2 = ("memory.max", "memory.current", "inactive_file")


def available_bytes() -> int:
    """Return what this process can still allocate: the least that any limit on it leaves."""
    return _tightest_limit()[0]


def check_memory(needed: float, what: str) -> None:
    """Raise an `InputError` that gives the need, unless `what` can have so many more bytes.

    `what` is the subject of the message, such as "solving this model".
    """
    if needed < SMALL:
        return
    left, limit = _tightest_limit()
    if needed > left:
        raise InputError(
            f"{what} needs about {_amount(needed)} of memory, and {limit} leaves {_amount(left)}"
        )


@contextmanager
def refusing_without_memory(what: str) -> Iterator[None]:
    """Turn a `MemoryError` that no estimate foresaw into an `InputError` about `what`."""
    try:
        yield
    except MemoryError as error:
        import psutil

        held, (left, limit) = psutil.Process().memory_info().rss, _tightest_limit()
        shape, dtype = getattr(error, "shape", None), getattr(error, "dtype", None)  # NumPy's
        refused = math.prod(shape) * dtype.itemsize if shape and dtype is not None else left
        error.__traceback__ = None  # its frames hold the arrays
        raise InputError(
            f"{what} needs at least {_amount(held + refused)} of memory, and {limit} "
            f"left no more at {_amount(held)}"
        ) from error


def _tightest_limit() -> tuple[int, str]:
    import psutil  # slow to import, and small problems never get here

    used = psutil.Process().memory_info()
    limits = [(psutil.virtual_memory().available, "the computer's free memory")]
    for kind, taken, name in (
        (resource.RLIMIT_AS, used.vms, "the limit on address space (ulimit -v)"),
        (resource.RLIMIT_DATA, getattr(used, "data", used.rss), "the limit on data (ulimit -d)"),
    ):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append((most - taken, name))
    limits += [(left, "the container's limit (cgroup)") for left in _left_in_groups()]
    left, name = min(limits)
    return max(left, 0), name


def _left_in_groups() -> Iterator[int]:
    """Yield what is left under the limit of this process's cgroup, and of each one above it."""
    try:
        memberships = [line.split(":", 2) for line in OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        root = GROUPS / "memory" if controllers else GROUPS
        limit, usage, cache = VERSION_1 if controllers else VERSION_2
        group = Path(name.lstrip("/"))
        for folder in (root / above for above in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such group is mounted, or its limit is "max"
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield left + int(counts.get(cache, 0))


def _amount(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
