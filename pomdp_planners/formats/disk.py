"""This module opens files: only regular ones, within a limit, and written whole or not at all."""

from __future__ import annotations

import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

from pomdp_planners.errors import InputError, suggest


def suffix_of(path: Path) -> str:
    """Return the suffix in lower case, looking past `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def named_file(name: str, built_in: Iterable[str]) -> Path:
    """Return a name as a path. If it is no file and looks like none, it is a misspelt built-in."""
    path = Path(os.path.expanduser(name))
    if not os.path.exists(path) and not path.suffix and len(path.parts) < 2:
        raise InputError(f"'{name}' is neither a file nor a built-in; {suggest(name, built_in)}")
    return path


@contextmanager
def reading(path: Path, max_bytes: int | None = None) -> Iterator[BufferedReader]:
    """Open a file to read. A pipe or a device is refused, since it may never answer or end."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: cannot be read: {_no_file(path)}")
        if max_bytes is not None and status.st_size > max_bytes:
            raise InputError(f"{path}: is larger than {max_bytes:,} bytes, the limit")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def check_place(path: Path) -> None:
    """Refuse a path that plainly cannot be written."""
    if os.path.exists(path) and not path.is_file():
        raise InputError(f"{path}: cannot be written: {_no_file(path)}")
    folder = next(up for up in path.absolute().parents if os.path.exists(up))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written: {folder} is no folder that you may write in")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file to write to, which takes the place of `path` only once it is complete."""
    check_place(path)
    partial = path.parent / f".{path.name}.{uuid.uuid4().hex}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def _no_file(path: Path) -> str:
    return "it is a folder" if path.is_dir() else "it is a pipe or a device, not a file"
