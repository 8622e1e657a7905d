"""The readers of bags, without a run."""

import os
import tracemalloc
from contextlib import ExitStack

import numpy as np
import pytest

import rise_slam as rs
from recordings import KINDS, bag_writer, raw_image, storage_file
from rise_slam._bags.formats import open_bag
from rise_slam._bags.sensors import BagSensors
from rise_slam._bags.topics import TopicRequest, choose_topics


def write_noise(path, kind, count, compression=None, shape=(200, 300)):
    random = np.random.default_rng(0)
    with bag_writer(path, kind, compression) as bag:
        for step in range(1, count + 1):
            bag.imu("/imu", step, step, (step, 0, 0), (0, 0, 0))
            bag.image("/camera", step, step, raw_image("mono8", random.integers(0, 256, shape, np.uint8)))
    return path


def read_all(path):
    """The IMU's stamps, a hash of each image, and the warnings."""
    with ExitStack() as cleanup:
        bag = open_bag(path, cleanup)
        with BagSensors(bag, choose_topics(bag, TopicRequest([], "", [], ""))) as sensors:
            stamps = [sample[0] for sample in iter(sensors.next_imu, None)]
            images = [hash(image.data) for image in iter(lambda: sensors.next_image(0), None)]
            return stamps, images, sensors.warnings()


@pytest.mark.parametrize(
    ("kind", "compression"),
    [*((kind, None) for kind in KINDS), ("ros1", "LZ4"), ("mcap", "STORAGE"), ("sqlite", "FILE")],
)
def test_wherever_a_bag_is_cut_the_messages_before_are_read(tmp_path, kind, compression):
    file = storage_file(write_noise(tmp_path / "noise", kind, 50, compression))
    size = file.stat().st_size
    _, whole, warnings = read_all(tmp_path / "noise")
    assert (len(whole), warnings) == (50, [])
    for share in (0.999, 0.7, 0.41, 0.2):
        os.truncate(file, int(share * size))
        stamps, images, warnings = read_all(tmp_path / "noise")
        assert images == whole[: len(images)]
        assert stamps == list(range(1, len(stamps) + 1))
        assert min(len(images), len(stamps)) >= 50 * share - 4
        assert "is truncated" in warnings[0]


def test_a_ros1_bag_whose_recorder_was_killed_is_read(tmp_path):
    path = write_noise(tmp_path / "noise.bag.active", "ros1", 10)
    data = bytearray(path.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    chunk = data.index(b"compression=none")
    size = data.index(b"size=", chunk - 20) + 5
    data[size : size + 8] = bytes(8)  # The chunk's size and length are filled in when it is closed.
    path.write_bytes(data[: len(data) * 3 // 4])
    _, images, warnings = read_all(path)
    assert len(images) == 7
    assert "was not closed" in warnings[0]


def damaged_ros1_bag(folder, sound, damaged, find=bytes.rindex):
    """Three images, with one place overwritten. The last copy of a connection is the one in the index."""
    path = write_noise(folder / "noise.bag", "ros1", 3, shape=(2, 2))
    data = path.read_bytes()
    at = find(data, sound)
    path.write_bytes(data[:at] + damaged + data[at + len(damaged) :])
    return path


def test_a_ros1_connection_without_a_type_is_taken_from_its_other_copy(tmp_path):
    _, images, warnings = read_all(damaged_ros1_bag(tmp_path, b"type=sensor_msgs/Image", b"tyre"))
    assert (len(images), len(warnings)) == (3, 1)


def test_a_ros1_record_without_a_kind_is_noted_as_damage(tmp_path):
    _, images, warnings = read_all(damaged_ros1_bag(tmp_path, b"op=\x02", b"oq"))
    assert len(images) == 2
    assert "is damaged" in warnings[0]


def test_a_damaged_length_in_a_ros1_bag_is_not_allocated(tmp_path):
    path = damaged_ros1_bag(tmp_path, b"#ROSBAG V2.0\n", b"#ROSBAG V2.0\n\xff\xff\xff\x7f", bytes.index)
    tracemalloc.start()
    with pytest.raises(rs.InputError, match="within its header"):
        read_all(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10_000_000


@pytest.mark.parametrize(
    ("sound", "damaged"),
    [(b"uint32 width", b"uint32 wodth"), (b"MSG: std_msgs", b"MSG: 1td_msgs"), (b"uint8[] data", b"string  data")],
)
def test_a_damaged_ros1_definition_gives_way_to_the_standard_one(tmp_path, sound, damaged):
    _, images, warnings = read_all(damaged_ros1_bag(tmp_path, sound, damaged))
    assert (len(images), warnings) == (3, [])


@pytest.mark.parametrize("kind", KINDS)
def test_memory_does_not_grow_with_the_bag(tmp_path, kind):
    def peak_bytes(count):
        path = write_noise(tmp_path / str(count), kind, count)
        tracemalloc.start()
        read_all(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(400) < peak_bytes(80) + 1_500_000  # The larger holds 19 MB more.


def test_images_out_of_order_are_dropped_and_a_clock_that_jumps_back_is_refused(tmp_path):
    for name, stamps_ms in (("swapped", (5000, 5100, 5050, 5100, 5200)), ("jump", (5000, 1000))):
        with bag_writer(tmp_path / name, "ros1") as bag:
            bag.imu("/imu", 1, 1, (0, 0, 0), (0, 0, 0))
            for index, stamp_ms in enumerate(stamps_ms):
                bag.image("/camera", stamp_ms * 10**6, 2 + index, raw_image("mono8", np.zeros((2, 2), np.uint8)))
    _, images, warnings = read_all(tmp_path / "swapped")
    assert len(images) == 3
    assert warnings == ["images of /camera that are not later than the one before, dropped: 2"]
    with pytest.raises(rs.InputError, match=r"go back from 5\.000 s to 1\.000 s"):
        read_all(tmp_path / "jump")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "is not a ROS 1 bag"),
        (b"#ROSBAG V2.0\n\x45", "within its header"),
        (b"#ROSRECORD V1.2\n", "older than version 2.0"),
        (b"\x89MCAP0\r\n\x01", "has no messages.*is truncated"),
        (b"SQLite format 3\0", "has no messages.*is truncated"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_what_is_no_bag_is_refused_with_the_reason(tmp_path, content, cause):
    (tmp_path / "walk.bag").write_bytes(content)
    with pytest.raises(rs.InputError, match=cause):
        read_all(tmp_path / "walk.bag")
