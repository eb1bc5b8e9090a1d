import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.ground_projection import LEVEL, point_jacobian
from payload.estimation.targets.reporting import true_north_covariance
from payload.estimation.targets.track_kernels import SURPRISE_CHI2, linearise, pair_up, reduce_tracks
from tests.estimation.targets.passes import Survey


@given(st.integers(0, 10_000))
def test_the_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    offset, slope = np.array([*rng.uniform(-60, 60, 2), 80.0]), rng.uniform(-0.3, 0.3, 2)
    normal = np.array([*slope, 1.0])

    def hit(change):
        ray = Rotation.from_rotvec(change[3:]).apply(offset)
        return change[:3] + ray * (normal @ (offset - change[:3])) / (normal @ ray)

    twin = np.column_stack([(hit(step) - hit(-step)) / 2e-6 for step in np.eye(6) * 1e-6])
    assert point_jacobian(offset, slope) == pytest.approx(twin, abs=1e-4)


def test_a_first_sighting_has_the_covariance_of_kims_six_errors():
    nothing = dict.fromkeys(
        ("mount_sigma_deg", "position_delay_sigma_s", "camera_delay_sigma_s", "height_bias_sigma_m"), 0
    )
    table = {
        "timing_sigma_s": 0.7,
        "position_sigma_m": 2.9,
        "height_sigma_m": 4.5,
        "roll_sigma_deg": 2.5,
        "pitch_sigma_deg": 1.9,
        "yaw_sigma_deg": 3.1,
    }
    survey = Survey(headings_deg=(0,), settings={"locate": nothing | table})
    survey.fly()
    first = next(sighting for result in survey.results for sighting in result.sightings)

    rng, count = np.random.default_rng(0), 40_000
    shake = Rotation.from_rotvec(rng.normal(0, np.radians(2.5), (count, 3)))  # the scatter's first value
    attitude = Rotation.from_euler("xyz", rng.normal(0, (2.5, 1.9, 3.1), (count, 3)), degrees=True)
    rays = (shake * attitude).apply((-18 * first.exposed_s, 0, 80))
    points = rays[:, :2] * (rng.normal(80, 4.5, count) / rays[:, 2])[:, None]
    points += rng.normal(0, (np.linalg.norm([2.9, 18 * 0.7, 18 * 0.08]), 2.9), (count, 2))
    assert np.diag(first.covariance_ne_m2) == pytest.approx(points.var(axis=0), rel=0.05)


@pytest.mark.parametrize("only", [None, slice(3, 5)])
def test_the_update_is_josephs_form(only):
    rng = np.random.default_rng(2)
    root, mean = rng.normal(size=(6, 6)), rng.normal(size=6)
    prior, states, innovation = root @ root.T, np.array([0, 3, 4]), rng.normal(size=2)
    jacobian = np.zeros((2, 6))
    jacobian[:, states] = rng.normal(size=(2, 3))
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + np.eye(2))
    if only:
        gain[[0, 1, 2, 5]] = 0
    kept = np.eye(6) - gain @ jacobian

    state = Gaussian(mean.copy(), prior.copy())
    state.update(states, jacobian[:, states], innovation, np.eye(2), only)
    assert state.mean == pytest.approx(mean + gain @ innovation)
    assert state.covariance == pytest.approx(kept @ prior @ kept.T + gain @ gain.T)


def test_tracks_are_reduced_as_numpy_would():
    rng = np.random.default_rng(3)
    root, mean, sensitivity = rng.normal(size=(14, 14)), rng.normal(size=14), rng.normal(size=(6, 4))
    means, covariances = reduce_tracks(mean, root @ root.T, np.array([9]), np.array([0.7]), sensitivity)
    twin = np.zeros((8, 14))
    twin[:6, :4], twin[2, 11] = sensitivity, -1
    twin[6:, 9:11], twin[6:, 12:14] = np.eye(2), 0.7 * np.eye(2)
    assert means[0] == pytest.approx(twin @ mean)
    assert covariances[0] == pytest.approx(twin @ root @ root.T @ twin.T)


