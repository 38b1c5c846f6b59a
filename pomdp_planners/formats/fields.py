"""This module checks a stored policy's arrays and header, because compiled kernels trust them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pomdp_planners.errors import InputError
from pomdp_planners.numerics.arrays import Floats, Ints

Arrays = Mapping[str, NDArray[Any]]
Header = dict[str, Any]

LARGEST = 1e37  # sums of values must stay finite in single precision
LARGEST_INDEX = 2**31 - 1


class Fields:
    """`Fields` gives out a file's arrays after checking their type, shape and range.

    A shape is written as "K S" or "S 2". A letter takes the size at which it is first seen.
    """

    def __init__(self, arrays: Arrays, prefix: str = "", **sizes: int) -> None:
        self._arrays, self._prefix, self.sizes = arrays, prefix, sizes

    def within(self, prefix: str, **sizes: int) -> Fields:
        """Return the fields whose names begin with `prefix`, with sizes of their own."""
        return Fields(self._arrays, self._prefix + prefix, **sizes)

    def floats(
        self, name: str, shape: str | None, low: float = -LARGEST, high: float = LARGEST
    ) -> Floats:
        """Return an array of numbers from `low` to `high`. A shape of None allows any."""
        array = self._within(name, self._shaped(name, shape, "fiu"), low, high)
        return np.asarray(array, np.float32 if array.dtype == np.float32 else float, order="C")

    def ints(self, name: str, shape: str, below: int | str = LARGEST_INDEX, low: int = 0) -> Ints:
        """Return whole numbers from `low` to less than `below`, which may be a size's letter."""
        array = self._shaped(name, shape, "iub")
        self._within(name, array, low, (self.sizes[below] if isinstance(below, str) else below) - 1)
        return np.asarray(array, np.int32 if array.dtype == np.int32 else np.int64, order="C")

    def names(self, name: str, shape: str) -> list[str]:
        """Return an array of texts as a list."""
        return self._shaped(name, shape, "U").tolist()

    def unchecked(self) -> Arrays:
        """Return all the arrays under this prefix as they are, for a reader that checks its own."""
        names = (name for name in self._arrays if name.startswith(self._prefix))
        return {name.removeprefix(self._prefix): self._arrays[name] for name in names}

    def _shaped(self, name: str, shape: str | None, kinds: str) -> NDArray[Any]:
        array = self._arrays.get(name := self._prefix + name)
        if array is None:
            raise InputError(f"the array {name} is missing")
        if array.dtype.kind not in kinds and (array.size or array.dtype.kind != "f"):
            raise InputError(f"{name} cannot be of the type {array.dtype}")
        if shape is not None:
            wanted = [
                int(word) if word.isdecimal() else self.sizes.setdefault(word, size)
                for word, size in zip(shape.split(), array.shape, strict=False)
            ]
            if tuple(wanted) != array.shape or array.ndim != len(shape.split()):
                known = ", ".join(str(self.sizes.get(word, word)) for word in shape.split())
                raise InputError(f"{name} has the shape {array.shape}, not ({known})")
        return array

    def _within(self, name: str, array: NDArray[Any], low: float, high: float) -> NDArray[Any]:
        if array.size and not low <= float(array.min()) <= float(array.max()) <= high:
            raise InputError(f"{self._prefix}{name} must lie between {low:g} and {high:g}")
        return array


def note(header: Mapping[str, Any], name: str, kind: Any) -> Any:
    """Return a field of the JSON header, which must be of a type or a union of types."""
    if not isinstance(header[name], kind) or isinstance(header[name], bool):
        raise InputError(f"its header cannot have {str(header[name])[:40]} as {name}")
    return header[name]
