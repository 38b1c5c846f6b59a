"""This module calls a differentiable model in parts, so that a solve can end between two."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pomdp_planners.beliefs.gaussian.space import BeliefSpace
from pomdp_planners.models.differentiable import DifferentiableModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.solvers.base import Cancel, Stopwatch, never
from pomdp_planners.solvers.stopping import Parts, StoppedError


class PacedSpace(BeliefSpace):
    """A `PacedSpace` is a `BeliefSpace` whose work can be ended, within `until`."""

    def __init__(self, model: DifferentiableModel, certain: bool, watch: Stopwatch) -> None:
        self._stop: Cancel = never
        self._parts: dict[str, Parts] = defaultdict(lambda: Parts(watch))
        super().__init__(model, certain=certain)

    @contextmanager
    def until(self, stop: Cancel) -> Iterator[None]:
        """Leave the block at the first call of the model after `stop` holds."""
        self._stop = stop
        with suppress(StoppedError):
            yield
        self._stop = never

    def step(self, beliefs: Floats, actions: Floats, observations: Floats | None = None) -> Floats:
        whole = super().step

        def rows(part: slice) -> Floats:
            seen = None if observations is None else observations[part]
            return whole(beliefs[part], actions[part], seen)

        return self._parts["step"].apply(rows, len(beliefs), self._stop)

    def _expected(self, name: str, beliefs: Floats, *arguments: Floats | Ints) -> Floats:
        whole = super()._expected

        def rows(part: slice) -> Floats:
            return whole(name, beliefs[part], *(argument[part] for argument in arguments))

        return self._parts[name].apply(rows, len(beliefs), self._stop)
