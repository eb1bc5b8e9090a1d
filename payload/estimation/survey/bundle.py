"""The bundle adjustment: every pose, the constant errors, the lens and the ground, fitted together.

Each round is one Gauss-Newton step with the features' positions eliminated (the Schur complement), so the
system that is left couples only frames that share ground. The features are believed little at first and
more in each round, which lets poses that start far off come in before outliers are judged.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags, hstack, vstack

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.survey.cameras import Cameras
from payload.estimation.survey.ground_priors import GroundPriors
from payload.estimation.survey.least_squares import LearnedSigma, NormalEquations, outlier_weights
from payload.estimation.survey.lenses import CENTRE, FOCAL, OPTICS, STATED_FOCAL_SIGMA, Lenses
from payload.estimation.survey.pose_priors import CONSTANTS, HEADING, PosePriors, PoseRows
from payload.estimation.survey.relief import Relief, mapped_amsl_m
from payload.estimation.survey.shots import STEP_S, Shots
from payload.estimation.survey.ties import Ties
from payload.estimation.survey.views import MIN_VIEWS, FeatureRows, Views
from payload.records.arrays import Array
from payload.settings import Settings

OFFSET = CONSTANTS  # in a solution's constants, the ground's offset follows those of `pose_priors`
MIN_HEIGHT_M = 2.0
FIRST_SIGMA_PX, TIGHTENING = 50.0, 0.45  # a feature's assumed error, and what is left of it after a round
LEAST_SIGMA_PX = 0.3
DEPENDENCE_MARGIN = (
    1.5  # the fit absorbs part of what neighbouring views share, so their misses understate it
)
FIRST_SPREAD_S = 0.4  # turn rates are smoothed at first, to avoid local minima of the camera's delay
FIRST_ROUGHNESS, LEAST_ROUGHNESS = 0.03, 0.003  # of features about the relief, as shares of the flying height
WRONG_SIGMAS, CONSTANT_LIMIT_SIGMAS = 6.0, 2.5
ROUNDS, FIRST_LEARNING_ROUND, CULLING_ROUNDS = 16, 3, (10, 13)
LEARNING_DRAWS, FINAL_DRAWS = 32, 400
GROSS_TURN_RAD, GROSS_ZOOM = math.radians(12.0), 1.15
# The least RMS tilt from straight down, or deviation of altitude over height, that shows a focal length.
SHOWING_TILT_RAD, SHOWING_CLIMB = math.radians(2.0), 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    cameras: Cameras
    relief: Relief
    constants: Array
    constants_covariance: Array
    constants_prior_sigmas: Array
    # Draws of the error, in the last axis. Their mean square is its covariance, between any two unknowns.
    pose_draws: Array  # N x 6
    optics_draws: Array  # lenses x OPTICS
    relief_draws: Array
    node_sigmas_m: Array
    roughness_m: float  # of things on the ground, about the relief
    lasting_bias_m: float
    tied: Array  # for each frame
    ties: Ties  # those that were kept
    misfit_px: float  # of a typical view, per axis, in the image that features are found in
    held_focal: bool = False  # the flight cannot show the main lens's focal length


@dataclass(frozen=True, slots=True, eq=False)
class _State:
    cameras: Cameras
    wander: Array
    constants: Array
    relief: Relief
    points_ned_m: Array

    @property
    def shared(self) -> Array:
        """The unknowns that frames have in common, up to the relief's nodes."""
        return np.r_[self.constants, self.cameras.optics.ravel(), self.relief.values_m[0]]

    def moved(self, step: Array, points_step: Array) -> "_State":
        poses, wander = step[: 2 * self.wander.size].reshape(2, -1, 6)
        constants, optics, relief = np.split(step[2 * self.wander.size :], [CONSTANTS, len(self.shared) - 1])
        return _State(
            self.cameras.moved(poses, optics.reshape(-1, OPTICS)),
            self.wander + wander,
            self.constants + constants,
            self.relief.moved(relief),
            self.points_ned_m + points_step,
        )


def rough_heights_m(shots: Shots, surface: GroundSurface) -> Array:
    """Of each camera above the ground, before any adjustment."""
    mapped_m = -shots.logged_ned_m[:, 2] - mapped_amsl_m(surface, shots.logged_ned_m[:, :2])
    return np.maximum(
        np.where(np.isnan(shots.measured_heights_m), mapped_m, shots.measured_heights_m), MIN_HEIGHT_M
    )


