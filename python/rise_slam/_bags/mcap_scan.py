"""MCAP files that rosbags refuses, read from front to back: truncated ones, and those converted from ROS 1."""

import struct
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.typesys.msg import normalize_msgtype

from rise_slam._bags.storage import DAMAGE, BagFile, Message, Topic, decompress

MAGIC: bytes = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK = 2, 3, 4, 5, 6
RECORD_START: struct.Struct = struct.Struct("<BQ")
BYTES_BEFORE_MESSAGE: int = 22
BYTES_BEFORE_COMPRESSION: int = 28


def _number(source: BinaryIO, size: int) -> int:
    return int.from_bytes(source.read(size), "little")


def _text(source: BinaryIO) -> str:
    return source.read(_number(source, 4)).decode(errors="replace")


def _records(source: BinaryIO, size: int, in_chunk: bool) -> Iterator[tuple[int, bytes]]:
    """Each record's kind and content, with the records of a chunk in its place."""
    while not in_chunk or source.tell() < size:
        kind, length = RECORD_START.unpack(source.read(RECORD_START.size))
        content = source.read(min(length, size - source.tell()))
        if kind == CHUNK and not in_chunk:
            chunk = BytesIO(content)
            chunk.seek(BYTES_BEFORE_COMPRESSION)
            compression = _text(chunk)
            plain = decompress(compression, chunk.read(min(_number(chunk, 8), len(content))))
            yield from _records(BytesIO(plain), len(plain), True)
        if len(content) < length or kind == 0:
            raise EOFError
        if kind == FOOTER:
            return
        yield kind, content


class ScannedMcapFile(BagFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, tuple[int, str, str]] = {}
        counts: Counter[int] = Counter()
        for kind, content, _ in self._records():
            record = BytesIO(content)
            key = _number(record, 2)
            if kind == SCHEMA:
                name, _encoding, definition = _text(record), _text(record), _text(record)
                schemas[key] = normalize_msgtype(name), definition
            elif kind == CHANNEL:
                self._channels[key] = _number(record, 2), _text(record), _text(record)
            elif kind == MESSAGE:
                counts[key] += 1
        for key, (schema, name, serialization) in self._channels.items():
            with suppress(KeyError):
                message_type, definition = schemas[schema]
                self.topics.append(Topic(name, message_type, counts[key], serialization, definition))

    def messages(self, topic: str) -> Iterator[Message]:
        wanted = {key.to_bytes(2, "little") for key, (_, name, _) in self._channels.items() if name == topic}
        for kind, content, position in self._records():
            if kind == MESSAGE and content[:2] in wanted:
                yield Message(content[BYTES_BEFORE_MESSAGE:], position / self.size)

    def _records(self) -> Iterator[tuple[int, bytes, int]]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                for kind, content in _records(file, self.size, False):
                    yield kind, content, file.tell()
            except DAMAGE:
                at_end = file.tell() >= self.size
                self.note_damage("is truncated, or was not closed" if at_end else f"is damaged near byte {file.tell()}")
