"""The frames of a flight that show markers, each with the telemetry about it."""

import copy
import logging
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.adapters.formats.markers.marks_file import Mark, Surveyed
from payload.errors import InputError
from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.local_frame import LocalFrame
from payload.pipeline import Pipeline
from payload.records.frame import Blob, Frame
from payload.records.targets import Outcome, Sighting, Target
from payload.runtime.replay.player import Recording, ReplayStep
from payload.stages.aircraft import AircraftStage
from payload.stages.inputs import StepInput

HISTORY_AFTER_S = (2.5, 6.0)  # a frame shares a copy of the pose history that was made this long after it
MAX_MATCH_M = 25.0  # from a target to the surveyed marker that it is taken for
CLEARLY_NEARER = 0.5  # than the next marker

Seen = dict[int, list[tuple[str, Blob]]]  # by frame number: each marker's name and blob

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, eq=False)
class MarkedFrame:
    frame: Frame  # without its pixels
    markers: tuple[str, ...]
    blobs: tuple[Blob, ...]
    poses: PoseHistory
    surface: GroundSurface

    @property
    def middle_row_s(self) -> float:
        return self.frame.exposed_s + self.frame.readout_s / 2


def frame_label(frame: Frame) -> str:
    """What a table of marks calls it."""
    return frame.name.lower() or str(frame.sequence)


def marked_frames(recording: Recording, marks: Sequence[Mark], most: int) -> list[MarkedFrame]:
    """At most `most` frames, spread evenly over those that the marks name."""
    steps = [_without_pixels(step) for step in recording.steps]
    numbers: dict[str, list[int]] = defaultdict(list)
    for frame in (step.frame for step in steps if step.frame):
        for label in {frame_label(frame), str(frame.sequence)}:
            numbers[label].append(frame.sequence)
    seen: Seen = defaultdict(list)
    for mark in marks:
        check_inside(mark, recording.assets.lens.width, recording.assets.lens.height)
        if len(numbers[mark.image]) > 1:
            raise InputError(f"the flight has {len(numbers[mark.image])} frames called {mark.image}")
        if numbers[mark.image] and not mark.cut_by_edge:
            size_px = mark.size_px or 1.0
            blob = Blob(mark.colour, mark.x, mark.y, size_px**2, size_px, size_px)
            seen[numbers[mark.image][0]].append((mark.marker, blob))
    if unknown := sorted({mark.image for mark in marks if not numbers[mark.image]}):
        log.warning("%d marked pictures are not frames of this flight, such as %s", len(unknown), unknown[0])
    return _with_poses(recording, steps, seen, most)


def check_inside(mark: Mark, width: int, height: int) -> None:
    if mark.x > width - 0.5 or mark.y > height - 0.5:
        raise InputError(f"the mark at ({mark.x:g}, {mark.y:g}) is outside {mark.image}, of {width}x{height}")


def detected_frames(recording: Recording, survey: Mapping[str, Surveyed], most: int) -> list[MarkedFrame]:
    """As `marked_frames`, but for the still targets that the pipeline confirms.

    A surveyed one takes its marker's name.
    """
    pipeline = Pipeline(recording.settings, replace(recording.assets, search_area=None))
    steps: list[ReplayStep] = []
    sightings: list[Sighting] = []

    def keep(new: Sequence[Sighting]) -> None:
        sightings.extend(
            replace(s, thumbnail=None)
            for s in new
            if s.outcome in (Outcome.STARTED, Outcome.FUSED) and not s.detector
        )

    for step in recording.steps:
        keep(pipeline.step(step.now_s, step.frame, step.telemetry).sightings)
        steps.append(_without_pixels(step))
    keep(pipeline.finish(steps[-1].now_s).sightings)
    still = [t for t in pipeline.targets() if t.confirmed and not t.moving and t.accepted is not False]
    if not still:
        raise InputError("no still marker was found in this flight; check [detect], or give --marks")
    names = {
        number: name for target, name in _named(still, survey) for number in (target.id, *target.aliases)
    }
    seen: Seen = defaultdict(list)
    for sighting in sightings:
        if sighting.target_id in names:
            seen[sighting.frame_sequence].append((names[sighting.target_id], sighting.blob))
    return _with_poses(recording, steps, seen, most)


def _named(targets: Collection[Target], survey: Mapping[str, Surveyed]) -> Iterator[tuple[Target, str]]:
    """A target is a marker when each is clearly the other's nearest."""
    apart_m = np.full((len(targets) + 1, len(survey) + 1), math.inf)
    for row, target in enumerate(targets):
        local = LocalFrame(target.lat_deg, target.lon_deg)
        for column, position in enumerate(survey.values()):
            if local.reaches(position.lat_deg, position.lon_deg):
                apart_m[row, column] = math.hypot(*local.to_ne(position.lat_deg, position.lon_deg))
    for row, target in enumerate(targets):
        column = int(apart_m[row].argmin())
        rival_m = min(
            np.delete(apart_m[row], column).min(initial=math.inf), np.delete(apart_m[:, column], row).min()
        )
        is_match = apart_m[row, column] <= min(MAX_MATCH_M, CLEARLY_NEARER * rival_m)
        yield target, list(survey)[column] if is_match else f"{target.colour} {target.id}"


def _without_pixels(step: ReplayStep) -> ReplayStep:
    frame = step.frame and replace(step.frame, image=None, right=None, blobs=None)
    return ReplayStep(step.now_s, step.progress, frame, step.telemetry)


def _with_poses(
    recording: Recording, steps: Sequence[ReplayStep], seen: Seen, most: int
) -> list[MarkedFrame]:
    frames = [step.frame for step in steps if step.frame and step.frame.sequence in seen]
    if not frames:
        raise InputError("no frame of this flight has a usable mark")
    chosen = np.unique(np.linspace(0, len(frames) - 1, most).round().astype(int))
    waiting = deque(frames[index] for index in chosen)
    aircraft, (least_s, most_s) = (
        AircraftStage(recording.settings, recording.assets.terrain),
        HISTORY_AFTER_S,
    )
    marked: list[MarkedFrame] = []
    for step, next_s in zip(steps, [*(step.now_s for step in steps[1:]), math.inf], strict=True):
        aircraft.step(StepInput(step.now_s, None, step.telemetry))
        if not waiting or next_s - waiting[0].exposed_s < most_s:
            continue
        poses, surface = copy.deepcopy(aircraft.poses), copy.copy(aircraft.surface)
        while waiting and next_s - waiting[0].exposed_s >= least_s:
            frame = waiting.popleft()
            markers, blobs = zip(*seen[frame.sequence], strict=True)
            marked += [MarkedFrame(frame, markers, blobs, poses, surface)] if surface else []
    return marked
