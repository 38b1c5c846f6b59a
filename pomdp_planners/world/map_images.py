"""This module reads a map's image as grey levels."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading
from pomdp_planners.numerics.arrays import Ints, Mask

MAX_BYTES, MAX_PIXELS = 500_000_000, 64_000_000
FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")
PNG_DEPTH = 24  # the byte that holds the bits of a sample


def read_greys(path: Path) -> tuple[Ints, Mask]:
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
