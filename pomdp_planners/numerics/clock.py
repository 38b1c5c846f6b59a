"""This module lets a compiled kernel read the clock, so that it can keep a deadline by itself."""

from __future__ import annotations

import time

from numba import types

from pomdp_planners.numerics.arrays import Ints
from pomdp_planners.numerics.kernels import kernel

MONOTONIC = time.CLOCK_MONOTONIC
_clock_gettime = types.ExternalFunction("clock_gettime", types.int32(types.int32, types.uintp))


def now() -> float:
    """Return the seconds on the clock that `read_clock` reads."""
    return time.clock_gettime(MONOTONIC)


@kernel
def read_clock(scratch: Ints) -> float:
    """Return what `now` does. `scratch` is room for two 64-bit numbers, a C `timespec`."""
    _clock_gettime(MONOTONIC, scratch.ctypes.data)
    return scratch[0] + 1e-9 * scratch[1]