def test_a_block_is_propagated_as_numpy_would():
    rng = np.random.default_rng(4)
    root, mean, whole, noise = rng.normal(size=(7, 7)), rng.normal(size=7), np.eye(7), np.zeros((7, 7))
    whole[2:5, 2:5], noise[2:5, 2:5] = rng.normal(size=(3, 3)), np.diag([1.0, 2.0, 3.0])
    state = Gaussian(mean.copy(), root @ root.T)
    state.propagate(slice(2, 5), whole[2:5, 2:5].copy(), noise[2:5, 2:5].copy())
    assert state.mean == pytest.approx(whole @ mean)
    assert state.covariance == pytest.approx(whole @ root @ root.T @ whole.T + noise)


def measuring(jacobian):
    return np.hstack([-jacobian, np.eye(2)])


def test_fixes_and_tracks_are_paired_as_numpy_would():
    rng = np.random.default_rng(5)
    points, jacobians, means = rng.normal(size=(3, 3)), rng.normal(size=(3, 2, 6)), rng.normal(size=(4, 8))
    noises, covariances = (root @ root.transpose(0, 2, 1) for root in map(rng.random, ((3, 2, 2), (4, 8, 8))))
    residuals, spreads = pair_up(points, jacobians, noises, means, covariances)
    for fix, track in np.ndindex(3, 4):
        matrix = measuring(jacobians[fix])
        expected = points[fix, :2] - matrix[:, 2] * points[fix, 2] - matrix @ means[track]
        assert residuals[fix, track] == pytest.approx(expected)
        assert spreads[fix, track] == pytest.approx(matrix @ covariances[track] @ matrix.T + noises[fix])


@pytest.mark.parametrize(("off_m", "is_surprise"), [(0.1, False), (9.0, True)])
def test_a_sighting_is_linearised_as_numpy_would(off_m, is_surprise):
    rng = np.random.default_rng(6)
    root, mean, sensitivity = (0.03 * rng.normal(size=shape) for shape in ((9, 9), 9, (6, 4)))
    camera, point, noise = np.array([1.0, 2.0, -80.0]), np.array([20.0, -10.0, -1.0]), np.diag([0.2, 0.3])
    mean[4:7] = point + off_m
    jacobian, applied = point_jacobian(point - camera, LEVEL)[:2], 1e-3 * rng.normal(size=6)
    found = linearise(
        mean, root @ root.T, np.arange(9), (camera, sensitivity, applied), (point, jacobian, noise)
    )

    reducing, matrix = np.zeros((8, 9)), measuring(jacobian)
    reducing[:6, :4], reducing[2, 6], reducing[6:, 4:6] = sensitivity, -1, np.eye(2)
    eight, cross = reducing @ mean - np.pad(applied, (0, 2)), matrix @ reducing @ root @ root.T @ reducing.T
    residual, spread = point[:2] - matrix[:, 2] * point[2] - matrix @ eight, cross @ matrix.T + noise
    weighted = np.linalg.solve(spread, residual)
    eight += weighted @ cross
    ray = np.append(eight[6:] - eight[:2], -eight[2]) - camera
    excess = max(residual @ weighted / SURPRISE_CHI2 - 1, 0)
    assert (excess > 0) == is_surprise
    expected = measuring(point_jacobian(ray, LEVEL)[:2]) @ reducing, residual, noise + excess * spread
    for ours, twin in zip(found, expected, strict=True):
        assert ours == pytest.approx(twin)


def test_a_covariance_turns_to_true_north():
    covariance, turn = np.array([[9.0, 2.0], [2.0, 1.0]]), Rotation.from_euler("z", -0.4).as_matrix()[:2, :2]
    assert np.array(true_north_covariance(covariance, 0.4)) == pytest.approx(turn @ covariance @ turn.T)
