"""This module splits a generative model at well-observed regions (Grady et al. 2015)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel


class Way(NamedTuple):
    """A `Way` leads from one region to the next. Ways through equal rooms have one `subtask`.

    Its observations number the room's `regions` from 1, in their order here.
    """

    source: int
    target: int
    subtask: str
    regions: tuple[int, ...]


class PartitionedModel(GenerativeModel):
    """This is the flat POMDP from the region `origin` to `goal`, together with its subtasks.

    Regions are numbered from 1. The last entry of an observation is the region, or 0 for none. A
    subtask has the same actions, and ends in any region but its first.
    """

    def __init__(
        self,
        *,
        regions: int,
        origin: int,
        goal: int,
        ways: Sequence[Way],
        subtasks: Mapping[str, GenerativeModel],
        **flat: Any,
    ) -> None:
        super().__init__(**flat)
        self.regions, self.origin, self.goal = regions, origin, goal
        self.ways, self.subtasks = tuple(ways), dict(subtasks)

    def with_discount(self, discount: float) -> GenerativeModel:
        raise InputError("a model with subtasks takes no other discount")
