"""This module holds the names of a model's states, actions or observations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

from pomdp_planners.errors import InputError, suggest


class Labels:
    """These are distinct hashable values in order, or the numbers from 0 if none are given."""

    def __init__(self, kind: str, count: int, given: Iterable[Hashable] | None = None) -> None:
        self._kind = kind
        self._labels: Sequence[Any] = range(count) if given is None else tuple(given)
        if len(self._labels) != count:
            raise InputError(f"there are {len(self._labels)} names for {count} {kind}s")
        if given is not None and len(set(self._labels)) != count:
            twice = Counter(self._labels).most_common(1)[0][0]
            raise InputError(f"two {kind}s have the name {twice!r}")

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels)

    def __getitem__(self, position: int) -> Any:
        return self._labels[position]

    def __repr__(self) -> str:
        return repr(self._labels)

    def index(self, label: Hashable) -> int:
        """Return a label's position. If no label is a number, a number is its own position."""
        if not isinstance(self._labels, range) and label in self._positions:
            return self._positions[label]
        if isinstance(label, Integral) and self._takes_positions:
            if 0 <= int(label) < len(self):
                return int(label)
            raise InputError(f"{self._kind} {label} is not among the model's {len(self)}")
        raise InputError(f"unknown {self._kind} {label!r}; {suggest(str(label), map(str, self))}")

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self._labels)}

    @cached_property
    def _takes_positions(self) -> bool:
        labels = self._labels
        return isinstance(labels, range) or not any(isinstance(x, Integral) for x in labels)
