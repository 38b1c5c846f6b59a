"""This module splits a long task at well-observed places (Grady et al. 2015, section III-B).

A `RegionModel` does so for a tabular model, and a `PartitionedModel` for a generative one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pomdp_planners.errors import InputError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Ints

STRAY_COST = 2.0  # extra seconds for a step outside the region, so that subtasks keep inside


@dataclass(frozen=True, eq=False)
class Gate:
    """A `Gate` is a way out of region `source`: the `states` of `destination` just beyond it."""

    source: int
    destination: int
    states: Ints


@dataclass(frozen=True, eq=False)
class RegionModel:
    """This is a POMDP without a goal, whose rewards are minus the seconds that each step takes.

    `region` (S,) numbers each state's region. Every state that one step can reach from a region,
    and that lies outside it, belongs to exactly one of that region's gates. If the sensors let
    uncertainty build up, `blind_steps` says over how many steps.

    `among` returns the POMDP over some states (n,), in rising order, in which a move to any other
    stays. So a large model need never be whole.
    """

    among: Callable[[Ints], TabularModel]
    region: Ints
    gates: tuple[Gate, ...]
    blind_steps: int = 0

    @cached_property
    def flat(self) -> TabularModel:
        """This is the POMDP over all states."""
        return self.among(np.arange(len(self.region)))

    def exits(self, region: int) -> list[int]:
        """Return the indices of the gates that lead out of a region."""
        return self._exits[region]

    def entrances(self, region: int) -> list[int]:
        """Return the indices of the gates that lead into a region."""
        return self._entrances[region]

    def states_around(self, region: int) -> Ints:
        """Return the region's states and those of its exits, in rising order."""
        beyond = [self.gates[index].states for index in self.exits(region)]
        return np.sort(np.concatenate([self._members[region], *beyond]))

    def subtask(self, region: int, targets: Ints) -> TabularModel:
        """Return the POMDP over `states_around(region)` of reaching any of `targets` soonest."""
        states = self.states_around(region)
        inside, going = self.region[states] == region, ~np.isin(states, targets)
        part = self.among(states)
        moving, staying = sparse.diags(1.0 * going), sparse.diags(1.0 - going)
        return TabularModel(
            transition=[moving @ table + staying for table in part.transition],
            observation=part.observation,
            reward=(part.reward - STRAY_COST * ~inside[:, None]) * going[:, None],
            discount=part.discount,
            start=inside / inside.sum(),
        )

    @cached_property
    def _members(self) -> list[Ints]:
        order = np.argsort(self.region, kind="stable")
        return np.split(order, np.bincount(self.region).cumsum()[:-1])

    @cached_property
    def _exits(self) -> list[list[int]]:
        return self._by_region([gate.source for gate in self.gates])

    @cached_property
    def _entrances(self) -> list[list[int]]:
        return self._by_region([gate.destination for gate in self.gates])

    def _by_region(self, regions: list[int]) -> list[list[int]]:
        gates: list[list[int]] = [[] for _ in self._members]
        for index, region in enumerate(regions):
            gates[region].append(index)
        return gates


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
