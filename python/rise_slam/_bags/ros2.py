"""ROS 2 bags: SQLite and MCAP files, and the folders that hold them."""

import re
from collections.abc import Iterator
from pathlib import Path

from rosbags.interfaces import ConnectionExtRosbag2
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from rise_slam._bags.storage import BagFile, Message, Topic


class Ros2File(BagFile):
    """The constructor raises whatever rosbags does if the file is not whole."""

    def __init__(self, path: Path, reader_type: type[McapReader] | type[Sqlite3Reader]) -> None:
        super().__init__(path)
        self._reader_type: type[McapReader] | type[Sqlite3Reader] = reader_type
        reader = reader_type(path)
        reader.open()
        for connection in reader.connections:
            form = connection.ext.serialization_format if isinstance(connection.ext, ConnectionExtRosbag2) else ""
            self.topics.append(Topic(connection.topic, connection.msgtype, connection.msgcount, form))
        reader.close()

    def messages(self, topic: str) -> Iterator[Message]:
        total = max(1, sum(known.count for known in self.topics if known.name == topic))
        count = 0
        reader = self._reader_type(self.path)
        reader.open()
        try:
            connections = [connection for connection in reader.connections if connection.topic == topic]
            for _, _, data in reader.messages(connections) if connections else ():
                count += 1
                yield Message(data, count / total)
        except Exception as error:  # SQLite and each decompressor have their own.
            self.note_damage(f"is damaged after message {count} of {topic} ({str(error).rstrip('.')})")
        finally:
            reader.close()


def listed_files(folder: Path) -> list[Path]:
    """Those that metadata.yaml names. A recorder that was killed has written none."""
    try:
        metadata = YAML(typ="safe").load((folder / "metadata.yaml").read_bytes())
        return [folder / Path(name).name for name in metadata["rosbag2_bagfile_information"]["relative_file_paths"]]
    except (OSError, YAMLError, LookupError, TypeError):
        return []


def in_recorded_order(paths: list[Path]) -> list[Path]:
    """So that walk_10 comes after walk_9."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))
