"""The onboard service: camera and link in, one pipeline step at a fixed rate, requests and a log out."""

import contextlib
import gc
import logging
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Protocol, TypeVar

from payload.adapters.assets import load_assets
from payload.adapters.cameras import open_camera
from payload.adapters.flight_log.layout import Event, Timing, next_log_path
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.mavlink.link import Link
from payload.adapters.priority import SOON, yield_to_the_loop
from payload.errors import InputError
from payload.guidance.task import Workers
from payload.pipeline import Pipeline
from payload.records.health import Shed
from payload.records.requests import Steering
from payload.records.step import VehicleState
from payload.records.targets import Skip, Target
from payload.runtime.camera_desk import CameraDesk
from payload.runtime.errors import StepErrors
from payload.runtime.feature_feeder import FeatureFeeder
from payload.runtime.flight_clock import FlightClock
from payload.runtime.health_monitor import HealthMonitor, Parts
from payload.runtime.housekeeper import Housekeeper
from payload.runtime.map_keeper import MapKeeper
from payload.runtime.outputs import finish_flight
from payload.runtime.side_work import SideWork
from payload.runtime.status_reporter import StatusReporter
from payload.runtime.systemd import Systemd
from payload.runtime.target_keeper import TargetKeeper
from payload.runtime.task_desk import TaskDesk
from payload.runtime.task_store import TaskFile
from payload.runtime.ticker import Ticker
from payload.runtime.urgent_start import was_left_on_vision
from payload.runtime.vision_mark import VisionMark
from payload.runtime.workers import PlannerProcess
from payload.settings import Settings
from payload.stages.inputs import surviving

THREAD_SWITCH_S = 0.0005  # the longest that the loop waits for another thread's Python; the default is 5 ms
LAST_STEERING_S = 0.3  # for the link to repeat a last request that nothing acknowledges

log = logging.getLogger(__name__)


class _Closes(Protocol):
    def close(self) -> None: ...


Closing = TypeVar("Closing", bound=_Closes)


def serve(
    settings: Settings, folder: Path, should_stop: Callable[[], bool], link: Link | None = None
) -> list[Target]:
    """Fly until told to stop, and return the targets. Logs and targets go into `folder`.

    `link` is one that the caller has already opened.
    """
    sys.setswitchinterval(THREAD_SWITCH_S)
    systemd = Systemd()
    systemd.status("loading the kernels")
    with contextlib.ExitStack() as stack:
        service = Service(settings, folder, systemd, stack, link)
        gc.freeze()  # else each full collection walks all that numba imported, for tens of milliseconds
        log.info("ready: %g Hz, logging to %s", settings.loop.rate_hz, service.recorder.path)
        systemd.ready()
        try:
            while not should_stop():
                service.step()
        except InputError:
            if not service.camera.health.frames:  # else each restart on bad settings would add a log
                service.recorder.path.unlink(missing_ok=True)
            raise
        except Exception as error:
            service.recorder.note(Event(time.monotonic(), logging.CRITICAL, f"the loop stopped: {error!r}"))
            service.link.send(service.pipeline.hand_back.ask(time.monotonic()))
            raise
        systemd.stopping()
        return service.finish()


