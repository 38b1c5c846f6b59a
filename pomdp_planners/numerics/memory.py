"""This module says how much memory is left, and refuses work that needs more."""

from __future__ import annotations

import ctypes
import math
import mmap
import resource
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from pomdp_planners.errors import InputError

SMALL = 16_000_000  # bytes; a need below this is granted without asking the system
SPARE = 4_000_000
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: the limit's file, the usage's, and the cache that can be dropped.
VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
VERSION_2 = ("memory.max", "memory.current", "inactive_file")
# How a thread or a library fails that finds no address space.
NO_ROOM = ("can't start new thread", "failed to map segment", "Cannot allocate memory")
LARGE_BLOCK = 4_000_000  # bytes
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h


class NoMemoryError(InputError):
    """This is raised for sound work that needs more memory than is left."""


def available_bytes() -> int:
    """Return what this process can still allocate: the least that any limit on it leaves."""
    return max(_tightest_limit().left, 0)


def check_memory(needed: float, what: str, *, reserved: float = 0) -> None:
    """Raise an `InputError` that gives the need, unless `what` can have so many more bytes.

    `what` is the subject of the message, such as "solving this model". The message counts what
    the process already holds, so that it names a limit that would do. `reserved` bytes are
    allocated besides but may never be touched, so they count only against `ulimit`.
    """
    if needed + reserved < SMALL:
        return
    limit = _tightest_limit(int(reserved))
    if needed > limit.left:
        raise NoMemoryError(
            f"{what} needs about {_amount(limit.used + needed)} of memory, "
            f"and {limit.name} allows {_amount(limit.used + limit.left)}"
        )


@contextmanager
def refusing_without_memory(what: str) -> Iterator[None]:
    """Turn a lack of memory that no estimate foresaw into an `InputError` about `what`."""
    try:
        with mmap.mmap(-1, SPARE):  # freed first, so that there is room to make the message
            yield
    except (MemoryError, RuntimeError, ImportError, OSError) as error:
        reasons = f"{error} {error.__context__}"
        if not (isinstance(error, MemoryError) or any(words in reasons for words in NO_ROOM)):
            raise
        shape, dtype = getattr(error, "shape", ()), getattr(error, "dtype", None)  # NumPy's
        refused = 0 if dtype is None else math.prod(shape) * dtype.itemsize
        limit = _tightest_limit()
        traceback.clear_frames(error.__traceback__)  # they hold the arrays
        raise NoMemoryError(
            f"{what} needs more than {_amount(limit.used + max(refused, limit.left))} of memory, "
            f"and {limit.name} allows {_amount(limit.used + limit.left)}"
        ) from error


class _Limit(NamedTuple):
    left: int
    used: int  # by this process, as the limit counts
    name: str


def _tightest_limit(reserved: int = 0) -> _Limit:
    used = psutil.Process().memory_info()
    limits = [_Limit(psutil.virtual_memory().available, used.rss, "the computer's free memory")]
    for kind, taken, name in (
        (resource.RLIMIT_AS, used.vms, "the limit on address space (ulimit -v)"),
        (resource.RLIMIT_DATA, getattr(used, "data", used.rss), "the limit on data (ulimit -d)"),
    ):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(_Limit(most - taken - reserved, taken + reserved, name))
    for left in _left_in_groups():
        limits.append(_Limit(left, used.rss, "the container's limit (cgroup)"))
    return min(limits)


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
                if (most := int((folder / limit).read_text())) > 2**62:  # version 1's "max"
                    continue
                left = most - int((folder / usage).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield left + int(counts.get(cache, 0))


def _amount(count: float) -> str:
    return f"{count / 1e9:,.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def return_large_blocks() -> None:
    """Have glibc give each large array back to the system once it is freed.

    It would otherwise keep those of up to 32 MB, which a large map's rasters are, in every thread.
    """
    with suppress(AttributeError, OSError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGE_BLOCK)
        mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BLOCK)
