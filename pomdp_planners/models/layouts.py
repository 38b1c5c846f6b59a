"""This module stores a user's states and observations as rows of numbers, and reads them back.

A layout is learnt from examples. A number takes one column; an array, tuple, list, dictionary or
object takes those of its parts. Anything else, such as a name, is stored as a code. So is a value
that lacks the examples' form, such as None in place of a tuple.
"""

from __future__ import annotations

import hashlib
import math
import pickle
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.models.calls import shown, stable_text
from pomdp_planners.numerics.arrays import Floats

CODES = 2**42  # codes lie between this and twice this, where particles' hashes still differ
NUMBERS = (int, float, np.bool_, np.integer, np.floating)


class Layout:
    """A `Layout` stores a value in `width` columns. This base has a code for every value.

    A code is a hash of the value's text, so a stored policy means the same in another process.
    """

    width = 1

    def __init__(self, place: str) -> None:
        self._place = place  # keeps a part's codes apart from those of the whole
        self._codes: dict[Any, float] = {}
        self._coded: dict[float, tuple[bool, Any]] = {}  # whether it is pickled, and the value

    def rows(self, values: Sequence[Any]) -> Floats:
        """Return n values as rows (n, width)."""
        if (rows := self._regular_rows(values)) is not None:
            return rows
        rows = np.empty((len(values), self.width))
        for row, value in zip(rows, values, strict=True):
            regular = self._regular_rows([value])
            row[:] = self._code(value) if regular is None else regular[0]
        return rows

    def values(self, rows: Floats) -> list[Any]:
        """Return new values for rows (n, width)."""
        if not self._coded:
            return self._regular_values(rows)
        firsts = rows[:, 0].tolist()
        regular = iter(self._regular_values(rows[[first not in self._coded for first in firsts]]))
        return [self._decoded(code) if code in self._coded else next(regular) for code in firsts]

    def source(self, first: int, scope: dict[str, Any]) -> str:
        """Return Numba's expression for the value in `row[first:]`. It may add names to `scope`.

        Raises:
            NotImplementedError: if compiled code cannot hold such a value.
        """
        raise NotImplementedError

    def _regular_rows(self, values: Sequence[Any]) -> Floats | None:
        """Return the rows, or None unless every value has the examples' form."""
        return None

    def _regular_values(self, rows: Floats) -> list[Any]:
        if len(rows):
            raise InputError(f"{rows[0, 0]:.0f} stands for no {self._place} that the model gave")
        return []

    def _code(self, value: Any) -> float:
        try:
            key = False, value
            code = self._codes.get(key)
        except TypeError:  # it has no hash, and so may be changed later
            key = True, _pickled(value, self._place)
            code = self._codes.get(key)
        if code is None:
            if value is not None and type(value).__eq__ is object.__eq__ and not _is_unique(value):
                raise InputError(f"{self._place} {shown(value)} needs __eq__ and __hash__")
            digest = hashlib.sha256(f"{self._place} {stable_text(value)}".encode()).digest()
            code = float(CODES + int.from_bytes(digest[:8], "big") % CODES)
            while self._coded.setdefault(code, key) != key:
                code += 1
            self._codes[key] = code
        return code

    def _decoded(self, code: float) -> Any:
        pickled, value = self._coded[code]
        return pickle.loads(value) if pickled else value


class _Names(Layout):
    """This stores values that have no regular form, such as names."""

    def _regular_rows(self, values: Sequence[Any]) -> Floats:
        return np.array([self._code(value) for value in values])[:, None]


class _Number(Layout):
    """This stores a number, which is given back as an `int` or a `bool` if the examples were."""

    def __init__(self, place: str, examples: Sequence[Any]) -> None:
        super().__init__(place)
        kinds = {np.asarray(example).dtype.kind for example in examples}
        self._kind: type = float if "f" in kinds else bool if kinds == {"b"} else int

    def source(self, first: int, scope: dict[str, Any]) -> str:
        return f"{self._kind.__name__}(row[{first}])"

    def _regular_rows(self, values: Sequence[Any]) -> Floats | None:
        if all(_is_number_type(kind) for kind in set(map(type, values))):
            return np.array(values, float)[:, None]
        return _numeric_rows(values, 1) if isinstance(values[0], np.ndarray) else None

    def _regular_values(self, rows: Floats) -> list[Any]:
        numbers: list[Any] = rows[:, 0].tolist()
        if self._kind is float:
            return numbers
        return [kept if (kept := self._kind(number)) == number else number for number in numbers]


class _Array(Layout):
    """This stores an array of numbers, which is given back in the examples' type if that fits."""

    def __init__(self, place: str, examples: Sequence[Any]) -> None:
        super().__init__(place)
        self._shape, self.width = examples[0].shape, examples[0].size
        self._kind = np.result_type(*{np.asarray(example).dtype for example in examples})

    def source(self, first: int, scope: dict[str, Any]) -> str:
        scope[f"kind{first}"] = self._kind.type
        return f"row[{first}:{first + self.width}].astype(kind{first}).reshape({self._shape})"

    def _regular_rows(self, values: Sequence[Any]) -> Floats | None:
        return _numeric_rows(values, self.width)

    def _regular_values(self, rows: Floats) -> list[Any]:
        narrow = rows.astype(self._kind)
        return list((narrow if (narrow == rows).all() else rows.copy()).reshape(-1, *self._shape))


