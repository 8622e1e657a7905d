"""What the readers of all kinds of bag files have in common."""

import bz2
import struct
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC: bytes = b"\x28\xb5\x2f\xfd"

# What a parser or a decompressor raises on bytes that are not what they should be.
DAMAGE: tuple[type[Exception], ...] = (
    struct.error,
    ValueError,
    LookupError,
    EOFError,
    OSError,
    RuntimeError,
    OverflowError,
    zstd.ZstdError,
)


@dataclass(frozen=True)
class Topic:
    name: str
    message_type: str  # As ROS 2 spells it: sensor_msgs/msg/Imu.
    count: int
    serialization: str  # "ros1" or "cdr".
    ros1_definition: str = ""


class Message(NamedTuple):
    data: bytes
    share_of_file: float


class BagFile(ABC):
    """One file of a bag. `damage` says why a part of it cannot be read, once that is known."""

    def __init__(self, path: Path) -> None:
        self.path: Path = path
        self.size: int = path.stat().st_size
        self.topics: list[Topic] = []
        self.damage: str = ""

    @abstractmethod
    def messages(self, topic: str) -> Iterator[Message]:
        """Streams one topic. Each call has its own place in the file, so no topic is kept waiting in memory."""

    def note_damage(self, cause: str) -> None:
        self.damage = self.damage or cause


def decompress(compression: str, data: bytes) -> bytes:
    """Of data that is cut short, it gives the blocks that are whole."""
    if compression in ("", "none"):
        return data
    if compression == "bz2":
        return bz2.BZ2Decompressor().decompress(data)
    if compression == "lz4":
        return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data))
    if compression == "zstd":
        return zstd.ZstdDecompressor().decompress(data)
    raise ValueError(f"the compression {compression!r} is not supported")


def decompress_file(source: Path, target: Path) -> bool:
    """Returns whether the zstd file was whole."""
    try:
        with zstd.open(source) as packed, target.open("wb") as plain:
            while block := packed.read1(1 << 20):
                plain.write(block)
    except (EOFError, zstd.ZstdError):
        return False
    return True
