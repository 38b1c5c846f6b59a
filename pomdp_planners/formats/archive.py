"""This module reads and writes a policy's container: a `.npz` of arrays and JSON, no pickle.

Its arrays and its header are checked as they are taken out, because compiled kernels trust them.
"""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading, replacing
from pomdp_planners.numerics.arrays import Floats, Ints
from pomdp_planners.numerics.memory import NoMemoryError, check_memory

FORMAT, VERSION = "pomdp_planners policy", 1
MAX_BYTES, MAX_HEADER = 4_000_000_000, 50_000_000
SMALL, MAX_EXPANSION = 100_000_000, 100  # a file may unpack to the first, or by the second
# What zipfile, NumPy and json raise on bytes that are not theirs.
UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError, TokenError)
Arrays = Mapping[str, NDArray[Any]]
Header = dict[str, Any]

LARGEST = 1e37  # sums of values must stay finite in single precision
LARGEST_INDEX = 2**31 - 1


def write_archive(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Write the whole file or none of it. The header needs a `kind` and a `fingerprint`."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read_archive(path: Path) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays. The zip format's checksums reveal damage."""
    with reading(path, MAX_BYTES) as file, reporting_damage(path, "is not a policy file, or is"):
        arrays = _unpack(file, path.stat().st_size)
        if (text := arrays.pop("header")).nbytes > MAX_HEADER:
            raise InputError(f"its header is larger than {MAX_HEADER:,} bytes, the limit")
        header = json.loads(text.tobytes(), parse_float=_finite, parse_constant=_finite)
        if header["format"] != FORMAT or note(header, "version", int) < 1:
            raise InputError("it is of another format")
    if (version := header["version"]) > VERSION:
        raise InputError(f"{path}: has format version {version}; this release reads {VERSION}")
    return header, arrays


@contextmanager
def reporting_damage(path: str | Path, verdict: str = "is") -> Iterator[None]:
    """Report a missing or misshapen field, met while building a policy, as damage to its file."""
    try:
        yield
    except NoMemoryError as error:
        raise NoMemoryError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path}: {verdict} damaged: it lacks {error}") from error
    except (IndexError, OverflowError, TypeError, ValueError, *UNREADABLE) as error:
        raise InputError(f"{path}: {verdict} damaged: {error}") from error


def _unpack(file: BinaryIO, size: int) -> dict[str, NDArray[Any]]:
    limit = min(max(SMALL, MAX_EXPANSION * size), MAX_BYTES)
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if (unpacked := sum(member.file_size for member in members)) > limit:
            raise InputError(f"it unpacks to more than {limit:,} bytes, the limit for its size")
        check_memory(2 * unpacked, "reading this policy")  # the policy copies its arrays
        return {m.filename.removesuffix(".npy"): _array(archive, m) for m in members}


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """Read a member after checking its size: NumPy would make room for any shape that it claims."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{member.filename} is packed by an unknown method")
    with archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise InputError(f"{member.filename} is no plain array")
        shape, _, dtype = npy.read_array_header_1_0(stream)
        exact = stream.tell() + math.prod(shape) * dtype.itemsize == member.file_size
        if not (exact and dtype.itemsize) or max(shape, default=0) > max(member.file_size, 10**6):
            raise InputError(f"{member.filename} does not hold the shape {shape} that it claims")
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)


def _finite(word: str) -> float:
    if not math.isfinite(value := float(word)):
        raise InputError(f"its header holds {word[:40]}")
    return value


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
