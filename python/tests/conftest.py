"""Simulated sequences, and the commands. `./run test python` sets RISE_PROGRAMS to the folder of the C++ programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

RISE_SLAM = [sys.executable, "-m", "rise_slam"]


def run_command(*arguments):
    return subprocess.run([*RISE_SLAM, *map(str, arguments)], capture_output=True, text=True, check=False)


def run_program(name, *arguments):
    if "RISE_PROGRAMS" not in os.environ:
        pytest.skip("RISE_PROGRAMS does not name the folder of the C++ programs")
    command = [Path(os.environ["RISE_PROGRAMS"]) / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def assert_refused(outcome, *causes):
    assert outcome.returncode == 2, outcome.stdout + outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1, outcome.stderr
    for cause in causes:
        assert cause in outcome.stderr


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    """Four seconds of tracks."""
    folder = tmp_path_factory.mktemp("sequences") / "walk"
    run_program("rise_simulate", folder, "--laps", 0.2, "--lap-time", 20, "--points", 50)
    return folder


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """Four seconds of small images, from rest, and in `expected` what the C++ program makes of them."""
    folder = tmp_path_factory.mktemp("sequences") / "room"
    folder.mkdir()
    (folder / "rig.yaml").write_text(
        "camera_model: pinhole\nintrinsics: [200, 200, 160, 120]\nresolution: [320, 240]\ndistortion_model: none\n"
        "T_imu_cam: [[0, 0, 1, 0.05], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]]\n"
        "imu0: {gyroscope_noise_density: 1.7e-4, gyroscope_random_walk: 1.9e-5,\n"
        "       accelerometer_noise_density: 2.0e-3, accelerometer_random_walk: 3.0e-3}\n"
    )
    rig = ["--camera", folder / "rig.yaml", "--imu", folder / "rig.yaml"]
    run_program("rise_simulate", folder, "--images", "--laps", 0.08, "--lap-time", 20, "--rest", 1.5, *rig)
    run_program("rise_slam", folder, "--out", folder / "expected", "--no-report", *rig)
    assert len((folder / "expected/trajectory.txt").read_text().splitlines()) > 30
    return folder
