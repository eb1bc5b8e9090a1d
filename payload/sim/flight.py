"""A whole flight in one process: the real pipeline and MAVLink session, in lock-step with the simulation."""

from collections.abc import Callable
from pathlib import Path

from payload.adapters.assets import load_assets
from payload.adapters.flight_log.saved_task import SavedTask
from payload.adapters.mavlink.link import RawPacket
from payload.adapters.mavlink.session import Session
from payload.guidance.task import Workers
from payload.pipeline import Assets, Pipeline
from payload.records.detections import MODEL, THERMAL
from payload.records.frame import Frame
from payload.records.step import StepResult, VehicleState
from payload.records.tasking import Tasking, TaskingOffer
from payload.records.telemetry import Telemetry
from payload.runtime.detector_feeder import DetectorFeeder
from payload.runtime.feature_feeder import FeatureFeeder
from payload.runtime.outputs import Outputs
from payload.runtime.task_desk import TaskDesk
from payload.runtime.task_store import TaskMemory
from payload.settings import Settings
from payload.sim.aircraft.motion import MotionState
from payload.sim.finds import JudgedFind, judge
from payload.sim.scenario import Fault, Scenario
from payload.sim.simulation import Simulation
from payload.sim.workers import LateExecutor

Hook = Callable[["Flight", StepResult], bool | None]
TRACKING_LATENCY_S = 0.03
DETECTOR_LATENCIES_S = {THERMAL: 0.01, MODEL: 0.2}
TASK_CHECK_S = 0.3


