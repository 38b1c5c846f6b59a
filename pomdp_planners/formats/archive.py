"""The container of every stored policy: a NumPy `.npz` of arrays and one JSON header; no pickle."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pomdp_planners.errors import InputError
from pomdp_planners.formats.text import replacing

FORMAT, VERSION = "pomdp_planners policy", 1
MAX_BYTES = 4_000_000_000

Arrays = Mapping[str, NDArray[Any]]


def write_archive(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    """Write the whole file or none of it. The header needs a `kind` and a `fingerprint`."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read_archive(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays. The zip format's checksums reveal damage."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it holds more than {MAX_BYTES:,} bytes, the limit")
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
        with np.load(path, allow_pickle=False) as members:
            arrays = dict(members)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise ValueError("it is of another format")
        version = int(header["version"])
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        AttributeError,
        EOFError,
        KeyError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: is not a policy file, or is damaged: {error}") from error
    if version > VERSION:
        raise InputError(f"{path}: has format version {version}; this release reads {VERSION}")
    return header, arrays


def read_kind(path: Path, kind: str) -> tuple[dict[str, Any], Arrays]:
    """The same, refusing a policy of any other kind."""
    header, arrays = read_archive(path)
    if header.get("kind") != kind:
        raise InputError(f"{path}: holds a policy of kind '{header.get('kind')}', not '{kind}'")
    return header, arrays


@contextmanager
def reporting_damage(path: str | Path) -> Iterator[None]:
    """Around building a policy from a header and arrays that may lack or misshape a field."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged: {error}") from error
