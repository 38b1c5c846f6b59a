"""This module reads and writes pomdp-solve's alpha vectors (`.alpha`) and graphs (`.pg`)."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.text import finite_numbers, whole_number, write_text
from pomdp_planners.models.checks import LIMITS
from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph

logger = logging.getLogger(__name__)

UNCONVERGED = (
    "Unless pomdp-solve converged, a graph's edges name the nodes of the epoch before: "
    "use the .alpha file of the same run"
)
RUNS, STEPS = 5, 12  # along which a graph is tested
GAIN = 1e-3  # of the rewards' range; a converged graph leaves far less


def read_alpha(text: str, path: Path) -> AlphaVectorPolicy:
    """Read vectors, each of which is a line with its action and then a line with its entries."""
    lines, actions, vectors = _lines(text, path), [], []
    for where, words in lines:
        actions.append(whole_number(" ".join(words), "an action's number", where))
        where, words = next(lines, (where, []))
        if not words:
            raise InputError(f"{where}: the file ends where a vector should follow")
        vectors.append(finite_numbers(words, where))
        if len(words) != len(vectors[0]):
            raise InputError(f"{where}: has {len(words)} numbers; the first has {len(vectors[0])}")
    return AlphaVectorPolicy(np.array(vectors), actions)


def write_alpha(policy: AlphaVectorPolicy, path: Path) -> None:
    """Write each vector over all the states, under a line with its action."""
    rows = zip(policy.actions, policy.vectors, strict=True)
    write_text(path, (f"{a}\n{' '.join(map(repr, vector.tolist()))}\n\n" for a, vector in rows))


def read_graph(text: str, path: Path) -> PolicyGraph:
    """Read a graph. A line has a node, its action, and each observation's next node, `-` or `X`."""
    lines = list(_lines(text, path))
    actions, edges = np.full(len(lines), -1), [[NO_EDGE]] * len(lines)
    for where, words in lines:
        if len(words) < 3 or len(words) != len(lines[0][1]):
            raise InputError(f"{where}: needs a node, an action and an edge for each observation")
        node = whole_number(words[0], "a node", where, len(lines))
        if actions[node] >= 0:
            raise InputError(f"{where}: node {node} is given twice")
        actions[node] = whole_number(words[1], "an action's number", where)
        edges[node] = [
            NO_EDGE if word in ("-", "X") else whole_number(word, "a node", where)
            for word in words[2:]
        ]
        if (last := max(edges[node])) >= len(lines):
            cause = f"expected a node below {len(lines)}, not {last}"
            raise InputError(f"{where}: {cause}. {UNCONVERGED}")
    return PolicyGraph(actions, edges)


def check_converged(graph: PolicyGraph, model: TabularModel, path: Path) -> None:
    """Warn of a graph that cannot be a converged one, which the file itself does not say.

    A converged graph is optimal, so at no belief can a Bellman backup improve on its node.
    """
    if model.discount == 1 and not model.horizon:
        logger.warning(f"{path}: the model has no discount. {UNCONVERGED}")
    elif len(graph) * model.states <= LIMITS["entries"]:
        gain = _largest_gain(graph, model)
        if gain > GAIN * np.ptp(model.reward) + 1e-6 * np.abs(model.reward).max():
            cause = f"is not optimal: looking one step ahead gains up to {gain:.3g}"
            logger.warning(f"{path}: {cause}. {UNCONVERGED}")


def _largest_gain(graph: PolicyGraph, model: TabularModel) -> float:
    """Return the most that a backup gains over the graph's node, on a few of its runs."""
    values, rng, largest = graph.values(model), np.random.default_rng(0), 0.0
    openings = model.openings.sum(axis=1)
    for first in rng.choice(len(openings), RUNS, p=openings):
        belief = model.openings[[first]].toarray()[0] / openings[first]
        node = int((values @ belief).argmax())
        for _ in range(STEPS):
            largest = max(largest, _backup(values, model, belief) - values[node] @ belief)
            action = graph.actions[node]
            predicted = belief @ model.transition[action]
            seen = rng.choice(model.observations, p=predicted @ model.observation[action])
            belief = predicted * model.likelihood(action, seen)
            belief /= belief.sum()
            node = node if graph.edges[node, seen] == NO_EDGE else graph.edges[node, seen]
    return largest


def _backup(values: Floats, model: TabularModel, belief: Floats) -> float:
    """Return a belief's value if any action may come first, and then any node (N, S)."""
    futures = []
    for moves, sensor in zip(model.transition, model.observation, strict=True):
        states = np.flatnonzero(predicted := belief @ moves)
        by_observation = sensor[states].T @ (values[:, states] * predicted[states]).T
        futures.append(by_observation.max(axis=1).sum())
    return float((belief @ model.reward + model.discount * np.array(futures)).max())


def write_graph(graph: PolicyGraph, path: Path) -> None:
    """Write a line for each node, with `-` for an observation that has no edge."""
    rows = (
        " ".join("-" if to == NO_EDGE else str(to) for to in row) for row in graph.edges.tolist()
    )
    write_text(path, (f"{n} {graph.actions[n]}  {row}\n" for n, row in enumerate(rows)))


def _lines(text: str, path: Path) -> Iterator[tuple[str, list[str]]]:
    empty = True
    for number, line in enumerate(text.split("\n"), 1):
        if words := line.partition("#")[0].split():
            empty = False
            yield f"{path}, line {number}", words
    if empty:
        raise InputError(f"{path}, line 1: the file is empty")
