"""Reduces a log, in one pass and bounded memory, to what its report shows."""

import logging
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.layout import (
    ClockMark,
    Event,
    LoggedAdjustment,
    LoggedMosaic,
    Picture,
    Timing,
)
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.flight_log.searched_maps import SearchedMap, searched_maps
from payload.geometry.area import Area
from payload.ground.report.thinned import Thinned
from payload.ground.task_words import figure_words, state_words
from payload.records.requests import SiteReport, StatusText
from payload.records.step import SearchProgress, StepResult, TaskStatus, VehicleState
from payload.records.targets import Biases, Outcome, Sighting, Skip, Target
from payload.records.telemetry import GimbalAttitude
from payload.runtime.status_reporter import LEVELS

SAMPLE_INTERVAL_S = 0.5  # decoding every one of 30 messages a second would take most of the time
LONG_FLIGHT_STEPS = 18_000
LONG_FLIGHT_INTERVAL_S = 2.0  # for estimates, once a chart's time axis is too coarse to show more
MAX_TRAILS = 1000
MAX_EVENT_KINDS = 500
MAX_PICTURES = 6
MAX_SITES = 16
_OUTCOME = re.compile(rb'"outcome":"(\w+)"')
_TARGET_ID = re.compile(rb'"target_id":(\d{1,18})')
_SUBJECTS = {
    "/vehicle": re.compile(rb'"vehicle":null'),
    "/biases": re.compile(rb'"biases":null'),
    "/targets": re.compile(rb'"id":\d+'),
    "/tasks": re.compile(rb'"state":"[^"]*"'),
}


class FlownPath:
    """What was logged under one target id."""

    def __init__(self) -> None:
        self.sightings = Thinned[Sighting](60)
        self.pictures = Thinned[Picture](2 * MAX_PICTURES)
        self.estimates = Thinned[tuple[float, Target]](200)


@dataclass(frozen=True, slots=True)
class ExposureSample:
    sequence: int
    vehicle: VehicleState
    gimbal: GimbalAttitude | None


@dataclass(frozen=True, slots=True)
class _FrameHead:
    sequence: int


@dataclass(frozen=True, slots=True)
class _StepHead:
    """The part of a logged step that is needed from every one. Pydantic skips the rest very quickly."""

    index: int
    now_s: float
    timing: Timing
    final: bool
    frame: _FrameHead | None = None


_STEP_HEAD = TypeAdapter(_StepHead)


