"""A stereo rig gives from arrays and from bags what the C++ program gives on its folder."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import rise_slam as rs
from conftest import assert_refused, run_command, run_program
from recordings import KINDS, bag_writer, image_files, mono8, read_imu, read_table
from test_slam import play, positions, true_start

LENS = "camera_model: pinhole, intrinsics: [200, 200, 160, 120], resolution: [320, 240], distortion_model: none"
CHAIN = f"""cam0: {{{LENS}, rostopic: /left,
       T_imu_cam: [[0, 0, 1, 0.05], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]]}}
cam1: {{{LENS}, rostopic: /right,
       T_cn_cnm1: [[1, 0, 0, -0.12], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]}}
imu0: {{gyroscope_noise_density: 1.7e-4, gyroscope_random_walk: 1.9e-5,
       accelerometer_noise_density: 2.0e-3, accelerometer_random_walk: 3.0e-3}}
"""


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """Three seconds of stereo images, of which each camera misses one, and in `expected` their trajectory."""
    folder = tmp_path_factory.mktemp("sequences")
    (folder / "rig.yaml").write_text(CHAIN)
    rig = ["--camera", folder / "rig.yaml", "--imu", folder / "rig.yaml", "--cameras", "0,1"]
    run_program("rise_simulate", folder, "--images", "--laps", 0.15, "--lap-time", 20, *rig)
    for camera, missing in ((0, 30), (1, 40)):
        table = folder / f"mav0/cam{camera}/data.csv"
        lines = table.read_text().splitlines(keepends=True)
        table.write_text("".join(lines[:missing] + lines[missing + 1 :]))
    run_program("rise_slam", folder, "--out", folder / "expected", "--no-report", *rig)
    assert len((folder / "expected/trajectory.txt").read_text().splitlines()) > 30  # It turns, so it waits a second.
    return folder


def write_stereo_bag(folder, path, kind):
    with bag_writer(path, kind) as bag:
        images = {"/left": dict(image_files(folder, 0)), "/right": dict(image_files(folder, 1))}
        for time_ns, gyro, accel in zip(*read_imu(folder), strict=True):
            bag.imu("/imu0", int(time_ns), int(time_ns), gyro, accel)
            for topic, files in images.items():
                if time_ns in files:
                    bag.image(topic, int(time_ns), int(time_ns), mono8(files[time_ns]))
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_a_stereo_bag_gives_the_folders_trajectory(pair, tmp_path, kind):
    bag = write_stereo_bag(pair, tmp_path / "walk", kind)
    rig = ["--camera", pair / "rig.yaml", "--imu", pair / "rig.yaml"]
    for choice in (["--cameras", "0,1"], ["--image-topic", "/left", "--image-topic", "/right"]):
        outcome = run_command(bag, "--out", tmp_path / "out", "--no-report", *rig, *choice)
        assert outcome.returncode == 0, outcome.stderr
        assert (tmp_path / "out/trajectory.txt").read_text() == (pair / "expected/trajectory.txt").read_text()
        assert f"/right in {bag} was missing or had no point: 1" in outcome.stderr


def test_topics_that_do_not_fit_the_cameras_are_refused(pair, tmp_path):
    rig = tmp_path / "rig.yaml"
    rig.write_text(CHAIN.replace("rostopic", "comment"))
    bag = write_stereo_bag(pair, tmp_path / "walk", "ros1")
    common = [bag, "--out", tmp_path / "out", "--camera", rig, "--imu", rig]
    assert_refused(run_command(*common, "--cameras", "0,1"), "several image topics", "once for each camera")
    assert_refused(run_command(*common, "--cameras", "0,1", "--image-topic", "/left"), "for each of --cameras")
    assert_refused(run_command(*common, "--image-topic", "/left", "--image-topic", "left"), "several cameras")


def test_stereo_images_give_the_trajectory_of_the_program(pair):
    calibration = rs.Calibration.read(pair / "rig.yaml", pair / "rig.yaml", cameras=[0, 1])
    white = np.full((240, 320), True)
    with pytest.raises(rs.InputError, match="1 masks for 2 cameras"):
        rs.VisualInertialSlam(calibration, mask=white)
    slam = rs.VisualInertialSlam(calibration, masks=[None, white])
    with pytest.raises(rs.InputError, match="1 images for 2 cameras"):
        slam.add_images(0, [white])
    files = [dict(image_files(pair, camera)) for camera in (0, 1)]
    frames = (
        (time_ns, [[np.asarray(Image.open(own[time_ns])) if time_ns in own else None for own in files]])
        for time_ns in sorted(files[0] | files[1])
    )
    summaries = play(slam, pair, slam.add_images, frames)
    assert_allclose(positions(summaries), np.loadtxt(pair / "expected/trajectory.txt")[:, 1:4], atol=1e-4)
    assert_allclose(slam.calibration().other_cameras[0].T_imu_camera.translation, [0.05, -0.12, 0], atol=0.02)


def test_stereo_tracks_give_the_trajectory_of_the_program(tmp_path):
    run_program("rise_simulate", tmp_path, "--laps", 0.1, "--points", 40, "--baseline", 0.2)
    run_program("rise_slam", tmp_path, "--out", tmp_path / "out", "--start-from-truth", "--cameras", "0,1")
    imu_file = tmp_path / "mav0/imu0/sensor.yaml"
    left, right = (rs.Calibration.read(tmp_path / f"mav0/cam{camera}/sensor.yaml", imu_file) for camera in (0, 1))
    left.other_cameras = [rs.MountedCamera(right.camera, right.T_imu_camera)]
    slam = rs.VisualInertialSlam(left)
    slam.start_from(true_start(tmp_path))
    tables = [read_table(tmp_path / f"mav0/cam{camera}/tracks.csv") for camera in (0, 1)]

    def add_frame(time_ns):
        parts = [rows[times_ns == time_ns] for times_ns, rows in tables]
        rows, cameras = np.vstack(parts), np.repeat([0, 1], [len(part) for part in parts])
        return slam.add_tracks(time_ns, rows[:, 0].astype(int), rows[:, 1:].astype(float), cameras=cameras)

    summaries = play(slam, tmp_path, add_frame, ((time_ns, []) for time_ns in np.unique(tables[0][0])))
    assert_allclose(positions(summaries), np.loadtxt(tmp_path / "out/trajectory.txt")[:, 1:4], atol=1e-4)
    with pytest.raises(rs.InputError, match="1 ids for 2 cameras"):
        slam.add_tracks(0, [1], [[1, 2]], cameras=[0, 1])