class Bundle:
    """The unknowns are each frame's pose, each frame's wander, the constants, the optics and the relief."""

    def __init__(self, shots: Shots, ties: Ties, surface: GroundSurface, settings: Settings) -> None:
        self._shots, self._lenses, self._poses = shots, Lenses(shots.lenses), PosePriors(shots, settings)
        self._first_constant = 12 * len(shots)
        self._first_optics = self._first_constant + CONSTANTS
        self._first_relief = self._first_optics + OPTICS * len(self._lenses.distinct)
        self._sigma_px, self._spread_s, self._misfit_px = FIRST_SIGMA_PX, FIRST_SPREAD_S, 0.0
        self._dependence = 1.0
        self._random = np.random.default_rng(0)  # so that a replay is repeatable
        optics = np.ravel([prior.sigmas for prior in self._lenses.distinct])
        sigmas = np.r_[self._poses.constant_sigmas, optics, settings.locate.height_bias_sigma_m]
        self._shared_sigmas = np.maximum(sigmas, 1e-6)
        self._views = Views(
            ties.only(np.isin(ties.sequences, shots.sequences)), shots.sequences, self._lenses
        )
        self._state, height_m = self._start(surface)
        self._ground = GroundPriors(self._state.relief, shots)
        self._roughness = LearnedSigma(FIRST_ROUGHNESS * height_m, LEAST_ROUGHNESS * height_m)
        self._held = self._unshown_optics(height_m)

    def _unshown_optics(self, height_m: float) -> list[int]:
        """The main lens's optics that keep their stated values, as columns of the whole system.

        Level flight with a camera that looks straight down cannot tell the focal length from the height, nor
        the lens's centre from a late position. Noise then pulls each pair along together: a longer lens, for
        one, hides each frame's GPS error in a smaller tilt. Over hundreds of frames that outweighs any prior.
        """
        shots, rows = self._shots, np.flatnonzero(self._views.tied)
        if not len(rows):
            return []
        tilt_rad = math.sqrt(np.square(shots.ned_from_camera[rows, :2, 2]).sum(axis=1).mean())
        if tilt_rad > SHOWING_TILT_RAD or shots.logged_ned_m[rows, 2].std() > SHOWING_CLIMB * height_m:
            return []
        main = int(np.bincount(self._lenses.numbers[rows]).argmax())
        held = list(range(OPTICS)[CENTRE])
        is_ranged = np.isfinite(shots.measured_heights_m[rows]).mean() > 0.5
        if not is_ranged and self._lenses.distinct[main].sigmas[FOCAL] <= STATED_FOCAL_SIGMA:
            held.append(FOCAL)
        return [self._first_optics + OPTICS * main + each for each in held]

    def _start(self, surface: GroundSurface) -> tuple[_State, float]:
        """The logged poses, save for a gross error of heading or height. Also gives the flying height."""
        shots, views, heights_m = self._shots, self._views, rough_heights_m(self._shots, surface)
        constants, wander = np.zeros(CONSTANTS), np.zeros((len(shots), 6))
        optics = np.zeros((len(self._lenses.distinct), OPTICS))

        def seen_from_logged_poses() -> tuple[Cameras, Array]:
            cameras = Cameras(
                self._lenses, *self._poses.expected(constants, wander, STEP_S), shots.readouts_s, optics
            )
            rays = cameras.rays(views.rows, views.ties.pixels)[1]
            return cameras, rays * (heights_m[views.rows] / np.maximum(rays[:, 2], 0.1))[:, None]

        error = self._gross_error(seen_from_logged_poses()[1], heights_m)
        if abs(cmath.phase(error)) > GROSS_TURN_RAD:
            constants[HEADING] = cmath.phase(error)
            self._shared_sigmas[HEADING] = abs(constants[HEADING])
        if not 1 / GROSS_ZOOM < abs(error) < GROSS_ZOOM:
            heights_m = heights_m * abs(error)
        cameras, offsets_m = seen_from_logged_poses()
        points = (
            views.sums(cameras.positions_ned_m[views.rows] + offsets_m)
            / np.bincount(views.ties.features)[:, None]
        )

        height_m = float(np.median(heights_m[views.rows] if len(views) else heights_m))
        beneath_m = cameras.positions_ned_m[:, :2]
        relief = Relief.around(
            surface, height_m, np.vstack([points[:, :2], beneath_m, surface.take_off_ne_m])
        )
        if len(points):
            relief.values_m[0] = np.median(relief.above_m(points))
        return _State(cameras, wander, constants, relief, points), height_m

    def _gross_error(self, offsets_m: Array, heights_m: Array) -> complex:
        """The turn and scale, as a complex number, that best make two views of a feature meet."""
        rows, first = self._views.rows, np.flatnonzero(np.diff(self._views.ties.features) == 0)
        flown = np.diff(self._shots.logged_ned_m[rows, :2] @ (1, 1j))[first]
        shown = -np.diff(offsets_m[:, :2] @ (1, 1j))[first]
        far = (np.abs(flown) > 0.1 * heights_m[rows[first]]) & (shown != 0)
        if far.sum() < MIN_VIEWS:
            return 1.0
        errors = flown[far] / shown[far]
        return cmath.rect(float(np.median(np.abs(errors))), cmath.phase((errors / np.abs(errors)).sum()))

    def solve(self, show_progress: Callable[[float], None] = lambda _: None) -> Solution:
        rounds = ROUNDS if len(self._views) else 2
        for number in range(rounds - 1):
            if number in CULLING_ROUNDS:
                self._views, kept = self._views.only_right(
                    np.abs(self._misses_px(self._state)) < WRONG_SIGMAS * self._sigma_px
                )
                self._state = replace(self._state, points_ned_m=self._state.points_ned_m[kept])
            self._round(learn=number >= FIRST_LEARNING_ROUND)
            show_progress((number + 1) / rounds)
        return self._solution(self._round(learn=False))

    def _misses_px(self, state: _State) -> Array:
        return self._views.misses_px(state.cameras, state.points_ned_m)

    def _round(self, learn: bool) -> NormalEquations:
        state = self._state
        priors, prior_residuals = self._prior_rows(state)
        features = FeatureRows(
            self._views,
            state.cameras,
            state.relief,
            state.points_ned_m,
            sigma_px=self._sigma_px,
            dependence=self._dependence,
            roughness_m=self._roughness.value,
            first_optics=self._first_optics,
        )
        information, gradient = features.eliminated()
        equations = NormalEquations(information + priors.T @ priors)
        step = equations.step(gradient + priors.T @ prior_residuals, self._held)
        state, misses_px = self._stepped(step, features.points_step(step))
        motions = self._poses.expected(state.constants, state.wander, STEP_S)[2]
        self._state = replace(state, cameras=replace(state.cameras, motions=motions))
        if len(self._views):
            self._misfit_px = self._views.misfit_px(misses_px)
            self._sigma_px = max(TIGHTENING * self._sigma_px, self._misfit_px, LEAST_SIGMA_PX)
            if learn:
                self._dependence = DEPENDENCE_MARGIN * max(self._views.dependence(misses_px), 1.0)
        if learn and len(self._views):
            draws = equations.draws(LEARNING_DRAWS, self._random)
            self._poses.learn(self._pose_rows(state), draws[: self._first_optics], self._views.tied)
            self._ground.learn(state.relief, draws[self._first_relief :])
            self._roughness.learn(*features.roughness_evidence(state.relief.above_m(state.points_ned_m)))
        self._spread_s = max(0.75 * self._spread_s, STEP_S)
        return equations

    def _stepped(self, step: Array, points_step: Array) -> tuple[_State, Array]:
        """The new state and its misses. Far from the answer a whole step can overshoot, and is cut."""

        def cost(misses_px: Array) -> float:
            return float(np.minimum(np.abs(misses_px) / self._sigma_px, 10.0).sum())

        allowed = 1.2 * cost(self._misses_px(self._state)) + len(self._views)
        for share in (1.0, 0.5, 0.25, 0.1):
            moved = self._state.moved(share * step, share * points_step)
            if cost(misses_px := self._misses_px(moved)) <= allowed:
                break
        return moved, misses_px

    def _pose_rows(self, state: _State) -> PoseRows:
        cameras = state.cameras
        return self._poses.rows(
            cameras.positions_ned_m, cameras.ned_from_camera, state.constants, state.wander, self._spread_s
        )

    def _prior_rows(self, state: _State) -> tuple[csr_array, Array]:
        weights = outlier_weights(np.abs(state.shared) / self._shared_sigmas, CONSTANT_LIMIT_SIGMAS)
        weights /= self._shared_sigmas
        ground, ground_residuals = self._ground.rows(
            state.relief, state.cameras.positions_ned_m, self._first_relief
        )
        poses, width = self._pose_rows(state), ground.shape[1]
        matrix = vstack(
            [
                hstack([poses.matrix, csr_array((len(poses.residuals), width - self._first_optics))]),
                diags(weights, self._first_constant, shape=(len(weights), width)),
                ground,
            ]
        )
        return csr_array(matrix), np.r_[poses.residuals, weights * state.shared, ground_residuals]

    def _solution(self, equations: NormalEquations) -> Solution:
        state, draws = self._state, equations.draws(FINAL_DRAWS, self._random)
        constants = np.r_[self._first_constant : self._first_optics, self._first_relief]
        units = (np.arange(len(draws))[:, None] == constants).astype(float)
        above_m = np.r_[state.relief.above_m(state.points_ned_m), self._roughness.value]
        return Solution(
            cameras=state.cameras,
            relief=state.relief,
            constants=state.shared[constants - self._first_constant],
            constants_covariance=equations.solve(units)[constants],
            constants_prior_sigmas=self._shared_sigmas[constants - self._first_constant],
            pose_draws=draws[: 6 * len(self._shots)].reshape(-1, 6, FINAL_DRAWS).copy(),
            optics_draws=draws[self._first_optics : self._first_relief]
            .reshape(-1, OPTICS, FINAL_DRAWS)
            .copy(),
            relief_draws=draws[self._first_relief :].copy(),
            node_sigmas_m=self._ground.node_sigmas_m,
            roughness_m=max(self._roughness.value, math.sqrt(np.mean(above_m**2))),
            lasting_bias_m=self._poses.lasting_bias_m,
            tied=self._views.tied,
            ties=self._views.ties,
            misfit_px=self._misfit_px,
            held_focal=any((each - self._first_optics) % OPTICS == FOCAL for each in self._held),
        )
