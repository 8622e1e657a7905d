"""Any bytes, read as a bag or as one of its messages, give data, a note of damage or an InputError.

usage: bag_fuzzer.py ros1|mcap|sqlite|messages SCRATCH_FILE [options of libFuzzer]
"""

import resource
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import atheris

# The readers are pure Python. An empty package in place of __init__.py spares building the compiled module.
sys.modules["rise_slam"] = ModuleType("rise_slam")
sys.modules["rise_slam"].__path__ = [str(Path(__file__).resolve().parents[2] / "python" / "rise_slam")]

with atheris.instrument_imports(include=["rise_slam"]):
    from rise_slam._bags.formats import Bag
    from rise_slam._bags.mcap_scan import ScannedMcapFile
    from rise_slam._bags.ros1 import Ros1File
    from rise_slam._bags.sensors import BagSensors
    from rise_slam._bags.sqlite_scan import ScannedSqliteFile
    from rise_slam._bags.storage import BagFile, Message, Topic
    from rise_slam._bags.topics import CAMERA, IMU, ChosenTopics
    from rise_slam.errors import InputError

MOST_MEMORY_BYTES: int = 2 << 30  # So that a damaged length which is believed raises MemoryError.
SCANNERS: dict[str, Callable[[Path], BagFile]] = {
    "ros1": Ros1File,
    "mcap": ScannedMcapFile,
    "sqlite": lambda path: ScannedSqliteFile(path, "is damaged"),
}


class OneMessage(BagFile):
    def __init__(self, path: Path, data: bytes) -> None:
        super().__init__(path)
        self._data: bytes = data

    def messages(self, topic: str) -> Iterator[Message]:
        yield Message(self._data, 1.0)


def scan(path: Path, scanner: Callable[[Path], BagFile], data: bytes) -> None:
    path.unlink()  # Some file systems flush a file that is overwritten, which is slow.
    path.write_bytes(data)
    bag = Bag(path, [scanner(path)])
    for topic in bag.topics():
        for message in bag.messages(topic.name):
            assert 0 <= message.share_of_file <= 1


def decode(path: Path, data: bytes) -> None:
    """The first byte picks the type. A ROS 1 definition follows, or none for ROS 2; then a zero, and the message."""
    message_types = (*IMU.message_types, *CAMERA.message_types)
    message_type = message_types[sum(data[:1]) % len(message_types)]
    definition, _, message = data[1:].partition(b"\0")
    topic = Topic("/sensor", message_type, 1, "ros1" if definition else "cdr", definition.decode(errors="replace"))
    with BagSensors(Bag(path, [OneMessage(path, message)]), ChosenTopics([topic], topic, [])) as sensors:
        if message_type in IMU.message_types:
            assert all(isinstance(value, int | float) for value in sensors.next_imu())
        else:
            image = sensors.next_image(0)
            assert all(
                isinstance(value, kind) for value, kind in zip(image, image.__annotations__.values(), strict=True)
            )


def main() -> None:
    target, path = sys.argv.pop(1), Path(sys.argv.pop(1))
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))
    path.write_bytes(b"bag")

    def test_one_input(data: bytes) -> None:
        with suppress(InputError):
            if target == "messages":
                decode(path, data)
            else:
                scan(path, SCANNERS[target], data)

    atheris.Setup(sys.argv, test_one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
