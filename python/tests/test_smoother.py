"""The groups, the smoother and its residuals."""

import _thread
import functools
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
import scipy.spatial.transform
from numpy.testing import assert_allclose

import rise_slam as rs
from rise_slam import residuals

PLANAR, SPATIAL = rs.Pose2(1, 2, 0.3), rs.Pose3.exp([1, 2, 3, 0.1, -0.2, 0.3])
POINT2, POINT3 = np.array([3.0, 1.0]), np.array([1.0, 2.0, 9.0])


def test_the_groups_follow_scipy_and_survive_pickling():
    reference = scipy.spatial.transform.Rotation.from_rotvec([0.1, -0.2, 0.3])
    assert_allclose(SPATIAL.rotation.quaternion_xyzw(), reference.as_quat())
    assert_allclose(rs.Rotation3.from_quaternion_xyzw(reference.as_quat()) * [1, 0, 0], reference.apply([1, 0, 0]))
    for group in (PLANAR, SPATIAL, SPATIAL.rotation):
        assert_allclose(pickle.loads(pickle.dumps(group * group)).matrix(), group.matrix() @ group.matrix(), atol=1e-12)
        assert_allclose(group.plus(group.log()).minus(group), group.log())
    with pytest.raises(ValueError, match="read-only"):
        PLANAR.translation[0] = 5
    with pytest.raises(rs.InputError, match="not a rotation"):
        rs.Pose3.from_matrix(np.diag([2, 1, 1, 1]))


def ring(smoother, count=30):
    """A noisy circle of poses with one loop. Returns its edges."""
    random = np.random.default_rng(0)
    move = rs.Pose2(1, 0, 2 * np.pi / count)
    edges = [(key, (key + 1) % count, move.plus(random.normal(0, 0.02, 3))) for key in range(count)]
    smoother.add_residual(residuals.prior(rs.Pose2()), rs.Noise.sigma(1e-3), [smoother.add(0, rs.Pose2())])
    for first, second, measured in edges:
        if second not in smoother:
            smoother.add(second, smoother.estimate(first) * measured)
        in_python = lambda a, b, z=measured: (a.inverse() * b).minus(z)  # noqa: E731
        function = in_python if first % 2 else residuals.between(measured)
        smoother.add_residual(function, rs.Noise.sigma(0.02), [first, second])
        smoother.step()
    return edges


@pytest.mark.parametrize(
    "options", [{"estimator": "optimal"}, {"estimator": "ise"}, {}, {"j_policy": lambda step: step.exact_gain()}]
)
def test_a_pose_graph_ends_at_the_solution_of_scipy(options):
    smoother = rs.Smoother(**options)
    edges = ring(smoother, 16)
    start = np.array([smoother.estimate(key).minus(rs.Pose2()) for key in range(1, 16)])
    smoother.finish()

    def errors(values):
        poses = [rs.Pose2(), *(rs.Pose2(*row) for row in values.reshape(-1, 3))]
        return np.concatenate([(poses[a].inverse() * poses[b]).minus(z) / 0.02 for a, b, z in edges])

    solution = scipy.optimize.least_squares(errors, start.ravel())
    assert smoother.chi_square() == pytest.approx(2 * solution.cost, rel=1e-4)
    assert_allclose(smoother.estimate(15).translation, solution.x[-3:-1], atol=1e-3)
    assert_allclose(smoother.covariance([15]), np.linalg.inv(solution.jac.T @ solution.jac)[-3:, -3:], atol=5e-6)


def at_rest_imu():
    times_ns = np.arange(0, 10**8 + 1, 10**7)
    return residuals.PreintegratedImu(
        times_ns, np.zeros((11, 3)), np.tile([0, 0, 9.81], (11, 1)), 0, 10**8, np.zeros(6), rs.ImuNoise(1, 1, 1, 1)
    )


@pytest.mark.parametrize(
    ("residual", "values", "expected"),
    [
        (residuals.prior(1.0), [3.0], [2]),
        (residuals.between(np.ones(7)), [np.ones(7), np.full(7, 3.0)], np.ones(7)),
        (residuals.between(SPATIAL), [SPATIAL, SPATIAL * SPATIAL], np.zeros(6)),
        (residuals.prior(rs.Rotation3()), [SPATIAL.rotation], [0.1, -0.2, 0.3]),
        (residuals.relative_position([0, 0]), [PLANAR, POINT2], PLANAR.inverse() * POINT2),
        (residuals.relative_position([0, 0, 0]), [SPATIAL, POINT3], SPATIAL.inverse() * POINT3),
        (residuals.range(1), [POINT2, PLANAR], [np.sqrt(5) - 1]),
        (residuals.bearing(0.1), [PLANAR, POINT2], [np.arctan2(-1, 2) - 0.4]),
        (residuals.bearing(SPATIAL.inverse() * POINT3), [SPATIAL, POINT3], [0, 0]),
        (residuals.range_bearing(1, 0.1), [PLANAR, POINT2], [np.sqrt(5) - 1, np.arctan2(-1, 2) - 0.4]),
        (residuals.position_fix([0, 0, 0], POINT3), [SPATIAL], SPATIAL * POINT3),
        (residuals.reprojection([0, 0], [90, 90], [5, 5]), [rs.Pose3(), POINT3], [15, 25]),
        (at_rest_imu(), [rs.Pose3(), np.zeros(3), np.zeros(6)] * 2, np.zeros(15)),
    ],
)
def test_a_ready_residual_has_its_value_and_the_jacobians_of_its_differences(residual, values, expected):
    assert_allclose(residual(*values), expected, atol=1e-9)
    covariances = []
    for function in (residual, lambda *at: residual(*at)):
        smoother = rs.Smoother("optimal")
        for key, value in enumerate(values):
            smoother.add_residual(residuals.prior(value), rs.Noise.unit(), [smoother.add(key, value)])
        smoother.add_residual(function, rs.Noise.sigma(2), range(len(values)))
        smoother.step()
        covariances.append(smoother.covariance(range(len(values))))
    assert np.trace(covariances[0]) < len(covariances[0]) - 0.1
    assert_allclose(*covariances, atol=1e-5)