class Service:
    def __init__(
        self,
        settings: Settings,
        folder: Path,
        systemd: Systemd,
        stack: contextlib.ExitStack,
        link: Link | None = None,
    ) -> None:
        """Open everything and warm up. `stack` closes it all again, whatever happens."""

        def opened(part: Closing) -> Closing:
            stack.callback(part.close)
            return part

        assets, errors = load_assets(settings), StepErrors()
        vision, planner = ThreadPoolExecutor(1, "vision", yield_to_the_loop, (SOON,)), PlannerProcess()
        stack.callback(vision.shutdown, cancel_futures=True)
        stack.callback(planner.shutdown)
        change = ThreadPoolExecutor(1, "change", yield_to_the_loop, (SOON,))
        stack.callback(change.shutdown, cancel_futures=True)
        self.pipeline = pipeline = Pipeline(settings, assets, Workers(vision, planner, change), errors.hear)
        checker = ThreadPoolExecutor(1, "task", yield_to_the_loop)
        stack.callback(checker.shutdown, cancel_futures=True)
        # It has a thread of its own, so that a landing's stereo never waits for it.
        tracker = ThreadPoolExecutor(1, "features", yield_to_the_loop)
        stack.callback(tracker.shutdown, cancel_futures=True)
        self._features = FeatureFeeder(settings, tracker)
        self._vehicle: VehicleState | None = None
        # An autopilot that was left on vision fails safe within seconds. Then only the kernels that vision
        # needs are loaded now, while the camera starts, and the rest beside the loop. Otherwise the camera
        # and the link wait for them all, as compiling can take minutes.
        is_urgent = was_left_on_vision(folder)
        if not is_urgent:
            pipeline.warm_up()
        self.camera = opened(open_camera(settings, assets.lens))
        self.link = link or opened(Link(settings))
        self._sides = SideWork(settings, assets, stack, wait=not is_urgent)
        if is_urgent:
            pipeline.warm_up_navigation()

        path, frame_size = next_log_path(folder), (assets.lens.width, assets.lens.height)
        self.recorder = opened(Recorder(path, settings, "run", frame_size, live=True))
        reporter = opened(StatusReporter(self.recorder, self.link))
        self._targets = opened(TargetKeeper(settings, pipeline, path, reporter))
        self._tasks = TaskDesk(settings, assets, pipeline, checker, opened(TaskFile(folder)))
        self._maps = opened(MapKeeper(settings, pipeline, folder))
        self._mark = opened(VisionMark(folder, pipeline.hand_back, settings.guidance.enabled))
        self._viewers = opened(CameraDesk(settings, pipeline, path, self.link.send))
        self._errors = errors
        housekeeper = opened(Housekeeper(settings, folder, vision, planner))

        parts = Parts(pipeline, self.camera, self.link, self.recorder, self._targets, housekeeper, errors)
        self._monitor = HealthMonitor(settings, parts, reporter, systemd, time.monotonic())
        self._ticker = Ticker(settings.loop.rate_hz)
        self._clock = FlightClock()
        self._warming = checker.submit(pipeline.warm_up) if is_urgent else None

    def step(self) -> None:
        deadline_s = self._ticker.wait()
        began_s = time.monotonic()
        traffic, frame = self.link.drain(), self.camera.newest()
        now_s = time.monotonic()  # read after the inputs, so that none of them is from the future
        # A saved map waits for the step after a new task, which may be for another search.
        saved = self._tasks.inputs(now_s, traffic.telemetry) or self._maps.inputs(now_s)
        telemetry = [*saved, *self._targets.inputs(now_s, traffic.telemetry), *traffic.telemetry]
        may_search = not self._targets.holds_frames and (self._warming is None or self._warming.done())
        detect = bool(frame and may_search and self._monitor.shedder.allows_detection(now_s))
        telemetry += self._sides.collect(now_s)
        self._sides.offer(now_s, frame if detect else None, thermal_too=not self._targets.holds_frames)
        telemetry += self._features.collect(now_s)
        if detect and self._monitor.shedder.level < Shed.RECORDING:
            frame = self._features.offer(now_s, frame, self._vehicle)
        result = self.pipeline.step(now_s, frame, telemetry, detect)
        self._vehicle = result.vehicle
        self.link.send([*result.requests, self._tasks.summary(frame, result)])

        if mark := self._clock.hear(now_s, time.time(), traffic.telemetry):
            self.recorder.note(mark)
        self._mark.keep()
        self._maps.keep(result)
        self._targets.keep(result, self._clock.utc_offset_s)
        with surviving(self._errors.hear):
            sheds_video = self._monitor.shedder.sheds_video
            self._viewers.keep(frame, telemetry, result, self._clock.utc_offset_s, sheds_video)
        timing = Timing(time.monotonic() - began_s, began_s - deadline_s)
        # A replay would take a logged frame without blobs for ground that was searched.
        was_searched = frame and detect and (frame.sequence, Skip.BAD_FRAME) not in result.skipped
        self.recorder.record(result, frame if was_searched else None, telemetry, traffic.packets, timing)
        self._monitor.hear(result, frame, timing)

    def finish(self) -> list[Target]:
        """Sends the last requests to the aircraft first, because saving to disk may be slow."""
        result = finish_flight(self.pipeline, self.recorder, time.monotonic())
        self.link.send(result.requests)
        self._targets.save(result.now_s, result.targets, self._clock.utc_offset_s)
        self._monitor.show(result)
        if any(isinstance(request, Steering) for request in result.requests):
            time.sleep(LAST_STEERING_S)
        self.link.close()
        self.pipeline.hand_back.step(time.monotonic(), self.link.drain().telemetry)
        return list(result.targets)
