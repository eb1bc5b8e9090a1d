from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.texture import pair_fit
from payload.estimation.targets.texture.pair_fit import Pair, Rays, fit_pair, linearise

HEIGHT_M, PIXEL_RAD, FEATURES = 80.0, 0.002, 48
BASELINE_M, DOWN = np.array([6.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def seen(rng, relief_m=0.0, noise_px=0.0, turn_rad=(0, 0, 0)):
    """Level ground with trees. The later camera's attitude must be corrected by `turn_rad`."""
    points = np.column_stack(
        [rng.uniform(-40, 40, (FEATURES, 2)), HEIGHT_M - relief_m * rng.normal(size=FEATURES)]
    )
    later = unit(points - BASELINE_M) + noise_px * PIXEL_RAD * rng.normal(size=points.shape)
    on_level = points[:, :2] * HEIGHT_M / points[:, 2:]
    return Pair(
        Rays(np.zeros_like(points), unit(points), DOWN),
        Rays(
            np.tile(BASELINE_M, (FEATURES, 1)), Rotation.from_rotvec(turn_rad).inv().apply(unit(later)), DOWN
        ),
        rise_m=0.0,
        depths_m=np.full(FEATURES, HEIGHT_M),
        depth_m=HEIGHT_M,
        from_centre_ne_m=on_level - on_level.mean(axis=0),
        pixel_rad=PIXEL_RAD,
        corner_rad=0.65,
    )


def prior():
    """The earlier pose and the lens are known."""
    sigmas = [*[0] * 6, *[0.1] * 3, *[0.05] * 3, *[0] * 3, 20, 0.3, 0.3]
    return Gaussian(np.zeros(pair_fit.COUNT), np.diag(np.square(sigmas)))


def posterior(fit):
    state = prior()
    state.update(np.arange(pair_fit.COUNT), fit.matrix, fit.values, np.eye(pair_fit.COUNT))
    return state


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_is_that_of_finite_differences(seed):
    pair, flat = seen(np.random.default_rng(seed)), np.zeros(FEATURES)
    steps = 1e-6 * np.eye(pair_fit.COUNT)
    misses = [
        linearise(pair, step, flat).angles_rad - linearise(pair, -step, flat).angles_rad for step in steps
    ]
    jacobian = linearise(pair, np.zeros(pair_fit.COUNT), flat).jacobian
    assert jacobian == pytest.approx(np.transpose(misses) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_turn_between_frames_is_found_over_trees_and_despite_false_matches(seed):
    rng = np.random.default_rng(seed)
    turn_rad = rng.normal(0, 0.03, 3)
    pair = seen(rng, relief_m=4.0, noise_px=0.05, turn_rad=turn_rad)
    directions = pair.later.directions.copy()
    directions[:5] += 5 * PIXEL_RAD * rng.normal(size=(5, 3))
    fit = fit_pair(replace(pair, later=replace(pair.later, directions=unit(directions))), prior())
    turn = posterior(fit).marginal(np.arange(pair_fit.COUNT)[pair_fit.LATER_TURN])
    error_rad = turn.mean - turn_rad
    assert np.degrees(np.abs(error_rad)).max() < 0.15
    assert error_rad @ np.linalg.solve(turn.covariance, error_rad) < 12
    assert fit.scatter_px < 0.12
    assert 2.5 < fit.relief_m < 6


def test_a_pair_says_nothing_of_scale_however_rough_the_ground():
    fit = fit_pair(seen(np.random.default_rng(0), relief_m=6.0, noise_px=0.05), prior())
    state = posterior(fit)
    stretch = np.zeros(pair_fit.COUNT)
    stretch[pair_fit.LATER_SHIFT] = BASELINE_M + state.mean[pair_fit.LATER_SHIFT]
    stretch[pair_fit.RISE] = state.mean[pair_fit.RISE] - HEIGHT_M
    assert np.linalg.norm(fit.matrix @ stretch) < 0.5  # deviations, for a scene of twice the size
