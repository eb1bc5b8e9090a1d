"""Fits the mount angles, the two delays and the height bias to all of a flight's sightings at once.

It minimises r' C⁻¹ r plus the priors, where r is each sighting less its marker and C is from `weights`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from payload.adapters.formats.markers.marks_file import Surveyed
from payload.calibration.projection import CONSTANTS, ProjectedMarks, Projector
from payload.calibration.sightings import MarkedFrame
from payload.calibration.weights import Weights
from payload.errors import InputError
from payload.estimation.targets.pose_errors import MOUNT
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.settings.locate import LocateSettings

MIN_FRAMES = 6
MAX_FRAMES = 240
MAX_SIGHTINGS = 500
UNSURVEYED_SIGMA_M = 300.0
MAX_SURVEY_MISS_M = 150.0
DETERMINED_SHARE = math.sqrt(0.5)  # of the prior deviation: the flight then says more than the prior did
LOOSE_PULL = 0.1  # of the prior's weight, in the last fit
SPREADS_S = (0.4, 0.25, 0.12, 0.06, 0.0, 0.0)  # turn rates are smoothed at first, to avoid local minima
STRAY_SIGMAS = 5.0
MAX_STRAY_SHARE = 0.2
USUAL_MEDIANS = 4.0
MAX_MEDIAN_MISS_RAD = math.radians(8.0)
MAX_PRIOR_SIGMAS = 8.0
MAX_VARIANCE_FACTOR = 9.0
NO_FIT = (
    "no small change of mount or delays explains these sightings; check camera.mount_deg (is it a "
    "quarter turn out?), the lens, the frames' clock, and that each marker keeps one name"
)


@dataclass(frozen=True, slots=True, eq=False)
class MountFit:
    constants: Array  # corrections to the settings; zero for those left alone
    covariance: Array  # of their errors, including what the ones left alone cause
    prior_sigmas: Array
    determined: Array
    markers_ne_m: Mapping[str, Array]
    strays: Sequence[ProjectedMarks]  # outliers, left out of the fit


@dataclass(frozen=True, slots=True, eq=False)
class _Step:
    """One linearisation, with each unknown in units of its prior deviation."""

    placed: Sequence[ProjectedMarks]
    information: Array
    gradient: Array
    misfit: Array  # of each sighting, in deviations, given all the others
    variance_factor: float
    median_miss_rad: float


def prior_sigmas(locate: LocateSettings) -> Array:
    """Never less than the defaults, since an earlier calibration may no longer be right."""

    def sigmas(of: LocateSettings) -> list[float]:
        mount_rad = [math.radians(of.mount_sigma_deg)] * 3
        return [*mount_rad, of.position_delay_sigma_s, of.camera_delay_sigma_s, of.height_bias_sigma_m]

    return np.maximum(sigmas(locate), sigmas(LocateSettings()))


def surveyed_ne_m(frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed]) -> dict[str, Array]:
    local = frames[0].surface.local
    return {name: np.array(local.to_ne(at.lat_deg, at.lon_deg)) for name, at in survey.items()}


def fit_mount(
    projector: Projector, frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed], survey_sigma_m: float
) -> MountFit:
    frames = frames[:: math.ceil(sum(len(frame.markers) for frame in frames) / MAX_SIGHTINGS) or 1]
    problem = _Problem(projector, frames, survey, survey_sigma_m)
    step = problem.solve(SPREADS_S)
    while step.misfit.max() > STRAY_SIGMAS and len(problem.strays) < MAX_STRAY_SHARE * len(step.placed):
        problem.strays.append(step.placed[int(step.misfit.argmax())])
        step = problem.solve(SPREADS_S[-1:])
    step = problem.solve(SPREADS_S[-2:]) if problem.strays else step
    if step.variance_factor > MAX_VARIANCE_FACTOR or step.median_miss_rad > MAX_MEDIAN_MISS_RAD:
        raise InputError(NO_FIT)
    problem.free = determined(step.information, problem.free)
    problem.values[~problem.free] = 0.0
    problem.pull[:CONSTANTS] = LOOSE_PULL  # otherwise the prior would bias each value towards zero
    step = problem.solve(SPREADS_S[-3:], learn_scatter=False)
    covariance = error_covariance(step.information, problem.free, problem.pull) * max(
        step.variance_factor, 1.0
    )
    sigmas = problem.sigmas[:CONSTANTS]
    return MountFit(
        constants=problem.constants,
        covariance=covariance[:CONSTANTS, :CONSTANTS] * np.outer(sigmas, sigmas),
        prior_sigmas=sigmas,
        determined=problem.free[:CONSTANTS],
        markers_ne_m=dict(zip(problem.markers, problem.markers_ne_m, strict=True)),
        strays=problem.strays,
    )


def determined(information: Array, free: Array) -> Array:
    """Fix the least determined constant at its prior, and repeat until all that remain are determined."""
    free = free.copy()
    while free[:CONSTANTS].any():
        sigmas = np.zeros(len(free))
        sigmas[free] = np.sqrt(np.diag(np.linalg.inv(information[np.ix_(free, free)])))
        if sigmas[:CONSTANTS].max() <= DETERMINED_SHARE:
            break
        free[sigmas[:CONSTANTS].argmax()] = False
    return free


def error_covariance(information: Array, free: Array, pull: Array) -> Array:
    """A fixed constant keeps its prior uncertainty, which spreads to the constants correlated with it."""
    inverse = np.linalg.inv(information[np.ix_(free, free)])
    carried = np.eye(len(free))[:, ~free]
    carried[free] = -inverse @ information[np.ix_(free, ~free)]
    covariance = carried @ carried.T
    covariance[np.ix_(free, free)] += inverse - inverse * (pull - pull**2)[free] @ inverse
    return covariance


class _Problem:
    """The unknowns are the constants, then each marker's north and east."""

    def __init__(
        self,
        projector: Projector,
        frames: Sequence[MarkedFrame],
        survey: Mapping[str, Surveyed],
        survey_sigma_m: float,
    ) -> None:
        self._projector, self._frames = projector, frames
        self.strays: list[ProjectedMarks] = []
        self._unusual: set[Blob] = set()  # those that fitted worst in the last step
        placed = self._usable(projector.place(frames, np.zeros(CONSTANTS)))
        self.markers = sorted({each.marker for each in placed})
        seen_m = {
            name: np.median([each.fix.point_ned_m[:2] for each in placed if each.marker == name], axis=0)
            for name in self.markers
        }
        known_m = surveyed_ne_m(frames, survey)
        for name in seen_m.keys() & known_m.keys():
            if (miss_m := math.dist(seen_m[name], known_m[name])) > MAX_SURVEY_MISS_M:
                raise InputError(f"{name} is seen {miss_m:,.0f} m from its surveyed position; check its row")
        self._start_ne_m = np.array([known_m.get(name, seen_m[name]) for name in self.markers])
        sigmas_m = [survey_sigma_m if name in known_m else UNSURVEYED_SIGMA_M for name in self.markers]
        self.sigmas = np.concatenate([prior_sigmas(projector.settings.locate), np.repeat(sigmas_m, 2)])
        self.values, self.free = np.zeros(len(self.sigmas)), np.ones(len(self.sigmas), bool)
        self.free[MOUNT] = not projector.settings.camera.gimbal  # no setting corrects a gimbal's report
        self.pull, self._scatter = np.ones(len(self.sigmas)), (0.0, 0.0)

    @property
    def constants(self) -> Array:
        return (self.values * self.sigmas)[:CONSTANTS]

    @property
    def markers_ne_m(self) -> Array:
        return self._start_ne_m + (self.values * self.sigmas)[CONSTANTS:].reshape(-1, 2)

    def _usable(self, placed: Sequence[ProjectedMarks]) -> list[ProjectedMarks]:
        usable = [each for each in placed if all(each.fix.blob is not out.fix.blob for out in self.strays)]
        if (count := len({each.frame for each in usable})) < MIN_FRAMES:
            raise InputError(
                f"the fit needs {MIN_FRAMES} frames that show a marker on the ground and have a pose; "
                f"this flight has {count}"
            )
        return usable

    def solve(self, spreads_s: Sequence[float], learn_scatter: bool = True) -> _Step:
        """Gauss-Newton, a step for each spread."""
        for spread_s in spreads_s:
            step, free = self._linearise(spread_s, learn_scatter), self.free
            self.values[free] -= np.linalg.solve(step.information[np.ix_(free, free)], step.gradient[free])
            if np.abs(self.values[:CONSTANTS]).max() > MAX_PRIOR_SIGMAS:
                raise InputError(NO_FIT)
        return step

    def _linearise(self, spread_s: float, learn_scatter: bool) -> _Step:
        placed = self._projector.place(self._frames, self.constants, spread_s)
        placed = self._usable([each for each in placed if each.marker in self.markers])
        which = np.array([self.markers.index(each.marker) for each in placed])
        misses_m = (
            np.array([each.fix.point_ned_m[:2] for each in placed]) - self.markers_ne_m[which]
        ).ravel()
        by_constants = np.vstack([each.effect[:, :CONSTANTS] for each in placed])
        by_markers = -np.kron(np.eye(len(self.markers))[which], np.eye(2))
        design = np.hstack([by_constants, by_markers]) * self.sigmas
        weights = Weights(placed, self._projector.settings.locate)
        misses_px = np.hypot(*misses_m.reshape(-1, 2).T) / [each.fix.metres_per_px for each in placed]
        if learn_scatter:
            usual = np.array([each.fix.blob not in self._unusual for each in placed])
            self._scatter = weights.likeliest_scatter(misses_m - design @ self.values, design, usual)
        root = cholesky(weights.covariance(*self._scatter), lower=True)
        whiten = solve_triangular(root, np.eye(len(root)), lower=True)
        design, misses = whiten @ design, whiten @ misses_m
        information, gradient = (
            design.T @ design + np.diag(self.pull),
            design.T @ misses + self.pull * self.values,
        )
        left = misses - design @ np.linalg.solve(information, gradient)
        misfit = (np.abs(whiten.T @ left) / np.linalg.norm(whiten, axis=0)).reshape(-1, 2).max(axis=1)
        self._unusual = {
            placed[i].fix.blob for i in np.flatnonzero(misfit > USUAL_MEDIANS * np.median(misfit))
        }
        return _Step(
            placed,
            information,
            gradient,
            misfit,
            float(np.mean(left**2)),
            float(np.median(misses_px)) / self._projector.lens.focal_px,
        )


def without_marker(frames: Sequence[MarkedFrame], name: str) -> list[MarkedFrame]:
    names = sorted({marker for frame in frames for marker in frame.markers})
    if name not in names:
        raise InputError(f"there is no marker {name} to hold out; this flight shows {', '.join(names)}")
    kept = []
    for frame in frames:
        if others := [(m, blob) for m, blob in zip(frame.markers, frame.blobs, strict=True) if m != name]:
            markers, blobs = zip(*others, strict=True)
            kept.append(replace(frame, markers=markers, blobs=blobs))
    return kept
