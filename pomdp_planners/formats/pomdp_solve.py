"""This module reads and writes pomdp-solve's alpha vectors (`.alpha`) and graphs (`.pg`)."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.text import finite_numbers, whole_number, write_text
from pomdp_planners.policies.alpha_vectors import AlphaVectorPolicy
from pomdp_planners.policies.graph import NO_EDGE, PolicyGraph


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
            NO_EDGE if word in ("-", "X") else whole_number(word, "a node", where, len(lines))
            for word in words[2:]
        ]
    return PolicyGraph(actions, edges)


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
