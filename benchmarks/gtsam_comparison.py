"""Sets rise's Smoother beside GTSAM's iSAM2, on g2o graphs and on files of landmark_slam's.

    pip install gtsam
    python3 benchmarks/gtsam_comparison.py build/release/benchmarks/smoother_benchmark FILE...

Both take one pose a step, with all its measurements, and start it from the estimate of its predecessor. iSAM2 has its
default parameters, and QR where its Cholesky factorization fails. Only the time inside its update and its estimate of
that predecessor counts, and for each step the smaller of CPU time and wall time. Its chi-square is evaluated by rise's
definition. Memory is the growth of the peak resident size, from when the measurements have been read.
"""

import argparse
import math
import multiprocessing
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Figures = dict[str, float]


@dataclass
class Edge:
    start: int
    end: int
    measured: Any  # A Pose2, a Pose3, or a landmark's position.
    information: Array

    @property
    def is_sighting(self) -> bool:
        return isinstance(self.measured, np.ndarray)


def symmetric(upper: list[float], size: int) -> Array:
    matrix: Array = np.zeros((size, size))
    matrix[np.triu_indices(size)] = upper
    return matrix + np.triu(matrix, 1).T


def read_steps(path: Path) -> list[list[Edge]]:
    """The edges of each pose, with the one from its predecessor first."""
    steps: dict[int, list[Edge]] = {}
    for line in path.read_text().splitlines():
        fields: list[str] = line.split()
        if not fields or not fields[0].startswith(("EDGE", "ODOMETRY", "LANDMARK")):
            continue
        start, end = int(fields[1]), int(fields[2])
        v: list[float] = [float(field) for field in fields[3:]]
        if fields[0] == "LANDMARK":
            edge: Edge = Edge(start, end, np.array(v[:2]), np.linalg.inv(symmetric(v[2:], 2)))
        elif fields[0] == "ODOMETRY":
            edge = Edge(start, end, gtsam.Pose2(*v[:3]), np.linalg.inv(symmetric(v[3:], 3)))
        elif fields[0] == "EDGE_SE2":
            edge = Edge(start, end, gtsam.Pose2(*v[:3]), symmetric(v[3:], 3))
        else:
            rotation: Any = gtsam.Rot3.Quaternion(v[6], *v[3:6])
            edge = Edge(start, end, gtsam.Pose3(rotation, np.array(v[:3])), symmetric(v[7:], 6))
        steps.setdefault(start if edge.is_sighting else max(start, end), []).append(edge)
    return [sorted(steps[pose], key=lambda e: (e.is_sighting, abs(e.start - e.end))) for pose in sorted(steps)]


def to_factor(edge: Edge) -> gtsam.NonlinearFactor:
    if edge.is_sighting:
        # The same Gaussian to first order, as a bearing and a range.
        x, y = edge.measured
        by_polar: Array = np.array([[-y, x / math.hypot(x, y)], [x, y / math.hypot(x, y)]])
        noise: Any = gtsam.noiseModel.Gaussian.Information(by_polar.T @ edge.information @ by_polar)
        return gtsam.BearingRangeFactor2D(edge.start, edge.end, gtsam.Rot2(math.atan2(y, x)), math.hypot(x, y), noise)
    if isinstance(edge.measured, gtsam.Pose2):
        noise = gtsam.noiseModel.Gaussian.Information(edge.information)
        return gtsam.BetweenFactorPose2(edge.start, edge.end, edge.measured, noise)
    # GTSAM has the rotation vector first, and g2o half of it last.
    to_g2o: Array = np.block([[np.zeros((3, 3)), np.eye(3)], [np.eye(3) / 2, np.zeros((3, 3))]])
    noise = gtsam.noiseModel.Gaussian.Information(to_g2o.T @ edge.information @ to_g2o)
    return gtsam.BetweenFactorPose3(edge.start, edge.end, edge.measured, noise)


