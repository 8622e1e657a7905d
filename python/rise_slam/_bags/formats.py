"""Tells the kinds of bag apart, and opens one."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from rise_slam._bags import mcap_scan, ros1, ros2, sqlite_scan
from rise_slam._bags.storage import ZSTD_MAGIC, BagFile, Message, Topic, decompress_file
from rise_slam.errors import Error, InputError

STORAGE_ENDINGS: tuple[str, ...] = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")


@dataclass
class Bag:
    path: Path
    files: list[BagFile] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def topics(self) -> list[Topic]:
        """Those with messages, by name. One that has several publishers or is in several files comes once."""
        merged: dict[str, Topic] = {}
        for topic in (topic for file in self.files for topic in file.topics if topic.count > 0):
            earlier = merged.get(topic.name)
            merged[topic.name] = replace(earlier, count=earlier.count + topic.count) if earlier else topic
        return [merged[name] for name in sorted(merged)]

    def messages(self, topic: str) -> Iterator[Message]:
        total_bytes = sum(file.size for file in self.files)
        done_bytes = 0
        for file in self.files:
            for data, share in file.messages(topic):
                yield Message(data, (done_bytes + share * file.size) / total_bytes)
            done_bytes += file.size

    def damage(self) -> list[str]:
        """What could not be read so far."""
        notes = [
            f"{file.path.name} {file.damage}, so only what it holds was used" for file in self.files if file.damage
        ]
        return notes + self.left_out


def _storage_files(folder: Path) -> list[Path]:
    return ros2.in_recorded_order([path for path in folder.iterdir() if path.name.endswith(STORAGE_ENDINGS)])


def is_bag(path: Path) -> bool:
    """Any file is taken for one. A folder with an IMU's table is a sequence, whatever else is in it."""
    try:
        if not path.is_dir():
            return path.exists()
        if (path / "mav0").is_dir() or (path / "imu0").is_dir():
            return False
        return (path / "metadata.yaml").exists() or bool(_storage_files(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _open_compressed(path: Path, cleanup: ExitStack) -> BagFile:
    plain = Path(cleanup.enter_context(TemporaryDirectory(prefix="rise-slam-"))) / path.stem
    try:
        is_whole = decompress_file(path, plain)
    except OSError as error:
        raise Error(
            f"cannot unpack {path} into {plain.parent}: {error.strerror}. Set TMPDIR to another place"
        ) from None
    file = _open_file(plain, cleanup)
    if not is_whole:
        file.note_damage("is truncated")
    return file


def _open_sqlite(path: Path) -> BagFile:
    if sqlite_scan.is_truncated(path):
        return sqlite_scan.ScannedSqliteFile(path, "is truncated")
    try:
        file = ros2.Ros2File(path, Sqlite3Reader)
    except Exception as error:
        return sqlite_scan.ScannedSqliteFile(path, f"is damaged ({error})")
    log = path.with_name(path.name + "-wal")
    if log.exists() and log.stat().st_size > 0:
        file.note_damage(f"was not closed, and lacks the messages in {log.name} until SQLite has opened it once")
    return file


def _open_file(path: Path, cleanup: ExitStack) -> BagFile:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device: copy the bag to a file first")
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(b"#ROS"):
        return ros1.Ros1File(path)
    if start.startswith(sqlite_scan.MAGIC):
        return _open_sqlite(path)
    if start.startswith(ZSTD_MAGIC):
        return _open_compressed(path, cleanup)
    if start.startswith(mcap_scan.MAGIC):
        try:
            return ros2.Ros2File(path, McapReader)
        except Exception:  # The scan names the damage, if that is the cause.
            return mcap_scan.ScannedMcapFile(path)
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data: fetch it with 'git lfs pull'")
    if not start:
        raise InputError(f"{path} is empty")
    raise InputError(f"{path} is not a ROS 1 bag, a ROS 2 bag or an MCAP file. If it is an archive, unpack it")


def _open_folder(folder: Path, cleanup: ExitStack) -> Bag:
    bag = Bag(folder)
    listed = ros2.listed_files(folder)
    # The files of a bag that was renamed are no longer those that it lists.
    for path in listed if any(path.exists() for path in listed) else _storage_files(folder):
        try:
            bag.files.append(_open_file(path, cleanup))
        except FileNotFoundError:
            bag.left_out.append(f"{path.name} is missing, so the other files were used")
        except InputError as error:
            bag.left_out.append(str(error))
    if not bag.files:
        raise InputError("; ".join(bag.left_out) or f"{folder} holds no .db3 or .mcap file")
    return bag


def open_bag(path: Path, cleanup: ExitStack) -> Bag:
    """`cleanup` removes what had to be unpacked."""
    folder = path.parent if path.name == "metadata.yaml" else path
    try:
        return _open_folder(folder, cleanup) if folder.is_dir() else Bag(path, [_open_file(path, cleanup)])
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