class Flight:
    """Only MAVLink bytes and frames cross to the payload. The truth is for the caller alone.

    The same scenario and settings always give the same flight.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        assets: Assets | None = None,
        tasking: Tasking | None = None,
    ) -> None:
        """The payload starts with `tasking` as its saved task."""
        self.task_store = TaskMemory(SavedTask(1, tasking) if tasking else None)
        self._offers: list[Telemetry] = []
        self.scenario, self.settings = scenario, settings
        self.recorder: Outputs | None = None
        self.assets = assets or load_assets(settings)
        self.sim = Simulation(scenario, settings, self.assets)
        self.local = self.sim.vehicle.globe.local
        self.markers = [marker for marker in self.sim.scene.settings.markers if marker not in scenario.decoys]
        self.now_s = 0.0
        self.frame: Frame | None = None  # what the payload was given in the last step
        self.telemetry: list[Telemetry] = []
        self.arrivals: list[tuple[float, bytes]] = []
        self.sent: list[bytes] = []  # by the payload, in the last step
        self.payload_stepped = False  # it did not while it was dead or starting
        self._steps = 0
        self._start_payload()

    def _start_payload(self) -> None:
        self.vision_worker = LateExecutor(self.scenario.vision_latency_s)
        self.planner_worker = LateExecutor(self.scenario.planner_latency_s)
        self.pipeline = Pipeline(self.settings, self.assets, Workers(self.vision_worker, self.planner_worker))
        self._features_worker = LateExecutor(TRACKING_LATENCY_S)
        self.features = FeatureFeeder(self.settings, self._features_worker, lambda: self.now_s)
        self.detector_workers = {name: LateExecutor(each) for name, each in DETECTOR_LATENCIES_S.items()}
        self.detectors = DetectorFeeder(self.settings, self.assets, self.detector_workers.__getitem__)
        self.detectors.load()
        self._vehicle: VehicleState | None = None
        self._task_worker = LateExecutor(TASK_CHECK_S)
        self.desk = TaskDesk(self.settings, self.assets, self.pipeline, self._task_worker, self.task_store)
        self.session = Session(self.settings)
        self._alive = True

    @property
    def truth(self) -> MotionState:
        return self.sim.vehicle.truth

    @property
    def over(self) -> bool:
        return self.now_s >= self.scenario.duration_s - 1e-9

    def offer(self, tasking: Tasking) -> None:
        """A task from the operator, as if it had just come over the radio. The answer is a status text."""
        self._offers.append(TaskingOffer(self.now_s, tasking, self.now_s))

    def run(self, hook: Hook | None = None) -> "Flight":
        """Step until the scenario's end, or until the hook returns True."""
        while not self.over:
            result = self.step()
            if hook and hook(self, result):
                break
        return self

    def step(self) -> StepResult:
        """One period of the payload's loop. While the payload is dead the result is empty."""
        self._steps += 1
        self.now_s = now_s = self._steps / self.settings.loop.rate_hz
        self.sim.advance(now_s)
        arrivals, shot = self.sim.vehicle.downlink.arrivals(now_s), self.sim.camera.newest_shot(now_s)
        self.frame, self.telemetry, self.arrivals = None, [], arrivals
        self.sent, self.payload_stepped = [], False
        if Fault.PAYLOAD_KILLED in self.sim.faults:
            self._alive = False
            return StepResult(now_s)
        if not self._alive:
            left_on_vision = self.pipeline.hand_back.on_vision  # the service keeps this in a file
            self._start_payload()
            self.pipeline.hand_back.begin(left_on_vision)
            return StepResult(now_s)

        for arrived_s, data in arrivals:
            self.telemetry += self.session.receive(data, arrived_s)
        self.telemetry += self.session.receive(b"", now_s)  # requests that have timed out
        for worker in (self.vision_worker, self.planner_worker, self._features_worker, self._task_worker):
            worker.advance(now_s)
        offers, self._offers = self._offers, []
        self.telemetry[:0] = self.desk.inputs(now_s, [*self.telemetry, *offers])
        self.telemetry += self.features.collect(now_s)
        frame = self.sim.camera.develop(shot) if shot else None
        self.frame = self.features.offer(now_s, frame, self._vehicle)
        self._feed_detectors(now_s)
        result = self.pipeline.step(now_s, self.frame, self.telemetry)
        self._vehicle = result.vehicle
        self.sim.camera.seek(self.pipeline.tasked_settings.detect)
        self.session.submit(result.requests, now_s)
        self.sent, self.payload_stepped = self.session.poll(now_s), True
        for data in self.sent:
            self.sim.vehicle.uplink.send(data, now_s)
        if self.recorder:
            packets = [RawPacket(t_s, False, data) for t_s, data in arrivals]
            packets += [RawPacket(now_s, True, data) for data in self.sent]
            self.recorder.record(result, self.frame, self.telemetry, packets)
        return result

    def _feed_detectors(self, now_s: float) -> None:
        for worker in self.detector_workers.values():
            worker.advance(now_s)
        self.telemetry += self.detectors.collect(now_s)
        thermal = self.sim.thermal
        shot = thermal.newest_shot(now_s) if thermal else None
        self.detectors.offer(now_s, self.frame, thermal.develop(shot) if thermal and shot else None)

    def run_recorded(self, folder: Path, name: str, hook: Hook | None = None) -> Path:
        """Run, leave the log and targets.geojson in a folder, and return the log's path.

        A payload that is killed and starts again begins another log, as a real one does.
        """
        lives, stopped = 0, False
        while True:
            lives, pipeline = lives + 1, self.pipeline
            numbered = name if lives == 1 else f"{name}-{lives}"
            with Outputs(folder, numbered, self.settings, pipeline, self.scenario.utc_s) as outputs:
                self.recorder = outputs
                while not (self.over or stopped) and self.pipeline is pipeline:
                    result = self.step()
                    stopped = bool(hook and hook(self, result))
                outputs.finish(self.now_s)
            self.recorder = None
            if self.over or stopped:
                return outputs.log_path

    def finds(self) -> list[JudgedFind]:
        """Each confirmed target, against the nearest marker that is not a decoy."""
        return judge(
            [target for target in self.pipeline.targets() if target.confirmed], self.markers, self.local
        )