class LogDigest:
    def __init__(self, flight: FlightLog, has_gimbal: bool) -> None:
        self.targets: dict[int, Target] = {}
        self.trails: defaultdict[int, FlownPath] = defaultdict(FlownPath)
        self.track = Thinned[VehicleState](4000)
        self.exposures = Thinned[ExposureSample](4000)
        self.biases = Thinned[tuple[float, Biases]](400)
        self.sites = Thinned[SiteReport](MAX_SITES)
        self.plans = Thinned[TaskStatus](40)
        self.step_s, self.busy_s, self.late_s = array("d"), array("f"), array("f")
        self.frames = self.missing_steps = 0
        self.skipped = Counter[Skip]()
        self.unposed: set[int] = set()  # sequences of skipped frames
        self.events: dict[str, tuple[Event, int]] = {}  # the first of each, and how many
        self.utc_offset_s: float | None = None
        self.search: SearchProgress | None = None
        self.adjustment: LoggedAdjustment | None = None
        self.adjusted_sightings: defaultdict[int, list[Sighting]] = defaultdict(list)  # by target id
        self.mosaic: LoggedMosaic | None = None

        self._flight, self._has_gimbal = flight, has_gimbal
        self._sampled_s: dict[str, float] = {}
        self._pictures: dict[str, Picture] = {}
        self._vehicle_data: bytes | None = None
        self._gimbal_data: bytes | None = None
        self._task_states: dict[str, str] = {}
        self._outcome_names = Counter[bytes]()
        self._read()

    def searched_maps(self, own_area: Area | None, cell_m: float) -> list[SearchedMap]:
        return searched_maps(self._flight, own_area, cell_m) if self.search else []

    def _read(self) -> None:
        hearers: dict[str, Callable[[Any], None]] = {
            layout.THUMBNAILS: self._on_thumbnail,
            layout.EVENTS: self._on_event,
            layout.CLOCK: self._on_clock,
            layout.ADJUSTMENT: self._on_adjustment,
            layout.MOSAIC: self._on_mosaic,
            "/vehicle": self._on_vehicle,
            "/sightings": self._on_sightings,
            "/targets": self._on_targets,
            "/biases": self._on_biases,
            "/skipped": self._on_skipped,
            "/requests": self._on_requests,
            "/withheld": self._on_withheld,
            "/tasks": self._on_tasks,
            "/search": self._on_search,
        }
        for topic, data in self._worth_decoding(self._flight.scanner.messages([layout.STEP, *hearers])):
            if topic == layout.STEP:
                self._on_step(data)
            elif (record := self._flight.decode(topic, data)) is not None:
                hearers[topic](record)

    def _worth_decoding(self, messages: Iterable[tuple[str, float, bytes]]) -> Iterator[tuple[str, bytes]]:
        """Samples each run of messages about one subject, keeping its first and its last."""
        subjects: dict[str, list[bytes]] = {}
        held: dict[str, bytes] = {}
        for topic, time_s, data in messages:
            if topic == "/vehicle":
                self._vehicle_data = data
            if topic in _SUBJECTS:
                subject, last = _SUBJECTS[topic].findall(data), held.pop(topic, None)
                is_new, subjects[topic] = subject != subjects.get(topic), subject
                if is_new and last:
                    yield topic, last
                if self._due(topic, time_s) or is_new:
                    yield topic, data
                else:
                    held[topic] = data
            elif topic == "/sightings" and self.adjustment:  # those of a survey have not been seen before
                self._outcome_names = self._outcome_names or Counter(_OUTCOME.findall(data))
                yield topic, data
            elif topic == "/sightings":
                for name in _OUTCOME.findall(data):
                    self._outcome_names[name] += 1
                if self._due(topic, time_s) or (self._pictures and self._wants_pictures(data, time_s)):
                    yield topic, data
            elif topic != "/requests" or b'"StatusText"' in data or b'"SiteReport"' in data:
                yield topic, data
        yield from held.items()

    def _wants_pictures(self, sightings: bytes, time_s: float) -> bool:
        """Pictures are kept at intervals, and always for a target that has few."""
        trails = (self.trails.get(int(number)) for number in _TARGET_ID.findall(sightings))
        return self._due("pictures", time_s) or any(
            not t or len(t.pictures.items) < MAX_PICTURES for t in trails
        )

    @property
    def outcomes(self) -> list[tuple[Outcome, int]]:
        counts = ((name.decode(), count) for name, count in self._outcome_names.most_common())
        return [(Outcome[name], count) for name, count in counts if name in Outcome.__members__]

    def _due(self, what: str, time_s: float) -> bool:
        is_coarse = len(self.step_s) > LONG_FLIGHT_STEPS and what not in ("/vehicle", "exposure")
        interval_s = LONG_FLIGHT_INTERVAL_S if is_coarse else SAMPLE_INTERVAL_S
        if abs(time_s - self._sampled_s.get(what, -math.inf)) < interval_s:
            return False
        self._sampled_s[what] = time_s
        return True

    def _vehicle(self) -> VehicleState | None:
        result = self._vehicle_data and self._flight.decode("/vehicle", self._vehicle_data)
        return result.vehicle if result else None

    def _on_step(self, data: bytes) -> None:
        self._pictures.clear()
        try:
            step = _STEP_HEAD.validate_json(data)
        except ValidationError:
            return  # counted among the missing steps
        if step.final:
            return
        self.missing_steps = max(step.index - len(self.step_s), 0)
        self.step_s.append(step.now_s)
        self.busy_s.append(step.timing.busy_s)
        self.late_s.append(step.timing.late_s)
        if self._has_gimbal and b'"GimbalAttitude"' in data:
            self._gimbal_data = data
        if step.frame:
            self.frames += 1
            if self._due("exposure", step.now_s) and (vehicle := self._vehicle()):
                self.exposures.add(ExposureSample(step.frame.sequence, vehicle, self._gimbal()))

    def _gimbal(self) -> GimbalAttitude | None:
        step = self._gimbal_data and self._flight.decode(layout.STEP, self._gimbal_data)
        records = reversed(step.telemetry) if step else ()
        return next((record for record in records if isinstance(record, GimbalAttitude)), None)

    def _on_vehicle(self, result: StepResult) -> None:
        if result.vehicle:
            self.track.add(result.vehicle)

    def _on_thumbnail(self, picture: Picture) -> None:
        self._pictures[picture.key] = picture

    def _on_sightings(self, result: StepResult) -> None:
        for sighting in result.sightings:
            if sighting.target_id is not None:
                trail = self._trail(sighting.target_id)
                trail.sightings.add(sighting)
                if self.adjustment:
                    self.adjusted_sightings[sighting.target_id].append(sighting)
                if picture := self._pictures.get(layout.thumbnail_key(sighting)):
                    trail.pictures.add(picture)

    def _trail(self, target_id: int) -> FlownPath:
        """When the table is full, the older half of the unconfirmed targets is dropped."""
        is_full = len(self.trails) >= MAX_TRAILS + len(self.targets) and not self.adjustment
        if target_id not in self.trails and is_full:
            claimed = {number for target in self.targets.values() for number in (target.id, *target.aliases)}
            for number in [number for number in self.trails if number not in claimed][: MAX_TRAILS // 2]:
                del self.trails[number]
        return self.trails[target_id]

    def _on_targets(self, result: StepResult) -> None:
        for target in result.targets:
            for alias in target.aliases:
                self.targets.pop(alias, None)
            self.targets[target.id] = target
            self._trail(target.id).estimates.add((result.now_s, target))

    def _on_biases(self, result: StepResult) -> None:
        if result.biases:
            self.biases.add((result.now_s, result.biases))

    def _on_skipped(self, result: StepResult) -> None:
        self.skipped.update(reason for _, reason in result.skipped)
        self.unposed.update(sequence for sequence, _ in result.skipped)

    def _on_requests(self, result: StepResult) -> None:
        for request in result.requests:
            if isinstance(request, SiteReport):
                self.sites.add(request)
            elif isinstance(request, StatusText):
                self._on_event(Event(result.now_s, LEVELS.get(request.severity, logging.INFO), request.text))

    def _on_withheld(self, result: StepResult) -> None:
        for request, reason in result.withheld:
            self._on_event(
                Event(result.now_s, logging.WARNING, f"{type(request).__name__} withheld: {reason}")
            )

    def _on_tasks(self, result: StepResult) -> None:
        for status in result.tasks:
            if status.path_lat_lon_deg:
                self.plans.add(status)
            if self._task_states.setdefault(status.task, status.state) != status.state:
                self._task_states[status.task] = status.state
                words = ", ".join([state_words(status.task, status.state), *figure_words(status.figures)])
                self._on_event(Event(result.now_s, logging.INFO, f"{status.task}: {words}"))

    def _on_search(self, result: StepResult) -> None:
        if result.search:
            self.search = result.search

    def _on_event(self, event: Event) -> None:
        # Warnings get more room, so that routine messages cannot hide a fault.
        room = MAX_EVENT_KINDS * (2 if event.level >= logging.WARNING else 1)
        if event.text in self.events or len(self.events) < room:
            first, count = self.events.get(event.text, (event, 0))
            self.events[event.text] = first, count + 1

    def _on_adjustment(self, adjustment: LoggedAdjustment) -> None:
        self.adjustment = adjustment

    def _on_mosaic(self, mosaic: LoggedMosaic) -> None:
        self.mosaic = mosaic

    def _on_clock(self, mark: ClockMark) -> None:
        self.utc_offset_s = mark.utc_offset_s
