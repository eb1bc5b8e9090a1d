"""Carries the rig's alignment from pair to pair: a Kalman filter on the state that `alignment` describes."""

import math
from enum import Enum

import numpy as np

from payload.geometry.pose import CameraPose
from payload.records.arrays import Array
from payload.settings.stereo import StereoSettings
from payload.vision.stereo import toe_in
from payload.vision.stereo.alignment import SEEN_IN_PAIR, SHIFT, WHOLE_TOE_IN, Alignment
from payload.vision.stereo.range_map import RangeMap
from payload.vision.stereo.rows import RowFit
from payload.vision.stereo.toe_in import Look, Reading, Samples

FLEX_SIGMA_RAD, ZOOM_SIGMA = math.radians(0.5), 0.003  # before anything is measured
# What each state's variance gains. A boom vibrates from one pair to the next, while a lens only creeps.
GROWTH_A_PAIR = np.square([*np.radians([0.1, 0.1, 0.1]), 0.0003, 0.0])
GROWTH_A_SECOND = np.square([*np.radians([0.02, 0.02, 0.02]), 0.0001, math.radians(0.002)])
# Most lenses have hardly shifted, and a few far: each kind's chance, and its variance over the mean.
FIRST_SHIFT = ((0.7, 0.055), (0.3, 3.205))
GATE_SIGMAS = 4.0
DISAGREEMENT_SIGMAS = 3.0


class Reference(Enum):
    RANGEFINDER = "the rangefinder"
    MOTION = "the aircraft's motion"


class Calibrator:
    def __init__(self, settings: StereoSettings) -> None:
        self._unknown = np.square(
            [*[FLEX_SIGMA_RAD] * 3, ZOOM_SIGMA, math.radians(settings.toe_in_sigma_deg)]
        )
        self._state, self._covariance = np.zeros(5), np.diag(self._unknown)
        self._exposed_s = -math.inf
        self._agrees: dict[Reference, bool] = {}  # the last time that each had something to say
        self._earlier: Look | None = None

    @property
    def alignment(self) -> Alignment:
        """The shift is what a reference claims and the pictures do not show.

        A faulty rangefinder would give the same figure, so the uncertainty is widened until a verdict holds
        whichever of the two is right.
        """
        covariance = self._covariance.copy()
        covariance[SHIFT, SHIFT] += (self._state[SHIFT] / DISAGREEMENT_SIGMAS) ** 2
        return Alignment(self._state.copy(), covariance, any(self._agrees.values()))

    @property
    def contradicted(self) -> bool:
        """A reference disagrees by more than toe-in explains, and no other sides with the cameras."""
        return bool(self._agrees) and not any(self._agrees.values())

    def predict(self, exposed_s: float) -> None:
        growth = GROWTH_A_PAIR + GROWTH_A_SECOND * abs(exposed_s - self._exposed_s)
        self._covariance += np.diag(np.clip(self._unknown - np.diag(self._covariance), 0, growth))
        self._exposed_s = exposed_s

    def update_from_pair(self, fit: RowFit) -> None:
        seen = np.eye(SEEN_IN_PAIR, len(self._state))
        innovation = fit.significant_state - seen @ self._state
        spread = np.diag(seen @ self._covariance @ seen.T + fit.covariance)
        # A knock moves a camera at once, and the pair is then a better guide than the past.
        jumped = np.square(innovation) > GATE_SIGMAS**2 * spread
        self._covariance += np.diag(np.square(innovation * jumped) @ seen)
        self._state, self._covariance = _updated(
            self._state, self._covariance, seen, innovation, fit.covariance
        )

    def update_from_references(
        self, range_map: RangeMap, echo_m: Array | None, camera: CameraPose | None
    ) -> RangeMap:
        """Measure the toe-in of a map that has the present alignment, and return the map corrected."""
        if echo_m is None:  # a reading that is no longer offered must not go on contradicting the cameras
            self._agrees = {key: ok for key, ok in self._agrees.items() if ok or key is Reference.MOTION}
        if echo_m is None and camera is None:
            return range_map
        before, samples = self._state.copy(), Samples.of(range_map)
        readings = {}
        if echo_m is not None:
            readings[Reference.RANGEFINDER] = toe_in.against_rangefinder(range_map, samples, echo_m)
        if camera is not None:
            now, earlier = Look.of(self._exposed_s, camera, samples), self._earlier
            if earlier is None or not 0 <= now.exposed_s - earlier.exposed_s < toe_in.MAX_LOOK_AGE_S:
                self._earlier = now
                self._agrees.pop(Reference.MOTION, None)
            elif reading := toe_in.against_motion(range_map, now, earlier):
                readings[Reference.MOTION], self._earlier = reading, now
        for reference, reading in readings.items():
            if reading is not None:
                corrected_rad = float(WHOLE_TOE_IN @ (self._state - before))
                self._agrees[reference] = self._hear(
                    Reading(reading.error_rad - corrected_rad, reading.sigma_rad)
                )
        if self._earlier is not None:
            self._earlier = self._earlier.corrected(float(WHOLE_TOE_IN @ (self._state - before)))
        return range_map.corrected(self._state - before, self.alignment)

    def _hear(self, reading: Reading) -> bool:
        """Returns whether toe-in could explain the reading."""
        variance, surprise = WHOLE_TOE_IN @ self._covariance @ WHOLE_TOE_IN, reading.error_rad**2
        if surprise <= GATE_SIGMAS**2 * (variance + reading.sigma_rad**2):
            self._update_toe_in(reading)
            return True
        if surprise > GATE_SIGMAS**2 * (self._unknown[SHIFT] + reading.sigma_rad**2):
            return False
        # Either a stray echo or a lens that has moved: the next reading will tell, if there is room for it.
        self._covariance[SHIFT, SHIFT] += surprise / DISAGREEMENT_SIGMAS**2
        return True

    def _update_toe_in(self, reading: Reading) -> None:
        """At the first reading, both kinds of lens are tried, and weighed by how well they explain it."""
        is_first = self._covariance[SHIFT, SHIFT] >= self._unknown[SHIFT] and not self._state[SHIFT]
        innovation, noise = np.array([reading.error_rad]), np.array([[reading.sigma_rad**2]])
        weights, results = [], []
        for chance, scale in FIRST_SHIFT if is_first else ((1.0, 1.0),):
            covariance = self._covariance.copy()
            covariance[SHIFT, SHIFT] *= scale
            spread = WHOLE_TOE_IN @ covariance @ WHOLE_TOE_IN + reading.sigma_rad**2
            weights.append(chance * math.exp(-(reading.error_rad**2) / (2 * spread)) / math.sqrt(spread))
            results.append(_updated(self._state, covariance, WHOLE_TOE_IN[None], innovation, noise))
        self._state = np.average([state for state, _ in results], 0, weights)
        about_mean = [own + np.outer(state - self._state, state - self._state) for state, own in results]
        self._covariance = np.average(about_mean, 0, weights)


def _updated(
    state: Array, covariance: Array, seen: Array, innovation: Array, noise: Array
) -> tuple[Array, Array]:
    gain = np.linalg.solve(seen @ covariance @ seen.T + noise, seen @ covariance).T
    kept = np.eye(len(state)) - gain @ seen
    return state + gain @ innovation, kept @ covariance @ kept.T + gain @ noise @ gain.T