class _Sequence(Layout):
    """This stores a tuple, named or not, or a list, part by part."""

    def __init__(self, place: str, examples: Sequence[Any]) -> None:
        super().__init__(place)
        self._kind, self._count = type(examples[0]), len(self._parts_of(examples[0]))
        columns = zip(*map(self._parts_of, examples), strict=True)
        self._parts = [layout_of(parts, f"{place}[{i}]") for i, parts in enumerate(columns)]
        self._firsts = np.cumsum([0, *(part.width for part in self._parts)]).tolist()
        self.width = self._firsts.pop()

    def source(self, first: int, scope: dict[str, Any]) -> str:
        if not issubclass(self._kind, tuple):
            raise NotImplementedError
        placed = zip(self._parts, self._firsts, strict=True)
        parts = "".join(f"{part.source(first + at, scope)}, " for part, at in placed)
        if not hasattr(self._kind, "_make"):
            return f"({parts})"
        scope[name := f"named{len(scope)}"] = self._kind
        return f"{name}({parts})"

    def _regular_rows(self, values: Sequence[Any]) -> Floats | None:
        if not all(map(self._fits, values)):
            return None
        columns = zip(self._parts, zip(*map(self._parts_of, values), strict=True), strict=True)
        return np.hstack([part.rows(column) for part, column in columns])

    def _regular_values(self, rows: Floats) -> list[Any]:
        placed = zip(self._parts, self._firsts, strict=True)
        columns = [part.values(rows[:, at : at + part.width]) for part, at in placed]
        return list(map(self._made, zip(*columns, strict=True)))

    def _fits(self, value: Any) -> bool:
        return _sequence_length(value) == self._count

    def _parts_of(self, value: Any) -> Sequence[Any]:
        return value

    def _made(self, parts: tuple[Any, ...]) -> Any:
        return getattr(self._kind, "_make", self._kind)(parts)


class _Fields(_Sequence):
    """This stores a dictionary's values, or an object's attributes."""

    def __init__(self, place: str, examples: Sequence[Any]) -> None:
        self._keys = set(_fields(examples[0]))
        self._order = sorted(self._keys, key=stable_text)
        super().__init__(place, examples)

    def _fits(self, value: Any) -> bool:
        return type(value) is self._kind and _fields(value).keys() == self._keys

    def _parts_of(self, value: Any) -> Sequence[Any]:
        fields = _fields(value)
        return [fields[key] for key in self._order]

    def _made(self, parts: tuple[Any, ...]) -> Any:
        fields = dict(zip(self._order, parts, strict=True))
        if self._kind is dict:
            return fields
        kind: Any = self._kind
        made = kind.__new__(kind)
        for name, part in fields.items():
            object.__setattr__(made, name, part)  # which a frozen dataclass allows too
        return made


def layout_of(examples: Sequence[Any], place: str) -> Layout:
    """Return the layout that suits the examples. `place` says what they are, such as "state"."""
    if arrays := [each for each in examples if isinstance(each, np.ndarray) and each.ndim]:
        size = max(array.size for array in arrays)
        fitting = [each for each in examples if _numeric_rows([each], size) is not None]
        if fitting and isinstance(fitting[0], np.ndarray) and fitting[0].ndim:
            return _Array(place, fitting)
    if lengths := set(map(_sequence_length, examples)) - {None}:
        sequences = [each for each in examples if _sequence_length(each) is not None]
        if len(lengths) == 1 and lengths != {0} and not isinstance(sequences[0], np.ndarray):
            return _Sequence(place, sequences)
    if records := [each for each in examples if _fields(each)]:
        if len({(type(each), frozenset(_fields(each))) for each in records}) == 1:
            return _Fields(place, records)
        return _Names(place)
    scalars = [each for each in examples if _is_number_type(type(each)) or _is_single(each)]
    return _Number(place, scalars) if scalars else _Names(place)


def _is_number_type(kind: type) -> bool:
    return issubclass(kind, NUMBERS) and not issubclass(kind, Enum)


def _is_single(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf"


def _is_unique(value: Any) -> bool:
    """Return whether a value that equals only itself is a constant, and so will recur."""
    return isinstance(value, Enum | type) or type(value) is object


def _numeric_rows(values: Sequence[Any], width: int) -> Floats | None:
    try:
        array = np.array(values)
    except ValueError:  # their shapes differ
        return None
    fits = array.dtype.kind in "biuf" and 0 < width == math.prod(array.shape[1:])
    return array.reshape(-1, width).astype(float, copy=False) if fits else None


def _sequence_length(value: Any) -> int | None:
    listed = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)
    return len(value) if listed else None


def _fields(value: Any) -> dict[Any, Any]:
    """Return a dictionary, or the attributes of an object that they wholly describe."""
    if type(value) is dict:
        return value
    if isinstance(value, Enum | type | str | tuple | list | dict | set | frozenset | np.ndarray):
        return {}
    if names := getattr(value, "__dataclass_fields__", None):
        return {name: getattr(value, name) for name in names}
    return {} if callable(value) else getattr(value, "__dict__", {})


def _pickled(value: Any, place: str) -> bytes:
    try:
        return pickle.dumps(value)
    except (TypeError, AttributeError, pickle.PicklingError) as error:
        raise InputError(f"{place} {shown(value)} can be neither hashed nor copied") from error
