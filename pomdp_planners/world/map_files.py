"""This module reads and writes maps as Nav2's map_server does: a YAML file beside an image."""

from __future__ import annotations

import logging
import os
import re
import unicodedata
import warnings
from pathlib import Path, PureWindowsPath

import numpy as np
from PIL import Image, UnidentifiedImageError

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading, replacing
from pomdp_planners.formats.text import write_text
from pomdp_planners.formats.yaml_files import (
    choice,
    flag,
    number,
    numbers,
    read_mapping,
    require_keys,
)
from pomdp_planners.numerics.arrays import Ints, Mask
from pomdp_planners.world.geometry import Pose
from pomdp_planners.world.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

logger = logging.getLogger(__name__)

REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
MODES = ("trinary", "scale", "raw")
UNKNOWN_GREY = 205
MAX_BYTES, MAX_PIXELS = 500_000_000, 64_000_000
FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")
PNG_DEPTH = 24  # the byte that holds the bits of a sample
# As YAML, C, Python and Microsoft's C print it.
NAN = re.compile(r"[-+]?(\.?nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)", re.IGNORECASE)


def load_map(path: str | Path, *, keep_unknown: bool = True) -> OccupancyGrid:
    """Read a map's YAML file and its image.

    Savers long wrote a `free_thresh` that turns their own unknown grey into free space. That grey
    stays unknown, with a warning, unless `keep_unknown` is false.
    """
    path = Path(path)
    entries = read_mapping(path)
    require_keys(entries, REQUIRED, f"{path}: a map")
    resolution, occupied, free = (
        number(entries[key], f"{path}: {key}")
        for key in ("resolution", "occupied_thresh", "free_thresh")
    )
    origin = _origin(entries["origin"], path)
    negate = flag(entries["negate"], f"{path}: negate")
    mode = choice(entries.get("mode", "trinary"), MODES, f"{path}: mode")
    if not 1e-4 <= resolution <= 100:
        raise InputError(f"{path}: resolution must be 0.0001 to 100 m a pixel, not {resolution:g}")
    if mode != "raw" and not 0 <= free <= occupied <= 1:
        raise InputError(
            f"{path}: needs 0 <= free_thresh <= occupied_thresh <= 1, not {free:g} and {occupied:g}"
        )

    image = _find_image(path, entries["image"])
    try:
        grey, transparent = _read_greys(image)
    except InputError as error:
        raise InputError(f"{path}: image {error}") from error
    cell_of = _cells_by_grey(mode, negate, free, occupied)
    lost = mode == "trinary" and not negate and cell_of[UNKNOWN_GREY] == FREE
    if keep_unknown and lost and (grey == UNKNOWN_GREY).any():
        logger.warning(
            f"{path}: free_thresh {free:g} would make the unknown grey ({UNKNOWN_GREY}) free "
            "space; keeping it unknown. free_thresh: 0.196 says the same."
        )
        cell_of[UNKNOWN_GREY] = UNKNOWN
    cells = cell_of[grey]
    cells[transparent] = UNKNOWN
    return OccupancyGrid(cells[::-1], resolution, origin)


def is_part_of_map(file: Path, path: Path) -> bool:
    """Say whether a file is the map's YAML file at `path`, or its image."""
    parts = path, _find_image(path, read_mapping(path).get("image"))
    return file.exists() and any(file.samefile(part) for part in parts)


def _origin(entry: object, path: Path) -> Pose:
    """Read an origin. `map_saver` has written a yaw of NaN for a map with no orientation."""
    if isinstance(entry, list) and len(entry) == 3 and NAN.fullmatch(str(entry[2]).strip()):
        logger.warning(f"{path}: the origin's yaw is {entry[2]}; taking it as 0")
        entry = [*entry[:2], "0"]
    return Pose(*numbers(entry, "x, y, yaw", f"{path}: origin"))


def _cells_by_grey(mode: str, negate: bool, free: float, occupied: float) -> Ints:
    """Return each grey's cell value (256,). Single precision makes thresholds fall as in Nav2."""
    grey = np.arange(256, dtype=np.float32)
    if mode == "raw":
        return np.where(grey <= OCCUPIED, grey, UNKNOWN).astype(np.int8)
    occupancy = grey / 255 if negate else 1 - grey / 255
    graded = np.floor((occupancy - free) / max(occupied - free, 1e-9) * 100 + 0.5)
    between = graded if mode == "scale" else UNKNOWN
    cases = [occupancy <= free, occupancy >= occupied]
    return np.select(cases, [FREE, OCCUPIED], between).astype(np.int8)


def _find_image(path: Path, entry: object) -> Path:
    if not isinstance(entry, str) or not entry.strip():
        raise InputError(f"{path}: image must be a file name")
    # macOS stores an accent apart from its letter, where an editor joins them.
    spellings = [entry, *(unicodedata.normalize(form, entry) for form in ("NFC", "NFD"))]
    for name in spellings:
        if os.path.exists(path.parent / name):
            return path.parent / name
    for name in spellings:
        if os.path.isfile(beside := path.parent / PureWindowsPath(name).name):  # either slash
            logger.warning(f"{path}: image {entry} does not exist; using {beside}")
            return beside
    raise InputError(f"{path}: image {entry} was not found, also not beside the YAML file")


def save_map(grid: OccupancyGrid, path: Path) -> None:
    """Write a map as a YAML file and a PNG of the same name, with each cell free or occupied."""
    image = path.with_suffix(".png")
    with replacing(image) as file:
        Image.fromarray(np.where(grid.free, 254, 0).astype(np.uint8)[::-1]).save(file, "PNG")
    place = f"image: {image.name}\nresolution: {grid.resolution}\norigin: {list(grid.origin)}\n"
    write_text(path, [place, "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"])


def _read_greys(path: Path) -> tuple[Ints, Mask]:
    """Return the levels from 0 to 255, and where the image is at all transparent, top row first."""
    with reading(path, MAX_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        head = file.peek(PNG_DEPTH + 1)
        try:
            with Image.open(file, formats=FORMATS) as image:
                if image.width * image.height > MAX_PIXELS:
                    raise Image.DecompressionBombError
                if image.format == "PNG":
                    _scale_transparent_colour(image, head[PNG_DEPTH])
                return _greys(image)
        except Image.DecompressionBombError as error:
            raise InputError(f"{path} has more than {MAX_PIXELS:,} pixels, the limit") from error
        except UnidentifiedImageError as error:
            raise InputError(f"{path} cannot be read: it is no PGM, PNG or BMP image") from error
        except (OSError, ValueError, SyntaxError) as error:
            raise InputError(f"{path} cannot be read: {error}") from error


def _greys(image: Image.Image) -> tuple[Ints, Mask]:
    if image.mode.startswith("I"):  # 16 bits
        deep = np.asarray(image).clip(0, 65535)
        return (deep // 257).astype(np.uint8), deep == image.info.get("transparency", -1)
    coloured = image.convert("RGBA")
    return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) < 255


def _scale_transparent_colour(image: Image.Image, depth: int) -> None:
    """Scale the colour of a PNG's tRNS chunk to 8 bits, as Pillow does only for the pixels."""
    if (colour := image.info.get("transparency")) is None:
        return
    if image.mode == "L" and colour < 2**depth:
        image.info["transparency"] = colour * 255 // (2**depth - 1)
    elif image.mode == "RGB" and depth == 16:
        image.info["transparency"] = tuple(part >> 8 for part in colour)
