"""A bag's messages as IMU samples and images, stamped by their headers. The C++ run calls BagSensors."""

from collections import Counter
from collections.abc import Callable, Generator
from functools import cache
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from rise_slam._bags.formats import Bag
from rise_slam._bags.storage import DAMAGE, ZSTD_MAGIC, Topic, decompress
from rise_slam._bags.topics import COMPRESSED_IMAGE, ChosenTopics
from rise_slam.errors import InputError

SECOND_NS: int = 1_000_000_000
BAD_MESSAGE: tuple[type[Exception], ...] = (SerdeError, AssertionError, *DAMAGE)
OTHER_CODECS: tuple[str, ...] = ("compresseddepth", "h264", "h265", "hevc", "theora", "zstd")

ImuSample = tuple[int, float, float, float, float, float, float]


class Image(NamedTuple):
    """As rise::io::StreamedImage."""

    time_ns: int
    data: bytes
    encoding: str
    is_compressed: bool
    width_px: int = 0
    height_px: int = 0
    row_bytes: int = 0
    is_big_endian: bool = False


@cache
def _ros2_types() -> Typestore:
    """The three messages are the same in every release of ROS 2."""
    return get_typestore(Stores.ROS2_HUMBLE)


@cache
def _ros1_types() -> Typestore:
    return get_typestore(Stores.ROS1_NOETIC)


def _ros1_types_of(topic: Topic) -> Typestore:
    """By the bag's definition, since RealSense's recorder adds a field to Image, or if that is damaged by ROS's."""
    types = get_typestore(Stores.EMPTY)
    try:
        types.register(get_types_from_msg(topic.ros1_definition, topic.message_type))
        types.get_msgdef(topic.message_type)
    except Exception:  # rosbags turns the definition into Python code, which can fail in any way.
        return _ros1_types()
    standard = _ros1_types().fielddefs
    has_standard_fields = all(
        field in fields
        for name, (_, fields) in types.fielddefs.items()
        if name in standard
        for field in standard[name][1]
    )
    return types if has_standard_fields else _ros1_types()


def _deserializer(topic: Topic) -> Callable[[bytes], Any]:
    if topic.serialization == "cdr":
        types = _ros2_types()
        return lambda data: types.deserialize_cdr(
            memoryview(decompress("zstd", data) if data.startswith(ZSTD_MAGIC) else data), topic.message_type
        )
    if topic.serialization != "ros1":
        raise InputError(f"{topic.name} is serialized as {topic.serialization!r}, and not as ROS 1 or ROS 2 does it")
    types = _ros1_types_of(topic)
    return lambda data: types.deserialize_ros1(data, topic.message_type)


class BagSensors:
    def __init__(self, bag: Bag, topics: ChosenTopics) -> None:
        self._bag: Bag = bag
        self._topics: ChosenTopics = topics
        self._dropped: Counter[str] = Counter()
        self._shares: dict[str, float] = {}
        self._samples: Generator[ImuSample] = self._read_imu(topics.imu)
        self._images: list[Generator[Image]] = [self._read_images(topic) for topic in topics.images]

    def __enter__(self) -> "BagSensors":
        return self

    def __exit__(self, *exception: object) -> None:
        for stream in (self._samples, *self._images):
            stream.close()

    def next_imu(self) -> ImuSample | None:
        return next(self._samples, None)

    def next_image(self, camera: int) -> Image | None:
        return next(self._images[camera], None)

    def share_read(self) -> float:
        return max(self._shares.get(topic.name, 0.0) for topic in self._topics.images)

    def warnings(self) -> list[str]:
        counts = [f"{what}, dropped: {count}" for what, count in self._dropped.items()]
        return self._bag.damage() + self._topics.warnings + counts

    def imu_name(self) -> str:
        return self._name(self._topics.imu)

    def camera_name(self, camera: int) -> str:
        return self._name(self._topics.images[camera])

    def _name(self, topic: Topic) -> str:
        return f"{topic.name} in {self._bag.path}"

    def _read(self, topic: Topic) -> Generator[tuple[int, Any]]:
        """Each message with its header's stamp."""
        deserialize = _deserializer(topic)
        latest_ns: int | None = None
        for index, (data, share) in enumerate(self._bag.messages(topic.name)):
            self._shares[topic.name] = share
            try:
                message = deserialize(data)
            except BAD_MESSAGE:
                raise InputError(
                    f"message {index + 1} of {self._name(topic)} is no sound {topic.message_type}"
                ) from None
            time_ns = message.header.stamp.sec * SECOND_NS + message.header.stamp.nanosec
            if time_ns == 0 and latest_ns == 0:
                raise InputError(
                    f"the headers of {self._name(topic)} have no stamps, and the times of recording are too uneven to "
                    "stand in for them: have the driver stamp its messages"
                )
            if latest_ns is not None and time_ns < latest_ns - SECOND_NS:
                raise InputError(
                    f"the stamps of {self._name(topic)} go back from {latest_ns / SECOND_NS:.3f} s to "
                    f"{time_ns / SECOND_NS:.3f} s at message {index + 1}: cut the bag where its clock jumps"
                )
            latest_ns = max(time_ns, time_ns if latest_ns is None else latest_ns)
            yield time_ns, message

    def _read_imu(self, topic: Topic) -> Generator[ImuSample]:
        for time_ns, message in self._read(topic):
            # This is how ROS marks a quantity that the sensor does not give.
            if message.angular_velocity_covariance[0] == -1 or message.linear_acceleration_covariance[0] == -1:
                raise InputError(
                    f"{self._name(topic)} lacks the angular velocity or the acceleration: record a topic with both"
                )
            gyro, accel = message.angular_velocity, message.linear_acceleration
            yield time_ns, gyro.x, gyro.y, gyro.z, accel.x, accel.y, accel.z

    def _read_images(self, topic: Topic) -> Generator[Image]:
        last_ns: int | None = None
        for time_ns, message in self._read(topic):
            if last_ns is not None and time_ns <= last_ns:
                self._dropped[f"images of {topic.name} that are not later than the one before"] += 1
                continue
            last_ns = time_ns
            data = message.data.tobytes()
            if topic.message_type != COMPRESSED_IMAGE:
                size = message.width, message.height
                yield Image(time_ns, data, message.encoding, False, *size, message.step, bool(message.is_bigendian))
            elif any(codec in message.format.lower() for codec in OTHER_CODECS):
                raise InputError(
                    f"{self._name(topic)} is compressed as {message.format!r}: use JPEG, PNG or raw images"
                )
            else:
                yield Image(time_ns, data, message.format.split(";")[0].strip(), True)
