"""This module turns alpha vectors into a policy graph, and a policy graph into alpha vectors."""

from __future__ import annotations

import heapq
from itertools import count

import numpy as np

from pomdp_planners.models.tabular import TabularModel
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph


def vectors_of(graph: PolicyGraph, model: TabularModel) -> AlphaVectorPolicy:
    """Return a vector for each node, in order. Acting on them is at least as good as the graph."""
    return AlphaVectorPolicy(graph.values(model), graph.actions)


def graph_of(policy: AlphaVectorPolicy, model: TabularModel) -> PolicyGraph:
    """Return a graph with a node for each vector that a run can reach, the start belief's first.

    A node's edges are those of the likeliest belief that leads to it. The graph forgets the rest of
    the belief, so it can be worth less than the vectors, unless they are optimal.
    """
    policy.check_fits(model)
    order, edges = count(), dict[int, list[int]]()
    openings = (model.openings[[row]].toarray()[0] for row in range(model.openings.shape[0]))
    waiting = [
        (-part.sum(), next(order), policy.best(part)[0], part / part.sum()) for part in openings
    ]
    heapq.heapify(waiting)
    queued = dict[int, float]()
    while waiting:
        weight, _, vector, belief = heapq.heappop(waiting)
        if vector in edges:
            continue
        action, edges[vector] = policy.actions[vector], [NO_EDGE] * model.observations
        predicted = belief @ model.transition[action]
        # A node also meets other beliefs, and with them observations that this one rules out.
        possible = np.full(model.states, 1 / model.states) @ model.transition[action]
        chances = predicted @ model.observation[action]
        for seen in np.flatnonzero(possible @ model.observation[action]).tolist():
            after = (predicted if chances[seen] else possible) * model.likelihood(action, seen)
            following = edges[vector][seen] = policy.best(after)[0]
            priority = weight * model.discount * chances[seen]
            if following not in edges and priority < queued.get(following, np.inf):
                queued[following] = priority
                heapq.heappush(waiting, (priority, next(order), following, after / after.sum()))
    nodes = np.full(len(policy) + 1, NO_EDGE)
    nodes[list(edges)] = np.arange(len(edges))
    return PolicyGraph(policy.actions[list(edges)], nodes[np.array(list(edges.values()))])
