"""The linear estimators, against dense NumPy."""

import gc
import re
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import rise_slam as rs

KEYS = [3, 2, 1]
random = np.random.default_rng(1)
PRIOR, H, RESIDUAL = random.normal(size=(8, 6)), random.normal(size=(3, 6)), random.normal(size=3)
P = np.linalg.inv(PRIOR.T @ PRIOR)
KALMAN_GAIN = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(3))


def by_key(jacobian):
    return dict(zip(KEYS, np.hsplit(jacobian, 3), strict=True))


def started(estimator):
    for key in KEYS:
        estimator.append(key, 2)
    (estimator.eliminate if isinstance(estimator, rs.Factor) else estimator.update)(
        rs.Measurement(np.zeros(8), by_key(PRIOR))
    )
    return estimator


def prior_factor():
    return started(rs.Factor())


def update_first(estimator):
    return estimator.update(rs.Measurement(RESIDUAL, by_key(H)), rs.Partition.first(1))


def assert_updated_by(estimator, gain):
    keep = np.eye(6) - gain @ H
    assert_allclose(np.concatenate([estimator.delta(key) for key in KEYS]), gain @ RESIDUAL, atol=1e-10)
    assert_allclose(estimator.covariance(KEYS), keep @ P @ keep.T + gain @ gain.T, atol=1e-10)


def of_first(share):
    return KALMAN_GAIN * np.concatenate([np.broadcast_to(share, 2), np.zeros(4)])[:, None]


def exact_j(step):
    cross = step.x2_covariance_times(step.H2.T)
    return step.R12 @ cross @ np.linalg.inv(np.eye(len(step.H2)) + step.H2 @ cross)


@pytest.mark.parametrize(
    ("make", "gain"),
    [
        (lambda: rs.OptimalEstimator(prior_factor()), KALMAN_GAIN),
        (lambda: started(rs.KalmanFilter()), KALMAN_GAIN),
        (lambda: rs.InverseSchmidtEstimator(prior_factor()), of_first(1)),
        (lambda: started(rs.SchmidtKalmanFilter()), of_first(1)),
        (lambda: rs.SchmidtEstimator(exact_j, factor=prior_factor()), of_first(1)),
        (lambda: rs.SchmidtEstimator(lambda step: step.blended_gain(lambda _: 1), factor=prior_factor()), of_first(1)),
        (
            lambda: rs.SchmidtEstimator(
                gain_policy=lambda s: s.partial_gain(lambda _: [0.5, 0]), factor=prior_factor()
            ),
            of_first([0.5, 0]),
        ),
    ],
)
def test_an_update_applies_the_gain_of_its_estimator(make, gain):
    estimator = make()
    update_first(estimator)
    assert_updated_by(estimator, gain)


def test_rise_leaves_x2_alone_and_recovers_the_optimum_from_what_it_dropped():
    estimator, dropped = rs.RiseEstimator(prior_factor()), rs.DroppedRows()
    summary = estimator.update(rs.Measurement(RESIDUAL, by_key(H)), rs.Partition.through(3), dropped)
    assert summary.rows_dropped == 3
    by_policy = rs.SchmidtEstimator(gain_policy=lambda _: None, factor=prior_factor())
    update_first(by_policy)
    assert_allclose(by_policy.delta(3), estimator.delta(3))
    assert_allclose(estimator.covariance([2, 1]), P[2:, 2:])
    estimator.recover(dropped)
    assert_updated_by(estimator, KALMAN_GAIN)


def test_the_factor_is_a_scipy_matrix_that_follows_its_permutation():
    factor = prior_factor()
    before, places = factor.matrix(), factor.to_permutation([1])
    assert scipy.sparse.issparse(before)
    assert before.nnz == factor.nonzeros() == 21
    assert_allclose((before.T @ before).toarray(), PRIOR.T @ PRIOR)
    assert factor.to_order(places) == [1, 3, 2]
    factor.reorder([1])
    after = factor.matrix().toarray()
    assert (factor.keys(), factor.chronological_order()) == ([1, 3, 2], KEYS)
    assert_allclose((after.T @ after)[np.ix_(places, places)], PRIOR.T @ PRIOR)
    assert rs.Factor().matrix().shape == (0, 0)


