"""This module limits how much of a bag is unpacked or held in memory, which rosbags does not."""

from __future__ import annotations

from pathlib import Path

from lz4.frame import LZ4FrameDecompressor
from rosbags.rosbag2 import storage_mcap
from rosbags.rosbag2.reader import zstd

from pomdp_planners.errors import InputError

MAX_METADATA = 16_000_000
MAX_RECORD = 256_000_000  # a message or a chunk of them, unpacked
MAX_DECODED = 16_000_000  # a scan, odometry or transforms
SMALL, MAX_EXPANSION = 1_000_000_000, 200  # a file may unpack to so many bytes, or by this factor
PIECE = 1 << 20
ZSTD = b"\x28\xb5\x2f\xfd"  # how a frame begins; a message in CDR begins with 0
UNPACKERS = {"zstd": zstd.ZstdDecompressor, "lz4": LZ4FrameDecompressor}


def unpack_file(path: Path, to: Path) -> None:
    """Decompress a storage file. If it is cut short, what there is has been written."""
    limit = max(SMALL, MAX_EXPANSION * path.stat().st_size)
    with zstd.open(path) as packed, to.open("wb") as plain:
        while piece := packed.read1(PIECE):
            if plain.tell() + len(piece) > limit:
                raise InputError(f"{path} unpacks to more than {limit:,} bytes, the limit")
            plain.write(piece)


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
