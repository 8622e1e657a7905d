"""ROS 2 bags in SQLite files that are cut short or damaged.

SQLite refuses such a file, and the tree that leads to its rows may lie in the lost part. But a recorder only appends,
so the pages that hold rows are in order of time.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from rise_slam._bags.storage import DAMAGE, BagFile, Message, Topic

MAGIC: bytes = b"SQLite format 3\0"
TABLE_LEAF: int = 13
INTEGER_BYTES: tuple[int, ...] = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)

Row = list[int | str | bytes | None]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9


def _columns(record: bytes) -> Row:
    body, at = _varint(record, 0)
    header_end = body
    row: Row = []
    while at < header_end:
        kind, at = _varint(record, at)
        size = INTEGER_BYTES[kind] if kind < 12 else (kind - 12) // 2
        field = record[body : body + size]
        body += size
        if kind >= 12:
            row.append(field.decode(errors="replace") if kind % 2 else field)
        else:
            row.append(None if kind == 0 else kind - 8 if kind >= 8 else int.from_bytes(field, "big", signed=True))
    return row


def _layout(path: Path) -> tuple[int, int, int]:
    """The bytes of a page, those of them that hold data, and the number of pages."""
    with path.open("rb") as file:
        header = file.read(100).ljust(100, b"\0")
    page_bytes = int.from_bytes(header[16:18], "big")
    page_bytes = page_bytes if page_bytes >= 512 else 65536
    return page_bytes, page_bytes - header[20], max(1, int.from_bytes(header[28:32], "big"))


def is_truncated(path: Path) -> bool:
    page_bytes, _, pages = _layout(path)
    return path.stat().st_size < pages * page_bytes


class ScannedSqliteFile(BagFile):
    def __init__(self, path: Path, damage: str) -> None:
        super().__init__(path)
        self.note_damage(damage)
        self._page_bytes, self._usable_bytes, _ = _layout(path)
        self._topics: dict[int, tuple[str, str, str]] = {}
        counts: Counter[int] = Counter()
        for row_id, row, _ in self._rows():
            match row:
                case [None, int(topic_id), int(), bytes()]:
                    counts[topic_id] += 1
                case [None, str(name), str(message_type), "cdr", *_]:
                    self._topics[row_id] = name, message_type, "cdr"
        self.topics = [Topic(name, kind, counts[key], form) for key, (name, kind, form) in self._topics.items()]

    def messages(self, topic: str) -> Iterator[Message]:
        wanted = {key for key, (name, _, _) in self._topics.items() if name == topic}
        last_row_id = 0
        for row_id, row, position in self._rows():
            match row:
                case [None, int(topic_id), int(), bytes(data)] if topic_id in wanted and row_id > last_row_id:
                    last_row_id = row_id
                    yield Message(data, position / self.size)

    def _rows(self) -> Iterator[tuple[int, Row, int]]:
        """Every whole row of every table, with its id and its place in the file."""
        with self.path.open("rb") as file:
            for position in range(self._page_bytes, self.size - self._page_bytes + 1, self._page_bytes):
                file.seek(position)
                page = file.read(self._page_bytes)
                for cell in range(int.from_bytes(page[3:5], "big") if page[0] == TABLE_LEAF else 0):
                    try:
                        row_id, record = self._cell(file, page, int.from_bytes(page[8 + 2 * cell :][:2], "big"))
                        row = _columns(record)
                    except DAMAGE:
                        break
                    yield row_id, row, position

    def _cell(self, file: BinaryIO, page: bytes, at: int) -> tuple[int, bytes]:
        size, at = _varint(page, at)
        row_id, at = _varint(page, at)
        most_in_page = self._usable_bytes - 35
        if size <= most_in_page:
            return row_id, page[at : at + size]
        if size > self.size:
            raise EOFError
        # The rest is in a chain of pages, each of which starts with the number of the next.
        least_in_page = (self._usable_bytes - 12) * 32 // 255 - 23
        in_page = least_in_page + (size - least_in_page) % (self._usable_bytes - 4)
        in_page = in_page if in_page <= most_in_page else least_in_page
        record = bytearray(page[at : at + in_page])
        following = page[at + in_page : at + in_page + 4]
        while len(record) < size:
            file.seek((int.from_bytes(following, "big") - 1) * self._page_bytes)
            overflow = file.read(self._usable_bytes)
            if len(overflow) < self._usable_bytes:
                raise EOFError
            following = overflow[:4]
            record += overflow[4:]
        return row_id, bytes(record[:size])
