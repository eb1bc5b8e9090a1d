"""A flight after its adjustment: where each frame's pixels lie on the ground, and how surely."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.survey import pose_priors
from payload.estimation.survey.bundle import OFFSET, Bundle, Solution
from payload.estimation.survey.least_squares import outlier_weights
from payload.estimation.survey.lenses import FOCAL
from payload.estimation.survey.shots import Shots
from payload.estimation.survey.ties import NO_TIES, Ties
from payload.estimation.targets.ground_projection import CENTROID_SHARE
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.records.targets import Biases
from payload.settings import Settings

MAX_MISFIT_PX = 2.5  # features that agree no better are not of one rigid ground
MAX_FOCAL_FACTOR = 2.8  # a fit that changes a focal length by more has run away
MAX_SIGHTINGS = 24  # of one find; more would add little, and their covariance would need more draws
SIGHTING_LIMIT_SIGMAS = 3.0
NEIGHBOURS = 12


@dataclass(frozen=True, slots=True, eq=False)
class Projected:
    """Pixels of one frame on the ground. A row is NaN where the ray meets none."""

    points_ned_m: Array
    covariance_ne_m2: Array  # of the error that neighbouring frames do not share, for matching sightings
    metres_per_px: Array
    whole_covariance_ne_m2: Array  # GPS bias included
    depth_m: Array  # below the camera


@dataclass(frozen=True, slots=True, eq=False)
class Location:
    point_ned_m: Array
    covariance_ne_m2: Array  # the whole error, GPS bias included
    scatter_m: float  # RMS of the sightings about their mean, at the point's height
    misfit: float  # RMS in standard deviations: about 1 or less if the sightings are of one still thing
    sightings_ned_m: Array  # each at the point's height


class AdjustedFlight:
    """Frames are named by their sequence numbers. Those not tied to others keep their logged pose."""

    def __init__(self, shots: Shots, solution: Solution, settings: Settings) -> None:
        self.shots, self.solution, self._locate = shots, solution, settings.locate
        self.local, self._lenses = solution.relief.surface.local, solution.cameras.lenses
        self.sequences: list[int] = shots.sequences.tolist()
        self.tied: frozenset[int] = frozenset(shots.sequences[solution.tied].tolist())
        self._rows = {sequence: row for row, sequence in enumerate(self.sequences)}
        self._tied_rows = np.flatnonzero(solution.tied)
        self._tied_tree = KDTree(solution.cameras.positions_ned_m[self._tied_rows])
        self._pixel_sigmas_px = np.hypot(
            settings.locate.pixel_sigma_px, solution.misfit_px * self._lenses.working_scales
        )

    def __contains__(self, sequence: int) -> bool:
        return sequence in self._rows

    def camera(self, sequence: int) -> CameraPose:
        cameras, row = self.solution.cameras, self._rows[sequence]
        return CameraPose(cameras.positions_ned_m[row], cameras.ned_from_camera[row])

    def lens(self, sequence: int) -> Lens:
        """As it was stated. What the adjustment adds to it is in `solution.cameras.optics`."""
        return self._lenses[self._rows[sequence]]

    def exposed_s(self, sequence: int) -> float:
        return float(self.shots.times_s[self._rows[sequence]])

    @property
    def biases(self) -> Biases:
        values = self.solution.constants.tolist()
        sigmas = np.sqrt(np.diag(self.solution.constants_covariance)).tolist()
        return Biases(
            mount_rad=tuple(values[pose_priors.MOUNT]),
            mount_sigma_rad=tuple(sigmas[pose_priors.MOUNT]),
            position_delay_s=self._locate.position_delay_s + values[pose_priors.POSITION_DELAY],
            position_delay_sigma_s=sigmas[pose_priors.POSITION_DELAY],
            camera_delay_s=self._locate.camera_delay_s + values[pose_priors.CAMERA_DELAY],
            camera_delay_sigma_s=sigmas[pose_priors.CAMERA_DELAY],
            height_m=self._locate.height_bias_m - values[OFFSET],
            height_sigma_m=sigmas[OFFSET],
            heading_rad=values[pose_priors.HEADING],
            heading_sigma_rad=sigmas[pose_priors.HEADING],
        )

    def on_ground(self, sequence: int, pixels: Array) -> Array:
        rows = np.full(len(pixels), self._rows[sequence])
        return self.solution.relief.meet(*self.solution.cameras.rays(rows, pixels))

    def pixels_of(self, sequence: int, points_ned_m: Array, beyond_edge: bool = False) -> Array:
        """NaN for a point that is outside the frame, unless `beyond_edge`."""
        pixels = self.solution.cameras.pixels(self._rows[sequence], np.reshape(points_ned_m, (-1, 3)))
        return (
            pixels if beyond_edge else np.where(self.lens(sequence).contains(pixels)[:, None], pixels, np.nan)
        )

    def project(self, sequence: int, pixels: Array) -> Projected:
        solution, row = self.solution, self._rows[sequence]
        pixels = np.asarray(pixels, float).reshape(-1, 2)
        points = self.on_ground(sequence, pixels)
        rows = np.full(len(pixels), row)
        imaged = solution.cameras.image(rows, points, pixels)
        is_met = np.asarray(np.isfinite(imaged.coordinates).all(axis=1))
        per_unit = np.linalg.inv(np.where(is_met[:, None, None], imaged.by_point[:, :, :2], np.eye(2)))
        per_unit[~is_met] = np.nan  # metres north and east for a unit of the image's coordinates
        lifts = per_unit @ imaged.by_point[:, :, 2:]
        ground_draws, ground_variances = self._ground_error(points)
        per_px = per_unit @ self._units_per_px(rows, pixels)
        alone = ground_variances[:, None, None] * _squared(lifts) + self._pixel_sigmas_px[
            row
        ] ** 2 * _squared(per_px)
        moves = per_unit @ imaged.by_optics @ solution.optics_draws[self._lenses.numbers[row]]
        moves -= lifts * ground_draws[:, None]  # the draws are upward, and the lifts are for a metre down
        relative, whole = (
            alone + _squared(moves + per_unit @ imaged.by_pose @ draws) / draws.shape[1]
            for draws in (self._own_pose_draws(row), solution.pose_draws[row])
        )
        whole += solution.lasting_bias_m**2 * np.eye(2)
        depths_m = points[:, 2] - solution.cameras.positions_ned_m[row, 2]
        return Projected(points, relative, np.sqrt(_areas(per_px)), whole, depths_m)

    def _own_pose_draws(self, row: int) -> Array:
        """The error of a pose, less what it shares with the tied neighbour that it is least sure of."""
        draws, positions = self.solution.pose_draws, self.solution.cameras.positions_ned_m
        if not self.solution.tied[row] or len(self._tied_rows) < 2:
            return draws[row]
        near = self._tied_rows[
            self._tied_tree.query(positions[row], min(NEIGHBOURS, len(self._tied_rows)))[1]
        ]
        apart = draws[row] - draws[near]
        apart[:, :3] -= np.cross(draws[near, 3:], (positions[row] - positions[near])[:, :, None], axis=1)
        height_m = self.solution.relief.above_m(positions[row, None])[0]
        on_ground = apart[:, :2] + height_m * apart[:, [4, 3]] * np.array([[1.0], [-1.0]])
        return apart[np.square(on_ground).sum(axis=(1, 2)).argmax()] / math.sqrt(2)

    def _ground_error(self, points_ned_m: Array) -> tuple[Array, Array]:
        """Draws of the relief's error at each point, and the variance of the height that they leave out."""
        weights, absent = self.solution.relief.weights(points_ned_m[:, :2])
        variances = self.solution.roughness_m**2 + absent @ self.solution.node_sigmas_m**2
        return weights @ self.solution.relief_draws, variances

    def _units_per_px(self, rows: Array, pixels: Array) -> Array:
        at, across, down = (self._lenses.coordinates(rows, pixels + step) for step in np.eye(3, 2, -1))
        return np.stack([across - at, down - at], axis=2)

    def locate(self, sightings: Sequence[tuple[int, Blob]]) -> Location:
        """One still thing, from its blobs in these frames. The point is NaN if no ray meets the ground.

        Generalised least squares: the sightings share the errors of the poses, the lens and the ground.
        """
        cameras, relief = self.solution.cameras, self.solution.relief
        rows = np.array([self._rows[sequence] for sequence, _ in sightings])
        pixels = np.array([(blob.x, blob.y) for _, blob in sightings])
        origins, rays = cameras.rays(rows, pixels)
        points = relief.meet(origins, rays)
        met = np.flatnonzero(np.isfinite(points[:, 0]))
        if not len(met):
            return Location(points[0], np.full((2, 2), np.nan), math.nan, math.nan, points)
        used = met[np.unique(np.linspace(0, len(met) - 1, MAX_SIGHTINGS).round().astype(int))]
        lengths_px = np.array([sightings[index][1].length_px for index in used])
        start = points[used[np.linalg.norm(points[used] - np.median(points[used], axis=0), axis=1).argmin()]]
        point, covariance, misfit = self._intersect(rows[used], pixels[used], lengths_px, start)
        with np.errstate(invalid="ignore", divide="ignore"):
            level = origins + rays * ((point[2] - origins[:, 2]) / rays[:, 2])[:, None]
        scatter_m = math.sqrt(level[met, :2].var(axis=0).sum())
        covariance = covariance[:2, :2] + self.solution.lasting_bias_m**2 * np.eye(2)
        if misfit > 1:  # the sightings disagree, so the thing may have moved, or be two things
            covariance += (1 - misfit**-2) * scatter_m**2 / 2 * np.eye(2)
        return Location(point, covariance, scatter_m, misfit, level)

    def _intersect(
        self, rows: Array, pixels: Array, lengths_px: Array, point: Array
    ) -> tuple[Array, Array, float]:
        """The point, its covariance and the misfit. The last row holds the point to the ground."""
        solution, count = self.solution, len(rows)
        seen = self._lenses.coordinates(rows, pixels)
        sigmas_px = np.hypot(self._pixel_sigmas_px[rows], CENTROID_SHARE * lengths_px)
        sigmas = np.repeat(sigmas_px * np.sqrt(_areas(self._units_per_px(rows, pixels))), 2)
        trust, misfit = np.ones(2 * count + 1), None
        for _ in range(4 if count > 1 else 1):
            imaged = solution.cameras.image(rows, np.tile(point, (count, 1)), pixels)
            ground_draws, ground_variance = self._ground_error(point[None])
            below_m = -solution.relief.above_m(point[None])
            misses = np.nan_to_num(np.r_[(imaged.coordinates - seen).ravel(), below_m])
            by_ground = np.c_[solution.relief.slopes(point[None, :2]), 1.0]
            design = np.nan_to_num(np.vstack([imaged.by_point.reshape(-1, 3), by_ground]))
            moves = (
                imaged.by_pose @ solution.pose_draws[rows]
                + imaged.by_optics @ solution.optics_draws[self._lenses.numbers[rows]]
            )
            moves = np.nan_to_num(np.vstack([moves.reshape(2 * count, -1), ground_draws]))
            own = np.r_[sigmas**2, ground_variance]
            # Weights fitted to the draws flatter them, by as many draws as there are rows.
            shared = moves @ moves.T / (moves.shape[1] - len(misses) + 3)
            weights = np.linalg.inv(shared + np.diag(own / trust**2))
            covariance = np.linalg.inv(design.T @ weights @ design)
            step = -covariance @ design.T @ weights @ misses
            left, point = misses + design @ step, point + step
            if misfit is None:
                misfit = math.sqrt(max(left @ weights @ left, 0.0) / max(len(left) - 3, 1))
            off = np.abs(weights @ left) / trust**2 * np.sqrt(own)
            off[:-1] = np.repeat(np.hypot(off[:-1:2], off[1:-1:2]), 2)
            trust = outlier_weights(off, SIGHTING_LIMIT_SIGMAS)
        return point, covariance, misfit or 0.0


def _squared(matrices: Array) -> Array:
    return matrices @ matrices.transpose(0, 2, 1)


def _areas(matrices: Array) -> Array:
    """The size of each 2x2 determinant. NumPy's own warns of NaN."""
    return np.abs(matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0])


def adjust(
    shots: Shots,
    ties: Ties,
    surface: GroundSurface,
    settings: Settings,
    show_progress: Callable[[float], None] = lambda _: None,
) -> AdjustedFlight:
    """With no ties, or none that one rigid ground explains, the flight keeps its logged poses."""
    try:
        solution = Bundle(shots, ties, surface, settings).solve(show_progress)
        factors = 1 + solution.cameras.optics[:, FOCAL]
        is_sound = (
            solution.misfit_px <= MAX_MISFIT_PX
            and np.isfinite(solution.pose_draws).all()
            and 1 / MAX_FOCAL_FACTOR < factors.min() <= factors.max() < MAX_FOCAL_FACTOR
        )
    except (ValueError, RuntimeError):  # how NumPy and SciPy report a system that is singular or has diverged
        is_sound = False
    if not is_sound or (len(ties) and not solution.tied.any()):
        solution = Bundle(shots, NO_TIES, surface, settings).solve()
    return AdjustedFlight(shots, solution, settings)
