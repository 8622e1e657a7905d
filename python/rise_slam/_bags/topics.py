"""Picks the topics of the cameras and the IMU."""

from dataclasses import dataclass
from itertools import zip_longest

from rise_slam._bags.formats import Bag
from rise_slam._bags.storage import Topic
from rise_slam.errors import InputError

COMPRESSED_IMAGE: str = "sensor_msgs/msg/CompressedImage"


@dataclass(frozen=True)
class SensorKind:
    name: str
    flag: str
    message_types: tuple[str, ...]


CAMERA: SensorKind = SensorKind("image", "--image-topic", ("sensor_msgs/msg/Image", COMPRESSED_IMAGE))
IMU: SensorKind = SensorKind("IMU", "--imu-topic", ("sensor_msgs/msg/Imu",))


@dataclass(frozen=True)
class TopicRequest:
    """What the command line asks for, and what the calibration names. Either may be empty."""

    images: list[str]
    imu: str
    calibrated_images: list[str]
    calibrated_imu: str


@dataclass(frozen=True)
class ChosenTopics:
    images: list[Topic]
    imu: Topic
    warnings: list[str]


def _listing(topics: list[Topic]) -> str:
    most = 12
    names = [f"{topic.name} ({topic.count} {topic.message_type.split('/')[-1]})" for topic in topics[:most]]
    return ", ".join(names) + (f" and {len(topics) - most} more" if len(topics) > most else "")


def _named(topics: list[Topic], name: str) -> Topic | None:
    """The leading slash is optional, and image_transport appends /compressed."""
    by_name = {topic.name.strip("/"): topic for topic in topics}
    return (by_name.get(name.strip("/")) or by_name.get(name.strip("/") + "/compressed")) if name else None


def _likely(topics: list[Topic]) -> list[Topic]:
    """Without depth images, and without compressed copies of another topic."""
    names = {topic.name for topic in topics}
    return [
        topic
        for topic in topics
        if not (topic.message_type in CAMERA.message_types and "depth" in topic.name.lower())
        and not (topic.name.endswith("/compressed") and topic.name.removesuffix("/compressed") in names)
    ]


def _choose(topics: list[Topic], kind: SensorKind, asked: str, calibrated: str, warnings: list[str]) -> Topic | str:
    """The topic, or else why there is none."""
    candidates = [topic for topic in topics if topic.message_type in kind.message_types]
    if not candidates:
        return f"no {kind.name} topic"
    of_calibration = _named(candidates, calibrated)
    if asked:
        chosen = _named(candidates, asked)
        if chosen is None:
            return f"no {kind.name} topic {asked}: choose from {_listing(candidates)}"
        if of_calibration and chosen.name.removesuffix("/compressed") != of_calibration.name.removesuffix(
            "/compressed"
        ):
            warnings.append(f"{chosen.name} was used with the calibration of {of_calibration.name}")
        return chosen
    likely = [of_calibration] if of_calibration else _likely(candidates)
    if len(likely) == 1:
        return likely[0]
    fault = "several" if likely else "only depth"
    return f"{fault} {kind.name} topics: name one of {_listing(candidates)} with {kind.flag}"


def choose_topics(bag: Bag, request: TopicRequest) -> ChosenTopics:
    """Raises InputError with all that is missing or ambiguous, and what there is to choose from."""
    topics = bag.topics()
    warnings: list[str] = []
    cameras = list(zip_longest(request.images, request.calibrated_images, fillvalue="")) or [("", "")]
    choices = [_choose(topics, CAMERA, asked, calibrated, warnings) for asked, calibrated in cameras]
    choices.append(_choose(topics, IMU, request.imu, request.calibrated_imu, warnings))
    chosen = [choice for choice in choices if isinstance(choice, Topic)]
    if len(chosen) == len(choices):
        names = [topic.name for topic in chosen]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"{repeated[0]} would serve several cameras: give each its own {CAMERA.flag}")
        return ChosenTopics(chosen[:-1], chosen[-1], warnings)
    faults = list(dict.fromkeys(choice for choice in choices if isinstance(choice, str)))
    message = f"{bag.path} has " + ("; and it has ".join(faults) if topics else "no messages")
    if len(cameras) > 1 and not request.images and CAMERA.flag in message:
        message += f". Give {CAMERA.flag} once for each camera"
    if topics and not any(":" in fault for fault in faults):
        message += f". Its topics are {_listing(topics)}"
    raise InputError(". ".join([message, *bag.damage()]))