def test_a_filter_clones_propagates_and_marginalizes():
    estimator, F, Q = rs.OptimalEstimator(), np.array([[1, 0.1], [0, 1]]), np.diag([0.01, 0.02])
    estimator.append(0, 2)
    estimator.update(rs.Measurement.prior(0, [1, 2], np.eye(2)))
    estimator.clone(0, 1)
    estimator.propagate([0], F, Q)
    assert_allclose(estimator.covariance([0, 1]), np.block([[F @ F.T + Q, F], [F.T, np.eye(2)]]), atol=1e-12)
    estimator.marginalize([1])
    assert 1 not in estimator
    assert estimator.squared_mahalanobis(rs.Measurement(1, {0: [1, 0]})) == pytest.approx(1 / 2.02)


def test_arrays_of_any_layout_and_type_are_read():
    jacobian = np.arange(12, dtype=np.int32).reshape(3, 4)[::-1, ::2]
    for given in (jacobian, jacobian.tolist(), np.asfortranarray(jacobian, float), jacobian[::-1].astype(float)[::-1]):
        [(residual, jacobians)] = rs.Measurement([[1], [2], [3]], {np.int64(7): given}).with_sigmas(0.5).groups()
        assert residual.tolist() == [2, 4, 6]
        assert jacobians[7].tolist() == (2 * jacobian).tolist()


def test_errors_are_exceptions_and_change_nothing():
    estimator = rs.RiseEstimator(prior_factor())
    with pytest.raises(ValueError, match="state 9"):
        estimator.delta(9)
    with pytest.raises(rs.InputError, match=r"shape \(2, 2\), where \(n,\) is needed"):
        rs.Measurement(np.eye(2), {})
    with pytest.raises(TypeError):
        rs.Measurement(None, {})
    estimator.prepend(9, 2)
    with pytest.raises(rs.UnconstrainedError):
        estimator.update(rs.Measurement(1, {9: [1, 0]}))
    assert_allclose(estimator.covariance(KEYS), P)


@pytest.mark.parametrize("exception", [ZeroDivisionError, KeyboardInterrupt])
def test_what_a_policy_raises_passes_through_and_undoes_the_update(exception):
    steps = []

    def policy(step):
        steps.append(step)
        raise exception

    estimator = rs.SchmidtEstimator(policy, factor=prior_factor())
    with pytest.raises(exception):
        update_first(estimator)
    assert_updated_by(estimator, 0 * KALMAN_GAIN)
    with pytest.raises(rs.Error, match="lasts only as long"):
        steps[0].zero_gain()


def test_a_call_from_another_thread_or_a_policy_is_refused_while_one_runs():
    refusals = []

    def intrude():
        with pytest.raises(rs.Error, match="in use") as refusal:
            estimator.marginalize([1])
        refusals.append(refusal)

    def policy(step):
        thread = threading.Thread(target=intrude)
        thread.start()
        thread.join()
        intrude()
        return step.exact_gain()

    estimator = rs.SchmidtEstimator(policy, factor=prior_factor())
    update_first(estimator)
    assert len(refusals) == 2
    assert_updated_by(estimator, of_first(1))


def test_a_cycle_through_a_policy_is_collected():
    class Filter:
        def __init__(self):
            self.estimator = rs.SchmidtEstimator(self.policy)

        def policy(self, step):
            return step.zero_gain()

    reference = weakref.ref(Filter())
    gc.collect()
    assert reference() is None


def test_the_tutorial_runs_and_its_page_shows_its_policy(tmp_path):
    root = Path(__file__).parents[2]
    script = root / "python/examples/schmidt_tutorial.py"
    printed = subprocess.run(
        [sys.executable, script, tmp_path / "plot.png"], capture_output=True, text=True, check=True
    )
    nees = {line[:12].strip(): float(line.split()[-1]) for line in printed.stdout.splitlines()}
    assert nees.pop("known map") > 3
    assert list(nees.values()) == pytest.approx([2] * 4, abs=0.4)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    policy = script.read_text().split("class TrustedMap")[1].split("\n\n\n")[0]
    assert policy in (root / "docs/tutorials/schmidt-python.md").read_text()


@pytest.mark.parametrize("page", ["python.md", "tutorials/schmidt-python.md"])
def test_the_code_of_the_docs_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
