"""This module holds the policy that plans at every step, with its options."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Seed
from pomdp_planners.numerics.clock import now
from pomdp_planners.numerics.memory import check_memory
from pomdp_planners.numerics.parallel import core_count
from pomdp_planners.options import Options, documented, option
from pomdp_planners.policies.base import Policy
from pomdp_planners.solvers.online.generative import GenerativePlanner
from pomdp_planners.solvers.online.run import OnlineRun, SearchStatistics
from pomdp_planners.solvers.online.tabular import TabularPlanner

PLANNERS = {TabularModel: TabularPlanner, GenerativeModel: GenerativePlanner}
REPEATABLE_TREES = 2  # under a work limit, so that the result does not depend on the computer


@dataclass(frozen=True, kw_only=True)
class DESPOT(Options):
    """`DESPOT` is a policy that searches a tree of beliefs at every step (Ye et al. 2017).

    The idea: each leaf has a lower bound, the value of a default policy, and an upper bound. The
    search expands the leaves at which they differ most, and takes the action with the best lower
    bound. It stops early once no other action can be better. A generative model's tree holds a
    fixed sample of scenarios. A tabular model's holds exact beliefs, so that its bounds are true.

    `leaves` is an offline policy for the lower bound: alpha vectors, a graph or a controller for a
    tabular model, and MCVI's graph for a generative one. `bound` is the `policy` of `QMDP` or
    `FastInformedBound`, for the upper one. The first `start` on a model prepares what is not given.

    Example:
        >>> from pomdp_planners import DESPOT, open_model
        >>> run = DESPOT(step_time=0.01).start(open_model("tiger"))
        >>> for _ in range(2):
        ...     run.observe("listen", "hear-left")
        >>> run.action()
        'open-right'
    """

    step_time: float = option(0.1, "Seconds for a step, the belief's update included", 1e-4, 1e6)
    max_work: int = option(
        0, "Work limit, in model steps for a step, in place of the time", 0, 1e15
    )
    threads: int = option(0, "Trees that grow side by side; 0 is one for each core", 0, 1024)
    preparation: float = option(1.0, "The most seconds for the leaves' bounds, once", 0, 1e6)
    scenarios: int = option(0, "Particles at a tree's root; 0 suits the model's speed", 0, 10**7)
    particles: int = option(0, "Particles in the filter; 0 suits the model's speed", 0, 10**8)
    depth: int = option(90, "The most steps from the root to a leaf", 1, 10**6)
    regularisation: float = option(0.5, "A node's cost, in typical rewards over its scenarios")
    memory: float = option(128.0, "Megabytes for a run's trees", 1, 1e6)
    leaves: Policy | None = None
    bound: Policy | None = None

    def start(self, model: Any, belief: Any = None, *, seed: Seed = 0) -> OnlineRun:
        """Begin a run at `belief`: a tabular model's distribution (S,), or a sample of states."""
        return self._planner(model).start(belief, seed)  # type: ignore[no-any-return]

    def check_fits(self, model: object) -> None:
        """Raise an `InputError` unless the model is tabular or generative."""
        if not isinstance(model, tuple(PLANNERS)):
            kind = type(model).__name__
            raise InputError(f"online search takes a tabular or generative model, not a {kind}")

    @cached_property
    def statistics(self) -> SearchStatistics:
        """These are the step times and the work of all of this policy's runs in this process."""
        return SearchStatistics()

    @property
    def _tree_count(self) -> int:
        return self.threads or (REPEATABLE_TREES if self.max_work else core_count())

    def _planner(self, model: Any) -> Any:
        """Return the preparation for a model. The last one is kept."""
        known = vars(self).get("_prepared")
        if known is None or known.model is not model:
            self.check_fits(model)
            check_memory(self.memory * 1e6, "online search")
            began = now()
            kind = next(planner for kind, planner in PLANNERS.items() if isinstance(model, kind))
            known = kind(self, model)
            known.start(None, 0)._rehearse()
            vars(self)["_prepared"] = known
            self.statistics.preparation_seconds += now() - began
        return known

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


DESPOT.__doc__ = documented(DESPOT)
