"""rise-slam gives on a bag what rise_slam gives on the folder."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from conftest import RISE_SLAM, assert_refused, run_command
from recordings import KINDS, bag_writer, compressed, mono8, raw_image, storage_file, write_bag


@pytest.fixture
def run(room, tmp_path):
    def on_bag(bag, *arguments, rig=room / "rig.yaml"):
        return run_command(bag, "--out", tmp_path / "out", "--camera", rig, "--imu", rig, "--no-report", *arguments)

    return on_bag


@pytest.fixture
def assert_same(room, tmp_path):
    def check(outcome):
        assert outcome.returncode == 0, outcome.stderr
        assert (tmp_path / "out/trajectory.txt").read_text() == (room / "expected/trajectory.txt").read_text()

    return check


def gray(path):
    return np.asarray(Image.open(path))


def blank(path):
    return raw_image("mono8", np.zeros_like(gray(path)))


def test_a_folder_gives_the_files_of_the_cpp_program(run, assert_same, room, tmp_path):
    assert_same(run(room))
    assert sorted(os.listdir(tmp_path / "out")) == sorted(os.listdir(room / "expected"))
    assert_refused(run(room, "--imu-topic", "/imu0"), "is no bag")


@pytest.mark.parametrize(
    ("kind", "compression"), [("ros1", "LZ4"), ("sqlite", "MESSAGE"), ("sqlite", "FILE"), ("mcap", "STORAGE")]
)
def test_each_kind_of_bag_gives_the_folders_trajectory(run, assert_same, room, tmp_path, kind, compression):
    assert_same(run(write_bag(room, tmp_path / "walk", kind, compression=compression)))


def test_images_may_change_between_encodings_that_hold_the_same_gray(run, assert_same, room, tmp_path):
    encoders = [
        lambda g: raw_image("8UC1", g, padding=5),
        lambda g: raw_image("rgb8", np.dstack([g] * 3)),
        lambda g: raw_image("bgra8", np.dstack([g] * 3 + [~g])),
        lambda g: raw_image("yuv422", np.dstack([~g, g])),
        lambda g: raw_image("yuv422_yuy2", np.dstack([g, ~g])),
    ]

    def encode(path):
        encoders.append(encoders.pop(0))
        return encoders[0](gray(path))

    assert_same(run(write_bag(room, tmp_path / "walk.bag", "ros1", {"/camera": encode})))


def test_a_split_bag_without_metadata_is_read_in_order(run, assert_same, room, tmp_path):
    (tmp_path / "walk").mkdir()
    for number, span_ns in ((9, (0, 2 * 10**9)), (10, (2 * 10**9, 2**63))):
        part = write_bag(room, tmp_path / f"part{number}", "mcap", {"/camera/compressed": compressed}, span_ns=span_ns)
        shutil.move(storage_file(part), tmp_path / f"walk/walk_{number}.mcap")
    assert_same(run(tmp_path / "walk"))


def test_the_topic_is_chosen_by_flag_or_calibration_and_otherwise_listed(run, assert_same, room, tmp_path):
    bag = write_bag(room, tmp_path / "stereo.bag", "ros1", {"/left": blank, "/right": mono8, "/depth": blank})
    assert_refused(run(bag), "several image topics", "/left (", "/right (", "--image-topic")
    assert_refused(run(bag, "--image-topic", "/middle"), "no image topic /middle", "/left (")
    assert_refused(run(bag, "--image-topic", "/left", "--image-topic", "/right"), "describes one camera")
    assert_refused(run_command(bag, "--out", tmp_path / "out", "--image-topic", "/left"), "--camera and --imu")
    assert not (tmp_path / "out").exists()

    rig = tmp_path / "rig.yaml"
    rig.write_text((room / "rig.yaml").read_text() + "rostopic: /right\n")
    assert_same(run(bag, rig=rig))
    rig.write_text((room / "rig.yaml").read_text() + "rostopic: /left\n")
    outcome = run(bag, "--image-topic", "right", rig=rig)
    assert_same(outcome)
    assert "warning: /right was used with the calibration of /left" in outcome.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_bag_gives_what_it_holds_and_says_so(run, room, tmp_path, kind):
    file = storage_file(write_bag(room, tmp_path / "walk", kind))
    os.truncate(file, int(0.8 * file.stat().st_size))
    outcome = run(tmp_path / "walk")
    assert outcome.returncode == 0, outcome.stderr
    assert f"warning: {file.name} is truncated" in outcome.stderr
    poses, expected = ((folder / "trajectory.txt").read_text() for folder in (tmp_path / "out", room / "expected"))
    assert expected.startswith(poses)
    assert 14 <= expected.count("\n") - poses.count("\n") <= 19  # A fifth of 83 frames.


@pytest.mark.parametrize(
    ("image", "imu", "cause"),
    [
        (raw_image("32FC1", np.zeros((240, 320), np.float32)), {}, "the encoding '32FC1'"),
        (raw_image("mono8", np.zeros((24, 32), np.uint8)), {}, "has the size 32 x 24"),
        (raw_image("mono8", np.zeros((240, 320), np.uint8)) | {"data": np.zeros(9, np.uint8)}, {}, "is cut short"),
        ({"format": "h264", "data": np.zeros(9, np.uint8)}, {}, "is compressed as 'h264'"),
        ({"format": "jpeg", "data": np.zeros(9, np.uint8)}, {"time_ns": 0}, "have no stamps"),
        ({"format": "jpeg", "data": np.zeros(9, np.uint8)}, {"variance": -1.0}, "lacks the angular velocity"),
    ],
)
def test_messages_that_cannot_be_used_are_refused_with_the_reason(run, tmp_path, image, imu, cause):
    with bag_writer(tmp_path / "bad.bag", "ros1") as bag:
        for time_ns in range(10**9, 11 * 10**8, 5 * 10**6):
            bag.imu("/imu", **({"time_ns": time_ns} | imu), recorded_ns=time_ns, gyro=(0, 0, 0), accel=(0, 0, 9.81))
        bag.image("/camera", 105 * 10**7, 11 * 10**8, image)
    assert_refused(run(tmp_path / "bad.bag"), cause, "bad.bag")


def test_ctrl_c_writes_what_there_is_and_ends_by_the_signal(room, tmp_path):
    bag, rig = write_bag(room, tmp_path / "walk.bag", "ros1"), room / "rig.yaml"
    command = [*RISE_SLAM, bag, "--out", tmp_path / "out", "--camera", rig, "--imu", rig, "--realtime"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "out/trajectory.txt").exists():
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        _, error = process.communicate()
    assert process.returncode == -signal.SIGINT
    assert error.startswith("rise-slam: interrupted")
    assert (tmp_path / "out/map.ply").exists()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("compressed.bag", "no IMU topic"),
        ("imu_only.mcap", "no image topic"),
        ("single_depth_color_640x480.bag", "no IMU topic"),
        ("sparkfun_razor.bag", "no image topic"),
        ("test_bag_mcap", "several image topics"),
        ("test_bag_sqlite3", "several image topics"),
    ],
)
def test_public_bags_are_refused_with_their_reason(run, name, cause):
    bag = Path(os.environ.get("RISE_DATA", "absent")) / "bags" / name
    if not bag.exists():
        pytest.skip("there is no folder bags in the folder RISE_DATA")
    assert_refused(run(bag), cause)
