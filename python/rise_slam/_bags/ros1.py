"""ROS 1 bags, read from front to back.

The reader of rosbags keeps an index of every message in memory, and refuses a bag whose recorder did not close it.
"""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from io import BufferedReader, BytesIO, FileIO
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1.reader import Header, ReaderError, RecordType, read_bytes, read_uint32
from rosbags.typesys.msg import normalize_msgtype

from rise_slam._bags.storage import DAMAGE, BagFile, Message, Topic, decompress
from rise_slam.errors import InputError

MAGIC: bytes = b"#ROSBAG V2.0\n"
BAD_RECORD: tuple[type[Exception], ...] = (ReaderError, *DAMAGE)


class _BoundedFile(BufferedReader):
    """Python allocates all that read() asks for, and a damaged length asks for up to 4 GB."""

    def __init__(self, path: Path) -> None:
        super().__init__(FileIO(path))
        self._size: int = os.fstat(self.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size if size is None else min(size, self._size))


class Ros1File(BagFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._connections: dict[int, Topic] = {}
        self._counts: Counter[int] = Counter()
        with _BoundedFile(path) as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(f"{path} is a ROS bag older than version 2.0: convert it with 'rosbag fix'")
            try:
                header = Header.read(file, RecordType.BAGHEADER)
                self._first_record: int = file.seek(read_uint32(file), os.SEEK_CUR)
            except BAD_RECORD:
                raise InputError(f"{path} is truncated or damaged within its header, and holds nothing") from None
            if header.get("encryptor"):
                raise InputError(f"{path} is encrypted: decrypt it with 'rosbag decrypt'")
            self._has_index: bool = self._read_index(file, header)
        if not self._has_index:
            self.note_damage("is truncated, or was not closed")
            self._scan_for_topics()
        self.topics = [replace(topic, count=self._counts[key]) for key, topic in self._connections.items()]

    def messages(self, topic: str) -> Iterator[Message]:
        wanted = {connection for connection, known in self._connections.items() if known.name == topic}
        for kind, _, data, position in self._records(wanted):
            if kind == RecordType.MSGDATA:
                yield Message(data, position / self.size)

    def _add_connection(self, header: Header, data: bytes) -> None:
        fields = Header.read(BytesIO(len(data).to_bytes(4, "little") + data))
        message_type = normalize_msgtype(fields.get_string("type"))
        definition = fields.get("message_definition", b"").decode(errors="replace")
        self._connections[header.get_uint32("conn")] = Topic(
            header.get_string("topic"), message_type, 0, "ros1", definition
        )

    def _read_index(self, file: BinaryIO, bag_header: Header) -> bool:
        try:
            if not 0 < bag_header.get_uint64("index_pos") <= self.size:
                return False
            file.seek(bag_header.get_uint64("index_pos"))
            for _ in range(bag_header.get_uint32("conn_count")):
                self._add_connection(Header.read(file, RecordType.CONNECTION), read_bytes(file, read_uint32(file)))
            for _ in range(bag_header.get_uint32("chunk_count")):
                Header.read(file, RecordType.CHUNK_INFO)
                for _ in range(read_uint32(file) // 8):
                    connection = read_uint32(file)
                    self._counts[connection] += read_uint32(file)
        except BAD_RECORD:
            return False
        return True

    def _scan_for_topics(self) -> None:
        self._counts.clear()
        with suppress(*BAD_RECORD):
            for kind, header, data, _ in self._records(None):
                if kind == RecordType.CONNECTION:
                    self._add_connection(header, data)
                else:
                    self._counts[header.get_uint32("conn")] += 1

    def _records(self, wanted: set[int] | None) -> Iterator[tuple[int, Header, bytes, int]]:
        """The connection and message records of the wanted connections, each with its kind and its chunk's place."""
        position = self._first_record
        try:
            with _BoundedFile(self.path) as file:
                while file.seek(position) < self.size:
                    header = Header.read(file)
                    length = read_uint32(file)
                    start = file.tell()
                    if header.get_uint8("op") == RecordType.CHUNK:
                        # The length of a chunk is filled in when it is closed.
                        length = min(length if length or self._has_index else self.size, self.size - start)
                        if wanted is None or self._chunk_may_hold(file, start + length, wanted):
                            file.seek(start)
                            chunk = decompress(header.get_string("compression"), file.read(length))
                            for record, data in self._chunk_records(chunk, wanted):
                                yield record.get_uint8("op"), record, data, position
                    position = start + length
        except BAD_RECORD as error:
            self.note_damage(f"is damaged after byte {position} ({str(error).rstrip('.')})")

    def _chunk_may_hold(self, file: BinaryIO, chunk_end: int, wanted: set[int]) -> bool:
        """A chunk is followed by an index record for each connection in it."""
        if not self._has_index:
            return True
        file.seek(chunk_end)
        while (header := Header.read(file)).get_uint8("op") == RecordType.IDXDATA:
            if header.get_uint32("conn") in wanted:
                return True
            file.seek(read_uint32(file), os.SEEK_CUR)
        return False

    @staticmethod
    def _chunk_records(chunk: bytes, wanted: set[int] | None) -> Iterator[tuple[Header, bytes]]:
        records = BytesIO(chunk)
        while records.tell() < len(chunk):
            header = Header.read(records)
            length = read_uint32(records)
            if wanted is None or header.get_uint32("conn") in wanted:
                yield header, read_bytes(records, length)
            else:
                records.seek(length, os.SEEK_CUR)
