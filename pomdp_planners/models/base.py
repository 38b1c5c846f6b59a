"""This module holds what evaluation asks of every kind of model."""

from typing import Any, ClassVar

import numpy as np


class BaseModel:
    """A `BaseModel` gives the usual answers, which a kind of model overrides where it differs."""

    _baselines: ClassVar[tuple[str, ...]] = ("greedy",)  # that `evaluate` takes for a policy
    _discrete_states: ClassVar[bool] = False  # if so, it has `state_names` and `finished`
    _fixed_horizon: ClassVar[bool] = False  # if so, no episode can have another length

    def _caution(self, value: float) -> str | None:
        """Return a warning if a policy's value is so low that it stands in for minus infinity."""
        return None

    def _with_listed_actions(self, count: int, rng: np.random.Generator) -> Any:
        """Return the model for a baseline: itself, or a tabular one of `count` drawn actions."""
        return self
