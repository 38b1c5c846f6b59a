"""This module puts an MDP policy over regions above a policy graph for each subtask.

It follows Algorithm 2 of Grady et al. (2015).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pomdp_planners.beliefs.particles import Particles, first_particles
from pomdp_planners.errors import ErrorCode, InputError, PlannerError
from pomdp_planners.models.generative import GenerativeModel
from pomdp_planners.models.regions import PartitionedModel
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.policies.base import Description
from pomdp_planners.policies.particle.graph import ParticleGraph
from pomdp_planners.policies.particle.runs import ParticlePolicy, ParticleRun, play_out

RUNS = 200  # for the value at the start


class SolvedWay(NamedTuple):
    """A `SolvedWay` is a subtask's graph, with its simulated mean `time` and `outcomes`.

    Those are the chances of ending in no region, and in each.
    """

    graph: ParticleGraph
    time: float
    outcomes: Floats


class RegionPolicy(ParticlePolicy):
    """A `RegionPolicy` chooses a subtask on entering each region, and follows its graph.

    `choices[goal, region]` is a position among the model's ways, or -1 if none leads there.
    """

    def __init__(self, solved: Mapping[str, SolvedWay], choices: Ints) -> None:
        self.solved, self.choices = dict(solved), choices
        self._firsts: dict[str, Particles] = {}

    def __len__(self) -> int:
        return sum(len(way.graph) for way in self.solved.values())

    def check_fits(self, model: object) -> PartitionedModel:
        chosen = self.choices[self.choices >= 0]
        if (
            not isinstance(model, PartitionedModel)
            or not self.solved.keys() <= model.subtasks.keys()
            or self.choices.shape != (model.regions + 1,) * 2
            or self.choices.max() >= len(model.ways)
            or any(model.ways[i].subtask not in self.solved for i in chosen)
        ):
            raise InputError("the policy is for the subtasks of another model")
        for name, way in self.solved.items():
            way.graph.check_fits(model.subtasks[name])
        for each in model.ways:
            solved = self.solved.get(each.subtask)
            if solved and len(solved.outcomes) != len(each.regions) + 1:
                raise InputError("a subtask's outcomes are not those of its regions")
        for (_, region), choice in np.ndenumerate(self.choices):
            if choice >= 0 and model.ways[choice].source != region:
                raise InputError(f"the way chosen for region {region} begins in another")
        return model

    def start_value(self, model: object) -> float:
        """Estimate the value at the start by simulating whole episodes."""
        ends = play_out(self.check_fits(model), self, RUNS, np.random.default_rng(0))
        return float(ends.discounted.mean())

    def run_from(
        self, model: GenerativeModel, first: Particles, rng: np.random.Generator, usual: bool = True
    ) -> ParticleRun:
        assert isinstance(model, PartitionedModel)
        if not usual:
            raise InputError("a policy over regions begins in its model's first region")
        if self.choices[model.goal, model.origin] < 0:
            message = "no chain of solved subtasks leads to the goal; finish the solve"
            raise PlannerError(message, ErrorCode.GOAL_UNREACHABLE)
        return _Run(self, model, first, rng)

    def run_of(self, model: PartitionedModel, name: str, rng: np.random.Generator) -> ParticleRun:
        """Begin a run of the named subtask, anywhere in its region, whatever came before."""
        graph, subtask = self.solved[name].graph, model.subtasks[name]
        if name not in self._firsts:
            self._firsts[name] = first_particles(subtask, graph.particles, np.random.default_rng(0))
        return graph.run_from(subtask, self._firsts[name], rng)

    def arrays(self) -> dict[str, Any]:
        """Return the arrays that a policy file holds of it, by name."""
        arrays = {"subtasks": np.array(list(self.solved), str), "choices": self.choices}
        for number, (graph, time, outcomes) in enumerate(self.solved.values()):
            own = graph.arrays() | {"time": np.array(time), "outcomes": outcomes}
            arrays |= {f"{number}.{name}": array for name, array in own.items()}
        return arrays

    def _describe(self) -> Description:
        return f"A policy of {len(self.solved)} subtasks, with {len(self)} nodes in all.", {}


class _Run(ParticleRun):
    """This run's own `belief` is over the whole model, and is not needed in order to act."""

    def __init__(
        self,
        policy: RegionPolicy,
        model: PartitionedModel,
        first: Particles,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(model, first, policy.particles, rng)
        self._policy, self._whole = policy, model
        self._enter(model.origin)

    def choice(self) -> int:
        return self._inner.choice()

    def take(self, action: int, observation: Floats) -> None:
        super().take(action, observation)
        region, way = int(observation[-1]), self._way
        if not 0 <= region <= self._whole.regions:
            raise InputError(f"region {region} is not among the model's {self._whole.regions}")
        if region not in (0, way.source) and self._policy.choices[self._whole.goal, region] >= 0:
            self._enter(region)
            return
        local = observation.copy()
        local[-1] = way.regions.index(region) + 1 if region in way.regions else 0
        self._inner.take(action, local)

    def _enter(self, region: int) -> None:
        model = self._whole
        self._way = model.ways[self._policy.choices[model.goal, region]]
        self._inner = self._policy.run_of(model, self._way.subtask, self._rng)