def chi_square(edge: Edge, values: gtsam.Values, is_g2o: bool) -> float:
    if edge.is_sighting:
        error: Array = values.atPose2(edge.start).transformTo(values.atPoint2(edge.end)) - edge.measured
    elif isinstance(edge.measured, gtsam.Pose2):
        relative: Any = values.atPose2(edge.start).between(values.atPose2(edge.end))
        off: Any = edge.measured.between(relative)
        moved: Array = off.translation() if is_g2o else relative.translation() - edge.measured.translation()
        error = np.append(moved, off.theta())
    else:
        off = edge.measured.between(values.atPose3(edge.start).between(values.atPose3(edge.end)))
        quaternion: Array = off.rotation().toQuaternion().coeffs()
        error = np.append(off.translation(), math.copysign(1, quaternion[3]) * quaternion[:3])
    return float(error @ edge.information @ error)


def peak_mb() -> float:
    return float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def run_isam2(path: Path, factorization: str) -> Figures:
    steps: list[list[Edge]] = read_steps(path)
    start_mb: float = peak_mb()
    is_spatial: bool = isinstance(steps[0][0].measured, gtsam.Pose3)
    parameters: Any = gtsam.ISAM2Params()
    parameters.setFactorization(factorization)
    isam: Any = gtsam.ISAM2(parameters)
    estimate: Any = isam.calculateEstimatePose3 if is_spatial else isam.calculateEstimatePose2
    graph: Any = gtsam.NonlinearFactorGraph()
    guesses: Any = gtsam.Values()
    first: int = min(steps[0][0].start, steps[0][0].end)
    pose: Any = gtsam.Pose3() if is_spatial else gtsam.Pose2()
    prior: Any = gtsam.PriorFactorPose3 if is_spatial else gtsam.PriorFactorPose2
    graph.add(prior(first, pose, gtsam.noiseModel.Isotropic.Sigma(6 if is_spatial else 3, 1e-3)))
    guesses.insert(first, pose)
    known: set[int] = {first}
    times_s: list[float] = []
    for edges in steps:
        newest: int = first
        for edge in edges:
            graph.add(to_factor(edge))
            if edge.is_sighting and edge.end not in known:
                guesses.insert(edge.end, pose.transformFrom(edge.measured))
            elif edge.start not in known or edge.end not in known:
                newest = max(edge.start, edge.end)
                pose = pose.compose(edge.measured if newest == edge.end else edge.measured.inverse())
                guesses.insert(newest, pose)
            known.update((edge.start, edge.end))
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        isam.update(graph, guesses)
        pose = estimate(newest)
        times_s.append(min(time.process_time() - cpu_s, time.perf_counter() - wall_s))
        graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
    memory_mb: float = peak_mb() - start_mb
    values: Any = isam.calculateEstimate()
    return {
        "total_s": sum(times_s),
        "mean_ms": 1000 * sum(times_s) / len(times_s),
        "worst_ms": 1000 * max(times_s),
        "memory_mb": memory_mb,
        "chi_square": sum(chi_square(edge, values, path.suffix == ".g2o") for edges in steps for edge in edges),
    }


def run_isam2_apart(path: Path, factorization: str) -> Figures:
    """In a process of its own, for its peak memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(run_isam2, (path, factorization))


def run_smoother(program: Path, path: Path) -> Figures:
    printed: str = subprocess.run([program, path], check=True, stdout=subprocess.PIPE, text=True).stdout
    return {name: float(value) for name, value in map(str.split, printed.splitlines())}


def main() -> None:
    parser: argparse.ArgumentParser = argparse.ArgumentParser(description="Sets rise's Smoother beside iSAM2.")
    parser.add_argument("program", type=Path, help="the built smoother_benchmark")
    parser.add_argument("files", type=Path, nargs="+")
    arguments: argparse.Namespace = parser.parse_args()
    print("| problem | | total | mean step | worst step | memory | chi-square after the last step |")
    print("| --- " * 7 + "|")
    for path in arguments.files:
        ours: Figures = run_smoother(arguments.program, path)
        try:
            peer, theirs = "iSAM2", run_isam2_apart(path, "CHOLESKY")
        except RuntimeError:
            peer, theirs = "iSAM2 with QR", run_isam2_apart(path, "QR")
        for problem, name, f in ((path.stem, "rise", ours), ("", peer, theirs)):
            print(
                f"| {problem} | {name} | {f['total_s']:.1f} s | {f['mean_ms']:.3f} ms | {f['worst_ms']:.2f} ms "
                f"| {f['memory_mb']:.0f} MB | {f['chi_square']:.6g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