def test_own_jacobians_a_loss_and_removal():
    smoother = rs.Smoother("optimal")
    x = smoother.add(1, 1.0)
    smoother.add_residual(lambda x: x * x - 4, rs.Noise.sigma(0.1), [x], jacobians=lambda x: [2 * x])
    wrong = smoother.add_residual(residuals.prior(50), rs.Noise.unit().with_loss(rs.Loss.huber(1)), [x])
    smoother.finish()
    assert smoother.estimate(x) == pytest.approx(2 + 1 / 1600, abs=1e-4)
    smoother.remove_residual(wrong)
    smoother.finish()
    assert isinstance(smoother.estimate(x), float)
    assert smoother.covariance([x]).item() == pytest.approx(1 / 1600, rel=1e-3)


def test_a_faulty_residual_is_named_with_its_cause_and_can_be_removed():
    smoother = rs.Smoother()
    smoother.add_residual(residuals.prior([1, 2]), rs.Noise.unit(), [smoother.add(1, [0, 0])])
    with pytest.raises(rs.InputError, match="takes a Pose2, but got: vector of 2"):
        smoother.add_residual(residuals.prior(PLANAR), rs.Noise.unit(), [1])
    with pytest.raises(rs.InputError, match="the noise has 3 rows"):
        smoother.add_residual(lambda x: x, rs.Noise.sigmas([1, 1, 1]), [1])
    for jacobians, cause in ((lambda x: 1 / 0, "ZeroDivisionError"), (lambda x: [np.eye(3)], r"not \(2, 2\)")):
        faulty = smoother.add_residual(lambda x: x, rs.Noise.unit(), [1], jacobians=jacobians)
        with pytest.raises(rs.ResidualError, match=cause) as error:
            smoother.step()
        assert error.value.residual == faulty
        assert isinstance(error.value.__cause__, ZeroDivisionError) == (cause == "ZeroDivisionError")
        smoother.remove_residual(faulty)
    smoother.step()
    assert_allclose(smoother.estimate(1), [1, 2])


@pytest.mark.parametrize("at_call", range(2, 12))
def test_ctrl_c_in_a_residual_is_never_lost(at_call):
    calls = []

    def residual(x):
        calls.append(x)
        if len(calls) == at_call:
            raise KeyboardInterrupt
        return x**3 - 8

    smoother = rs.Smoother("optimal")
    smoother.add_residual(residual, rs.Noise.unit(), [smoother.add(1, 0.3)], jacobians=lambda x: [3 * x * x])
    with pytest.raises(KeyboardInterrupt):
        smoother.finish()
    smoother.finish()
    assert smoother.estimate(1) == pytest.approx(2, abs=1e-3)


def test_ctrl_c_ends_a_step_over_many_ready_residuals():
    # Made of built-in functions alone, so no Python code runs that could take the signal. It returns its argument.
    press_ctrl_c = functools.partial(next, filter(None, map(_thread.interrupt_main, [signal.SIGINT])))
    smoother, at_one = rs.Smoother("optimal"), residuals.prior([1])
    smoother.add_residual(np.log, rs.Noise.unit(), [smoother.add(0, [1])], jacobians=press_ctrl_c)
    for _ in range(9999):
        smoother.add_residual(at_one, rs.Noise.unit(), [0])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        smoother.step()
    signal.signal(signal.SIGINT, previous)
    with pytest.raises(rs.UnconstrainedError, match="call step"):
        smoother.covariance([0])
    smoother.step()
    assert smoother.covariance([0]).item() == pytest.approx(1e-4)


def test_python_exits_cleanly_while_a_backend_calls_it():
    script = """
import threading, time, rise_slam as rs
inside = threading.Event()
def residual(x):
    if threading.current_thread() is not threading.main_thread():
        inside.set()
        time.sleep(0.05)
    return x - 1
smoother = rs.Smoother(realtime=True)
for key in range(50):
    smoother.add_residual(residual, rs.Noise.unit(), [smoother.add(key, 0.0)])
smoother.step()
assert inside.wait(60)
"""
    outcome = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (outcome.returncode, outcome.stderr) == (0, "")
