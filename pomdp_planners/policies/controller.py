"""This module holds stochastic finite-state controllers (Wray and Czuprynski 2021)."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pomdp_planners.beliefs.discrete import draw
from pomdp_planners.errors import InputError
from pomdp_planners.models.checks import ROW_TOLERANCE, as_numbers, check_size
from pomdp_planners.models.tabular import Tables, TabularModel
from pomdp_planners.numerics.arrays import Csr, Floats, Seed, as_csr
from pomdp_planners.numerics.kernels import int64, kernel
from pomdp_planners.policies.base import BeliefRun, Description
from pomdp_planners.policies.cross_product import CrossProduct
from pomdp_planners.policies.simulation import (
    Episodes,
    Simulator,
    TabularPolicy,
    act,
    check_tabular,
)

ACCURACY = 1e-10  # of the values, as a part of the largest reward


class Controller(TabularPolicy):
    """A `Controller` is a stochastic finite-state controller of N nodes, begun at the first.

    Args:
        actions: (N, A), each node's chance of each action.
        edges: (N, O, N), its chance of each next node after each observation. A circulant
            controller is given, and kept, as the first node's alone, (O, N): each other node's are
            those, turned by its own number.
    """

    def __init__(self, actions: ArrayLike, edges: ArrayLike) -> None:
        self.actions, self.edges = as_numbers(actions, "actions"), as_numbers(edges, "edges")
        if self.actions.ndim != 2 or self.edges.ndim not in (2, 3) or not self.actions.size:
            raise InputError("a controller needs actions (N, A), and edges (N, O, N) or (O, N)")
        self.circulant, self.observations = self.edges.ndim == 2, self.edges.shape[-2]
        if {self.edges.shape[-1], *self.edges.shape[:-2]} != {len(self)} or not self.edges.size:
            raise InputError(f"edges of the shape {self.edges.shape} do not fit {len(self)} nodes")
        for name, rows in (("actions", self.actions), ("edges", self.edges)):
            good = (rows.min(axis=-1) >= 0) & (np.abs(rows.sum(axis=-1) - 1) <= ROW_TOLERANCE)
            if not good.all():
                raise InputError(f"{name}{np.argwhere(~good)[0].tolist()} is no distribution")
        check_size("entries", len(self) ** 2 * self.observations)

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def parameters(self) -> int:
        """This is the number of free parameters, the size that Wray and Czuprynski (2021) give."""
        return sum(rows.size - rows[..., 0].size for rows in (self.actions, self.edges))

    @property
    def all_edges(self) -> Floats:
        """These are every node's edges (N, O, N), even if the controller is circulant."""
        return unrolled(self.edges)

    def values(self, model: TabularModel) -> Floats:
        """Return the value (N, S) of beginning at each node in each state."""
        self.check_fits(model)
        return CrossProduct(model, len(self)).values(self.actions, self.all_edges, ACCURACY)

    def start_value(self, model: TabularModel) -> float:
        """Return the exact value of the first node at the model's start belief."""
        self.check_fits(model)
        return self._start_value(model, lambda: None)

    def _start_value(self, model: TabularModel, between: Callable[[], None]) -> float:
        chain = CrossProduct(model, len(self), between)
        if not model._has_penalties:
            return float(chain.values(self.actions, self.all_edges, ACCURACY)[0] @ model.start)
        # The values' error grows with the largest reward, but pairs never visited count exactly 0.
        visits = chain.visits(self.actions, self.all_edges, ACCURACY)
        return float((visits * (self.actions @ model.reward.T)).sum())

    def choose(self, node: int, rng: np.random.Generator) -> int:
        """Draw the position of a node's action."""
        return _pick(self.actions[node], rng)

    def follow(self, node: int, observation: int, rng: np.random.Generator) -> int:
        """Draw the next node."""
        if self.circulant:
            return (node + _pick(self.edges[observation], rng)) % len(self)
        return _pick(self.edges[node, observation], rng)

    def start(
        self, model: TabularModel, belief: ArrayLike | None = None, *, seed: Seed = 0
    ) -> ControllerRun:
        self.check_fits(model)
        return ControllerRun(self, model, belief, seed)

    def check_fits(self, model: TabularModel) -> None:
        check_tabular(model)
        if (self.actions.shape[1], self.observations) != (model.actions, model.observations):
            raise InputError(
                f"the controller, for {self.actions.shape[1]} actions and {self.observations} "
                f"observations, does not fit a model of {model.actions} and {model.observations}"
            )

    def simulator(self, model: TabularModel, openings: sparse.csr_array) -> Simulator:
        rows = (self.actions, self.all_edges.reshape(-1, len(self)))
        actions, edges = (as_csr(sparse.csr_array(table)) for table in rows)
        return lambda episodes, rng: _simulate(model.tables, actions, edges, episodes, rng)

    def _describe(self) -> Description:
        kind = "circulant" if self.circulant else "general"
        text = f"A {kind} controller of {len(self)} nodes and {self.parameters} parameters."
        return text, {"parameters": self.parameters}


class ControllerRun(BeliefRun):
    """A `ControllerRun` acts on its `node` alone. It keeps `belief` for the caller."""

    def __init__(
        self, policy: Controller, model: TabularModel, belief: ArrayLike | None, seed: Seed
    ) -> None:
        super().__init__(policy, model, belief)
        self._rng, self.node = np.random.default_rng(seed), 0
        self._action = policy.choose(0, self._rng)

    def action(self) -> Hashable:
        return self.model.action_names[self._action]

    def observe(self, action: Any, observation: Any) -> None:
        super().observe(action, observation)
        seen = self.model.observation_names.index(observation)
        self.node = self._policy.follow(self.node, seen, self._rng)
        self._action = self._policy.choose(self.node, self._rng)


def unrolled(edges: Floats) -> Floats:
    """Return edges (N, O, N), given those or a circulant controller's first rows (O, N)."""
    if edges.ndim == 3:
        return edges
    nodes = np.arange(edges.shape[1])
    return np.ascontiguousarray(edges[:, nodes - nodes[:, None]].swapaxes(0, 1))


def circulant_projection(edges: Floats) -> Floats:
    """Return the first rows (O, N) of the nearest circulant matrices: the diagonals' means."""
    nodes = np.arange(len(edges))
    return edges[nodes[:, None], :, (nodes[:, None] + nodes) % len(nodes)].mean(axis=0).T


def _pick(chances: Floats, rng: np.random.Generator) -> int:
    return int(rng.choice(len(chances), p=chances / chances.sum()))


@kernel
def _simulate(
    tables: Tables, actions: Csr, edges: Csr, episodes: Episodes, rng: np.random.Generator
) -> None:
    for i in range(len(episodes.states)):
        node, scale = int64(0), 1.0
        for _ in range(episodes.horizon):
            if episodes.stop[episodes.states[i]]:
                break
            seen = act(tables, episodes, i, draw(actions, node, rng.random()), scale, rng)
            node = draw(edges, node * tables.observations + seen, rng.random())
            scale *= tables.discount
