"""This module limits how much of a bag is unpacked or held in memory, which rosbags does not."""

from __future__ import annotations

from pathlib import Path

from lz4.frame import LZ4FrameDecompressor
from rosbags.rosbag2 import storage_mcap
from rosbags.rosbag2.reader import zstd

from pomdp_planners.errors import InputError
from pomdp_planners.formats.disk import reading
from pomdp_planners.formats.yaml_files import read_yaml

MAX_METADATA = 16_000_000
MAX_RECORD = 256_000_000  # a message or a chunk of them, unpacked
MAX_DECODED = 16_000_000  # a scan, odometry or transforms
SMALL, MAX_EXPANSION = 1_000_000_000, 200  # a file may unpack to so many bytes, or by this factor
PIECE = 1 << 20
UNPACKERS = {"zstd": zstd.ZstdDecompressor, "lz4": LZ4FrameDecompressor}


def check_files(path: Path) -> None:
    """Refuse a bag that unpacks to too much, or that has a pipe, which might never end."""
    if not path.is_dir():
        with reading(path):
            return
    for file in path.iterdir():
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise InputError(f"{file}: is a pipe or a device, not a file")
    read_yaml(path / "metadata.yaml", MAX_METADATA)
    for file in path.glob("*.zstd"):
        limit = max(SMALL, MAX_EXPANSION * file.stat().st_size)
        with zstd.open(file) as packed:
            if packed.seek(limit + 1) > limit:  # measures it, and keeps nothing
                raise InputError(f"{file} unpacks to more than {limit:,} bytes, the limit")


def unpacked(compression: str, data: bytes) -> bytes:
    """Decompress a chunk or a message. If it is cut short, return what there is."""
    pieces, size, unpacker = [], 0, UNPACKERS[compression]()
    while piece := unpacker.decompress(data, PIECE):
        pieces.append(piece)
        if (size := size + len(piece)) > MAX_RECORD:
            raise InputError(f"a record unpacks to more than {MAX_RECORD:,} bytes, the limit")
        data = b""
        if unpacker.eof:  # another frame may follow
            data, unpacker = unpacker.unused_data or b"", UNPACKERS[compression]()
    return b"".join(pieces)


storage_mcap.DECOMPRESSORS.update(
    zstd=lambda data, _: unpacked("zstd", data), lz4=lambda data, _: unpacked("lz4", data)
)
