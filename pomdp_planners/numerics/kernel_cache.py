"""This module keeps compiled kernels on disk under a digest of all that went into them.

Numba's own cache looks only at a function's file. But machine code also holds the functions that
it calls, the constants that it reads and the order of its named tuples' fields, from any file.
"""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.sigutils import normalize_signature
from numba.extending import is_jitted

# Numba has its own code for these, and checks its own version.
LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}
PLAIN = (bool, int, float, complex, str, bytes, type(None), Enum, np.generic, np.dtype, types.Type)


class KernelCache(FunctionCache):
    """This is Numba's cache of one kernel, in Numba's place for it, under other file names.

    An outdated file is thus never opened. The digest is of the code in memory, so a process that
    outlives an update cannot pass its old code off as the new.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        self._function, _, tail = self._impl.filename_base.rpartition("-")
        self._python = tail.partition(".")[2]  # what comes before it is the function's line

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        current = self._choose_file(sig)
        super().save_overload(sig, data)
        if "<" in self._dispatcher.py_func.__qualname__:  # closures and lambdas share their names
            return
        for file in Path(self.cache_path).glob(f"{self._function}-*.{self._python}.*nb[ic]"):
            if not file.name.startswith(current):
                with suppress(OSError):
                    file.unlink()

    def _choose_file(self, signature: Any) -> str:
        """Turn to the index for a signature. Return how the names of all current files begin."""
        current = f"{self._function}-{_digest(_Ingredients().of(self._dispatcher))}"
        layout = _digest(_layouts(*normalize_signature(signature)[0]))
        name = f"{current}-{layout}.{self._python}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, source_stamp=current)
        return current


class _Ingredients:
    """This describes a value and all that it refers to, alike in every process."""

    def __init__(self) -> None:
        self._seen: dict[int, int] = {}

    def of(self, value: Any, attributes: tuple[str, ...] = ()) -> Iterator[object]:
        """Yield the description. Of a module, only the `attributes` count."""
        if isinstance(value, PLAIN):
            yield value
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
        elif isinstance(value, tuple):
            yield len(value), getattr(value, "_fields", None)
            for item in value:
                yield from self.of(item)
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
            yield from self.of(value.co_consts)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if not _is_library(value.__name__):
                for name in filter(vars(value).__contains__, attributes):
                    others = tuple(each for each in attributes if each != name)
                    yield from self.of(vars(value)[name], others)
        elif not callable(value):
            yield type(value).__name__
        elif id(value) in self._seen:
            yield self._seen[id(value)]
        else:
            self._seen[id(value)] = len(self._seen)
            yield from self._of_callable(value)

    def _of_callable(self, value: Any) -> Iterator[object]:
        if is_jitted(value):
            for option in sorted(value.targetoptions.items()):
                yield from self.of(option)
            yield from self._of_function(value.py_func)
            return
        value = inspect.unwrap(value)  # an intrinsic wraps its definition
        module = getattr(value, "__module__", None) or "builtins"
        yield module, getattr(value, "__name__", None)
        if hasattr(value, "_field_defaults"):
            yield from self.of((value._fields, *value._field_defaults.items()))
        elif not _is_library(module):  # its models and overloads stand beside it, unnamed
            yield _source_of(module)
            if isinstance(value, FunctionType):
                yield from self._of_function(value)

    def _of_function(self, function: FunctionType) -> Iterator[object]:
        names = tuple(dict.fromkeys(_names_in(function.__code__)))
        yield from self.of((function.__code__, function.__defaults__))
        for cell in function.__closure__ or ():
            yield from self.of(cell.cell_contents, names)
        for name in filter(function.__globals__.__contains__, names):
            yield name
            yield from self.of(function.__globals__[name], names)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in LIBRARIES


@cache
def _source_of(module: str) -> bytes:
    with suppress(KeyError, TypeError, OSError):  # it has no file
        return hashlib.sha256(Path(inspect.getfile(sys.modules[module])).read_bytes()).digest()
    return b""


def _layouts(*kinds: Any) -> Iterator[object]:
    """Yield the named tuples among some types. To Numba, their fields' names make no difference."""
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            yield kind.instance_class.__module__, kind.instance_class.__qualname__, kind.fields
        if isinstance(kind, types.BaseTuple):
            yield from _layouts(*kind.types)
        elif isinstance(kind, types.FunctionType):
            yield from _layouts(kind.signature.return_type, *kind.signature.args)
        elif isinstance(kind, types.List | types.ListType):
            yield from _layouts(kind.dtype)
        elif isinstance(kind, types.Optional):
            yield from _layouts(kind.type)


def _digest(parts: Iterator[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:16]
