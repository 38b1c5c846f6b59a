"""This module reads and writes text files as people save them, and parses their numbers."""

from __future__ import annotations

import codecs
import gzip
import logging
import math
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading, replacing
from pomdp_planners.numerics.arrays import Floats
from pomdp_planners.numerics.memory import check_memory

logger = logging.getLogger(__name__)

TEXT_COPIES = 3  # the bytes, the text, and the text with other line endings
GZIP = b"\x1f\x8b"
# A byte that is no UTF-8 is first kept as a lone surrogate, and then read as Windows-1252.
STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
STRAY_BEFORE_COMMENT = re.compile("^[^#\n]*?[\udc80-\udcff]", re.MULTILINE)
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w-]+)""")


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text, unpacked if it is gzipped, from any common encoding and line ending."""
    data = _unpacked(path, max_bytes)
    try:
        text, strays = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path}: is not a text file, or is cut off") from error
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (at := text.find("\0")) >= 0:
        raise InputError(f"{path}: is not a text file: line {line_at(text, at)} has a NUL")
    if strays:
        if found := STRAY_BEFORE_COMMENT.search(text):
            line = line_at(text, found.start())
            logger.warning(f"{path}, line {line}: is not UTF-8; reading it as Windows-1252")
        text = text.translate(STRAY)
    return text.replace("\N{NO-BREAK SPACE}", " ").lstrip("\ufeff").rstrip("\x1a")


def read_head(path: Path, size: int) -> str:
    """Return the text in a file's first bytes as `read_text` would, as far as it is text."""
    with reading(path) as file:
        data = file.read(size)
    try:
        if data.startswith(GZIP):
            data = zlib.decompressobj(wbits=31).decompress(data, size)
        text = data.decode(_wide_encoding(data) or "utf-8", "replace")
    except zlib.error:
        return ""
    return text.replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ").lstrip("\ufeff")


def line_at(text: str, position: int) -> int:
    """Return the number, from 1, of the line that holds a position in the text."""
    return text.count("\n", 0, position) + 1


def _unpacked(path: Path, max_bytes: int) -> bytes:
    with reading(path, max_bytes) as file:
        if not file.peek(2).startswith(GZIP):
            check_memory(TEXT_COPIES * path.stat().st_size, f"{path}: reading it")
            return file.read()
        try:
            with gzip.open(file) as source:
                if source.seek(max_bytes + 1) > max_bytes:  # measures it, and keeps nothing
                    raise InputError(f"{path}: is larger than {max_bytes:,} bytes, the limit")
                check_memory(TEXT_COPIES * source.tell(), f"{path}: reading it")
                source.rewind()
                return source.read()
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is a damaged gzip file: {error}") from error


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def _decode(data: bytes) -> tuple[str, bool]:
    """Return the text, and whether it holds stray bytes."""
    if wide := _wide_encoding(data):
        return data.decode(wide), False
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        if declared := XML_ENCODING.match(data):
            with suppress(LookupError, UnicodeError):
                return data.decode(declared[1].decode()), False
        return data.decode("utf-8", "surrogateescape"), True


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8, gzipped if the name ends in `.gz`."""
    packed = path.suffix.lower() == ".gz"
    with (
        replacing(path) as file,
        gzip.GzipFile("", "wb", 6, file, 0) if packed else nullcontext(file) as target,
    ):
        for piece in pieces:
            target.write(piece.encode())


def parse_number(word: str) -> float:
    """Return the number that a word spells, or NaN if it is none."""
    try:
        return float(word)
    except ValueError:
        return math.nan


def finite_numbers(words: Sequence[str], where: str) -> Floats:
    """Return the words as an array, or raise `InputError` for the first that is not finite."""
    values = np.fromiter(map(parse_number, words), float, len(words))
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"{where}: expected a number, not '{words[wrong[0]][:40]}'")
    return values


def whole_number(word: str, what: str, where: str, below: int = 10**9) -> int:
    """Return a word as an integer from 0 and under `below`, or raise `InputError` naming `what`."""
    if not word.isdecimal() or len(word) > 18:
        raise InputError(f"{where}: expected {what}, not '{word[:40]}'")
    if int(word) >= below:
        raise InputError(f"{where}: expected {what} below {below}, not {word}")
    return int(word)
