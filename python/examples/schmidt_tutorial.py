"""A Schmidt-type estimator in a page, with plots of its fill-in and its NEES.

docs/tutorials/schmidt-python.md explains it.

usage: python schmidt_tutorial.py [PICTURE]
"""

import sys
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import rise_slam as rs

Array = NDArray[np.floating]
LAP, STEPS, RUNS, FIRST_POINT = 20, 80, 40, 1000
ODOMETRY_SIGMA_M, POINT_SIGMA_M = 0.05, 0.3


class TrustedMap:
    """Takes the map as known, as RISE does, but not the previous pose, whose covariance it remembers."""

    def __init__(self) -> None:
        self.previous: int | None = None
        self.P: Array = np.zeros((2, 2))

    def __call__(self, step: rs.SchmidtStep) -> Array:
        J: Array = step.zero_gain()
        noise: Array = np.eye(2)
        first = None if self.previous is None else step.x2_offset(self.previous)
        if first is not None:
            R12, H2 = step.R12[:, first : first + 2], step.H2[:, first : first + 2]
            cross = H2 @ self.P @ R12.T
            J = np.linalg.solve(H2 @ self.P @ H2.T + np.eye(len(H2)), cross).T
            noise = noise + R12 @ self.P @ R12.T - J @ cross
        root = np.linalg.inv(step.R11)
        self.previous, self.P = step.x1[0][0], root @ noise @ root.T
        return J


def run(make_estimator: Callable[[rs.Factor], rs.Estimator], seed: int) -> Array:
    """Maps a lap optimally, then goes on with the estimator. Each row has a step's nonzeros, squared error and NEES."""
    random = np.random.default_rng(seed)
    estimator: rs.Estimator = rs.OptimalEstimator()
    eye, rows = np.eye(2), []
    for pose in range(STEPS):
        if pose == LAP:
            estimator = make_estimator(estimator.factor())
        # The problem is linear, so let every true state be zero: an estimate is then its own error.
        estimator.prepend(pose, 2)
        before = {pose - 1: -eye} if pose else {}
        residual = random.normal(0, ODOMETRY_SIGMA_M, 2) + (estimator.delta(pose - 1) if pose else 0)
        z = rs.Measurement(residual, {pose: eye} | before).with_sigmas(ODOMETRY_SIGMA_M)
        for point in (FIRST_POINT + (pose + ahead) % LAP for ahead in range(3)):
            if point not in estimator:
                estimator.prepend(point, 2)
            residual = random.normal(0, POINT_SIGMA_M, 2) - estimator.delta(point)
            z.append(rs.Measurement(residual, {point: eye, pose: -eye}).with_sigmas(POINT_SIGMA_M))
        estimator.update(z, rs.Partition.first(1))
        error = estimator.delta(pose)
        rows.append((estimator.nonzeros(), error @ error, error @ np.linalg.solve(estimator.covariance([pose]), error)))
    return np.array(rows)


def main(picture: str) -> None:
    estimators: dict[str, Callable[[rs.Factor], rs.Estimator]] = {
        "RISE": rs.RiseEstimator,
        "trusted map": lambda factor: rs.SchmidtEstimator(TrustedMap(), factor=factor),
        "ISE": rs.InverseSchmidtEstimator,
        "known map": rs.KnownMapEstimator,
        "optimal": rs.OptimalEstimator,
    }
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    fill_in, nees = figure.subplots(1, 2)
    for name, make_estimator in estimators.items():
        mean = np.mean([run(make_estimator, seed) for seed in range(RUNS)], axis=0)
        fill_in.plot(mean[:, 0], label=name)
        nees.plot(mean[:, 2])
        rms_cm, mean_nees = 100 * np.sqrt(mean[LAP:, 1].mean()), mean[LAP:, 2].mean()
        print(f"{name:12} {mean[-1, 0]:5.0f} nonzeros, error {rms_cm:4.1f} cm, NEES {mean_nees:.1f}")
    low, high = (rs.chi_square_quantile(p, 2 * RUNS) / RUNS for p in (0.005, 0.995))
    nees.axhspan(low, high, color="0.9", zorder=0)
    fill_in.set(xlabel="step", ylabel="nonzeros of R")
    nees.set(xlabel="step", ylabel="mean NEES (gray: 99% interval)", yscale="log")
    fill_in.legend()
    figure.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "schmidt_tutorial.png")
