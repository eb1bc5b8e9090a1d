"""Gathers a recording's frames as it plays, and adjusts the whole flight at its end."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.adjusted import logged_ties, packed_ties
from payload.adapters.flight_log.layout import LoggedAdjustment
from payload.estimation.survey.bundle import MIN_HEIGHT_M, rough_heights_m
from payload.estimation.survey.flight import AdjustedFlight, adjust
from payload.estimation.survey.lenses import FOCAL
from payload.estimation.survey.mosaic import Mosaic, lay_mosaic
from payload.estimation.survey.ties import NO_TIES, Matcher, Ties
from payload.geometry.photo_lens import lens_of
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.runtime.replay.frame_store import FrameStore
from payload.runtime.replay.recording import Recording, ReplayStep
from payload.runtime.replay.shot_collector import ShotCollector

LEAST_INTERVAL_S = 0.4  # video frames closer than this add time, and next to nothing else
MATCHING_SHARE = 0.5  # of the time that matching and solving take together
WRONG_HEADING_DEG, WRONG_TILT_DEG = 12.0, 10.0
UNTIED_CAUSES = "water, snow, darkness, blur or too little overlap"

ShowProgress = Callable[[float], None]

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class Adjusted:
    flight: AdjustedFlight
    ties: Ties  # as matched, wrong ones too
    was_tried: bool  # False if features were not to be used

    @property
    def summary(self) -> str | None:
        flight, solution = self.flight, self.flight.solution
        if not self.was_tried or len(flight.sequences) < 2:
            return None
        if not flight.tied:
            cause = "the matched ones do not fit one still ground" if len(self.ties) else UNTIED_CAUSES
            return f"The logged poses are used, since ground features cannot correct them: {cause}"
        text = (
            f"Adjusted {len(flight.tied)} of {len(flight.sequences)} frames by "
            f"{solution.ties.features[-1] + 1:,} ground features"
        )
        lenses = solution.cameras.lenses
        main = int(np.bincount(lenses.numbers[solution.tied]).argmax())
        prior, sigma = lenses.distinct[main], np.sqrt(np.mean(solution.optics_draws[main, FOCAL] ** 2))
        if not (prior.is_calibrated or solution.held_focal) and sigma < prior.sigmas[FOCAL] / 2:
            focal_px = prior.lens.fx * (1 + solution.cameras.optics[main, FOCAL])
            text += f"; the focal length is {focal_px:.0f} ± {2 * sigma * prior.lens.fx:.0f} px"
        return text

    @property
    def warnings(self) -> list[str]:
        flight, biases = self.flight, self.flight.biases
        if not flight.tied:
            return []
        texts = []
        in_flight = rough_heights_m(flight.shots, flight.solution.relief.surface) > MIN_HEIGHT_M
        if untied := int((in_flight & ~flight.solution.tied).sum()):
            texts.append(
                f"{untied} of {len(flight.sequences)} frames keep their logged pose: {UNTIED_CAUSES}"
            )
        turn_deg = math.degrees(biases.heading_rad + biases.mount_rad[2])
        if abs(turn_deg) > WRONG_HEADING_DEG:
            texts.append(
                f"the camera is turned {turn_deg:+.0f}° from its logged heading, which is corrected; "
                "check the compass and camera.mount_deg"
            )
        if (tilt_deg := math.degrees(math.hypot(*biases.mount_rad[:2]))) > WRONG_TILT_DEG:
            texts.append(f"the camera is tilted {tilt_deg:.0f}° from its stated angles, which is corrected")
        return texts

    def note(self, now_s: float) -> LoggedAdjustment:
        sequences = tuple(self.flight.sequences)
        return LoggedAdjustment(now_s, sequences, packed_ties(self.ties), self.was_tried, self.summary or "")


class Adjuster:
    """A log that holds its ties is adjusted by those, so that it replays to the same targets."""

    def __init__(self, recording: Recording, use_features: bool, picture_width_px: int | None = None) -> None:
        self._settings, self._lens, self._use_features = (
            recording.settings,
            recording.assets.lens,
            use_features,
        )
        logged = recording.adjustment
        self._logged = logged if logged and (logged.used_features or not use_features) else None
        self._logged_sequences = frozenset(self._logged.sequences if self._logged else ())
        self._shots = ShotCollector(recording.settings, recording.assets)
        self._store = FrameStore(use_features and not self._logged, picture_width_px)
        self._taken_s = -math.inf

    def close(self) -> None:
        self._store.close()

    def hear(self, step: ReplayStep) -> bool:
        """Whether the step's frame is one of those to be adjusted."""
        frame = step.frame
        is_taken = frame is not None and self._take(frame, step)
        self._shots.hear(step.now_s, step.telemetry, frame if is_taken else None)
        return is_taken

    def _take(self, frame: Frame, step: ReplayStep) -> bool:
        is_logged = frame.sequence in self._logged_sequences
        is_due = is_logged if self._logged else abs(frame.exposed_s - self._taken_s) >= LEAST_INTERVAL_S
        if not (is_due or frame.in_survey):
            return False
        image = _kept_picture(step) if frame.image is None else frame.image
        if image is not None:
            lens, self._taken_s = lens_of(frame, self._lens), frame.exposed_s
            self._store.add(frame.sequence, image, (lens.width, lens.height))
        return image is not None or is_logged or frame.in_survey

    def finish(self, show_progress: ShowProgress = lambda _: None) -> Adjusted | None:
        """None if no frame has both a picture and a pose."""
        if (found := self._shots.finish()) is None:
            return None
        (shots, surface), ties = found, NO_TIES
        if self._use_features and self._logged:
            ties = logged_ties(self._logged)
        elif self._use_features:
            heights_m = rough_heights_m(shots, surface)
            usable = np.isin(shots.sequences, self._store.sequences) & (heights_m > MIN_HEIGHT_M)
            if usable.any():
                matcher = Matcher(shots.only(usable), heights_m[usable], self._store.features)
                ties = matcher.ties(lambda done: show_progress(MATCHING_SHARE * done))
        flight = adjust(
            shots,
            ties,
            surface,
            self._settings,
            lambda done: show_progress(1 - (1 - MATCHING_SHARE) * (1 - done)),
        )
        return Adjusted(flight, ties, self._use_features)

    def mosaic(
        self, flight: AdjustedFlight, side_px: int, show_progress: ShowProgress = lambda _: None
    ) -> Mosaic | None:
        return lay_mosaic(flight, self._store.sequences, self._store.picture, side_px, show_progress)


def _kept_picture(step: ReplayStep) -> Image | None:
    for topic, picture in step.pictures:
        if topic == layout.FRAMES and step.frame and picture.key == str(step.frame.sequence) and picture.data:
            return cv2.imdecode(np.frombuffer(picture.data, np.uint8), cv2.IMREAD_COLOR)
    return None
