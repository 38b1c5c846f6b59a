"""This module is the one place that imports OMPL."""

from pomdp_planners.errors import PlannerError

try:
    import ompl

    # Its loader opens a second copy of libompl, which crashes the interpreter at exit.
    ompl.dll_loader = lambda *_: None
    from ompl import base, geometric, util
    from ompl.geometric import TRRT  # noqa: F401
except ImportError as error:
    raise PlannerError(
        f"driving needs OMPL's Python bindings with TRRT ({error}): "
        "pip install ompl==1.7.0, on Python 3.10 to 3.12"
    ) from error

util.setLogLevel(util.LOG_NONE)

__all__ = ["base", "geometric"]
