"""VisualInertialSlam fed from arrays gives what the C++ program gives on the files."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from PIL import Image

import rise_slam as rs
from conftest import run_program
from recordings import image_files, read_imu, read_table


def calibration_of(folder):
    return rs.Calibration.read(folder / "mav0/cam0/sensor.yaml", folder / "mav0/imu0/sensor.yaml")


def tracks_of(folder):
    times_ns, rows = read_table(folder / "mav0/cam0/tracks.csv")
    for time_ns in np.unique(times_ns):
        frame = rows[times_ns == time_ns]
        yield time_ns, (frame[:, 0].astype(int), frame[:, 1:].astype(float))


def true_start(folder):
    times_ns, rows = read_table(folder / "mav0/state_groundtruth_estimate0/data.csv")
    row = rows[0].astype(float)
    pose = rs.Pose3(rs.Rotation3.from_quaternion_xyzw(row[[4, 5, 6, 3]]), row[:3])
    return rs.ImuState(times_ns[0], pose, row[7:10], row[10:13], row[13:16])


def play(slam, folder, add_frame, frames):
    times_ns, gyro, accel = read_imu(folder)
    summaries, fed = [], 0
    for time_ns, content in frames:
        until = np.searchsorted(times_ns, time_ns) + 1
        summaries += slam.add_imu(times_ns[fed:until], gyro[fed:until], accel[fed:until])
        summaries += add_frame(time_ns, *content)
        fed = until
    return summaries + slam.add_imu(times_ns[fed:], gyro[fed:], accel[fed:]) + slam.finish()


def positions(summaries):
    return np.array([summary.state.T_world_imu.translation for summary in summaries])


def test_tracks_give_the_results_of_the_program(walk, tmp_path):
    run_program("rise_slam", walk, "--out", tmp_path, "--start-from-truth", "--covariance", "--set", "window_poses=8")
    slam = rs.VisualInertialSlam(calibration_of(walk), {"window_poses": 8})
    slam.start_from(true_start(walk))
    summaries = play(slam, walk, slam.add_tracks, tracks_of(walk))

    assert_allclose(positions(summaries), np.loadtxt(tmp_path / "trajectory.txt")[:, 1:4], atol=1e-4)
    times_ns, places, quaternions = slam.keyframes()
    final = np.column_stack([times_ns * 1e-9, places, quaternions])
    assert_allclose(final, np.loadtxt(tmp_path / "trajectory_final.txt"), atol=1e-4)
    covariance = np.loadtxt(tmp_path / "covariance.csv", delimiter=",")[-1, 1:].reshape(6, 6)
    assert_allclose(np.diag(slam.covariance())[:6], np.diag(covariance), rtol=0.01)
    ids, points = slam.landmarks()
    assert points.shape == (len(ids), 3)
    assert slam.matrix().shape[0] > 3 * len(ids) > 0

    slam.save_map(tmp_path / "walk.map")
    slam.reset()
    assert slam.status() == "initializing"
    slam.load_map(tmp_path / "walk.map")
    slam.save_map(tmp_path / "again.map")
    assert (tmp_path / "again.map").stat().st_size == (tmp_path / "walk.map").stat().st_size


def test_images_give_the_trajectory_of_the_program(room):
    slam = rs.VisualInertialSlam(rs.Calibration.read(room / "rig.yaml", room / "rig.yaml"))
    with pytest.raises(rs.InputError, match=r"shape \(24, 32\), but the calibration's is \(240, 320\)"):
        slam.add_image(0, np.zeros((24, 32), np.uint8))
    with pytest.raises(rs.InputError, match="uint8 or uint16"):
        slam.add_image(0, np.zeros((240, 320)))
    images = ((time_ns, [np.asfortranarray(Image.open(file))]) for time_ns, file in image_files(room))
    summaries = play(slam, room, slam.add_image, images)
    assert_allclose(positions(summaries), np.loadtxt(room / "expected/trajectory.txt")[:, 1:4], atol=1e-4)


def test_a_policy_in_python_runs_in_the_system(walk, tmp_path):
    run_program("rise_simulate", tmp_path, "--laps", 1.2, "--lap-time", 10, "--points", 30, "--camera-rate", 10)
    calls = []

    def policy(step):
        calls.append(len(step.x2))
        return step.zero_gain()

    with pytest.raises(rs.InputError, match="precision='double'"):
        rs.VisualInertialSlam(calibration_of(tmp_path), j_policy=policy)
    slam = rs.VisualInertialSlam(calibration_of(tmp_path), precision="double", j_policy=policy)
    slam.start_from(true_start(tmp_path))
    summaries = play(slam, tmp_path, slam.add_tracks, tracks_of(tmp_path))
    assert "relocalization" in {summary.mode for summary in summaries}
    assert max(calls) > 0


def test_bad_input_is_refused(walk):
    with pytest.raises(rs.InputError, match="Did you mean 'window_poses'"):
        rs.VisualInertialSlam(calibration_of(walk), {"window_pose": 8})
    slam = rs.VisualInertialSlam(calibration_of(walk))
    with pytest.raises(rs.UnconstrainedError):
        slam.state()
    for seconds in (1.5, np.array([1.5]), np.float64(1.5)):
        with pytest.raises(TypeError):
            slam.add_imu(seconds, [0, 0, 0], [0, 0, 9.81])
    with pytest.raises(rs.InputError, match="2 stamps for 1 gyroscope"):
        slam.add_imu([1, 2], [0, 0, 0], [0, 0, 9.81])
    with pytest.raises(rs.InputError, match="1 ids for 2 pixels"):
        slam.add_tracks(0, [1], [[1, 2], [3, 4]])
    assert slam.add_imu(np.int64(1), [0, 0, 0], [0, 0, 9.81]) == slam.add_tracks(1, [], []) == []


def test_a_written_calibration_reads_back_here_and_in_pyyaml(tmp_path):
    camera = rs.Camera(640, 480, [400, 400, 320, 240], "radtan", [-0.2, 0.05, 2e-5, 0, 0.01])
    rs.Calibration(camera, rs.Pose3(), rs.ImuNoise(gyro_random_walk=2e-5), 5000).write(tmp_path / "c", tmp_path / "i")
    assert yaml.safe_load((tmp_path / "i").read_text())["gyroscope_random_walk"] == 2e-5
    again = rs.Calibration.read(tmp_path / "c", tmp_path / "i")
    assert again.time_offset_ns == 5000
    assert again.camera.coefficients.tolist() == [-0.2, 0.05, 2e-5, 0, 0.01]
    assert_allclose(again.camera.project([1, 0, 1]), [320 + 400 * (1 - 0.2 + 0.05 + 0.01), 240 + 400 * 2e-5])
