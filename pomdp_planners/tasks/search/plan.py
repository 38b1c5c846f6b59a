"""This module holds a solved search, with all that it takes to run it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pomdp_planners.errors import InputError, suggest
from pomdp_planners.models.labels import Labels
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.controller import Controller
from pomdp_planners.tasks.search import patrol_model
from pomdp_planners.tasks.search.model import OBSERVATIONS, SearchOptions
from pomdp_planners.tasks.search.visibility import Visibility

BY_VIEWS = ("online", "rate")  # the others choose pieces of rooms
POLICIES = (*BY_VIEWS, "perseus", "controller", "circulant", "greedy", "tour")


@dataclass(frozen=True, eq=False)
class SearchPlan:
    """A `SearchPlan` has no `policy` if it needs no solving. `seconds` is as in `Visits`."""

    map_fingerprint: str
    visibility: Visibility
    options: SearchOptions
    prior: Floats
    seconds: Floats
    name: str
    policy: AlphaVectorPolicy | Controller | None
    expected_seconds: float | None
    patrol: bool = False  # its policy is for the patrol's model

    @property
    def observations(self) -> tuple[str, ...]:
        """These are the names of what its policy observes."""
        return patrol_model.OBSERVATIONS if self.patrol else OBSERVATIONS

    @cached_property
    def round_seconds(self) -> float:
        """This is roughly how long a round of all rooms takes."""
        return float(self.seconds[:-1].mean(axis=0).sum())

    def _describe(self) -> Description:
        rooms = len(self.visibility.floor.names)
        job = "patrol" if self.patrol else "search"
        text = f"A {job} of {rooms} rooms, by the policy {self.name}."
        return text, {"fingerprint": self.map_fingerprint, "rooms": rooms}

    def _figure(self, name: str, model: None) -> Any:
        """Draw the policy that chooses rooms, with the rooms' names for its actions."""
        from pomdp_planners.plots.figures import figure_of  # these need matplotlib
        from pomdp_planners.plots.policies import Names

        if self.policy is None:
            raise InputError(f"{name}: a search by {self.name} has no policy to draw")
        rooms = [f"{n}: {room}" for n, room in enumerate(self.visibility.floor.piece_names)]
        seen = Labels("observation", len(OBSERVATIONS), self.observations)
        return figure_of(self.policy, name, Names(Labels("action", len(rooms), rooms), seen))


def policy_name(name: str, default: str = "perseus") -> str:
    """Return a policy's checked name; for an empty one, the default."""
    if name and name not in POLICIES:
        raise InputError(f"unknown search policy '{name}'; {suggest(name, POLICIES)}")
    return name or default
