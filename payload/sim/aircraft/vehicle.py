"""A whole simulated aircraft: it takes MAVLink bytes, flies, and gives MAVLink bytes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.arrays import Vec3
from payload.sim.aircraft.air import Air
from payload.sim.aircraft.airframes import STILL, Copter, Plane, resting
from payload.sim.aircraft.autopilot import SimAutopilot
from payload.sim.aircraft.clocks import SimBootClock
from payload.sim.aircraft.commands import CommandHandler
from payload.sim.aircraft.estimator import Estimator
from payload.sim.aircraft.failsafes import SimFailsafes
from payload.sim.aircraft.gimbal import SimGimbal
from payload.sim.aircraft.globe import Globe
from payload.sim.aircraft.mission import MissionProtocol
from payload.sim.aircraft.motion import TICK_S, MotionState, Trajectory
from payload.sim.aircraft.noise import stream
from payload.sim.aircraft.parameters import Parameters
from payload.sim.aircraft.sensing import Sensing
from payload.sim.aircraft.setpoints import Setpoints
from payload.sim.aircraft.status_messages import StatusMessages
from payload.sim.aircraft.streams import StreamSchedule, TelemetryMessages
from payload.sim.aircraft.wire import Channel, SimPort
from payload.sim.scenario import Scenario

LEGS_M = 0.15  # from the ground to the body's origin
REBOOT_S = 3.0
RANGE_EVERY_TICKS = 2
GROUND_RECHECK_M, GROUND_RECHECK_SHARE = 0.05, 0.1  # of the height, moved sideways

Heights = Callable[[float, float], Any]
RangeSensor = Callable[[MotionState], float | None]


class SimVehicle:
    """`heights` gives the top of the ground above sea level, and `gimbal_deg` fits a levelled gimbal."""

    def __init__(
        self,
        scenario: Scenario,
        heights: Heights,
        rangefinder: RangeSensor | None = None,
        gimbal_deg: Vec3 | None = None,
        more_rangefinders: Sequence[RangeSensor] = (),
    ) -> None:
        self._scenario, self._heights = scenario, heights
        self._rangefinders = (rangefinder, *more_rangefinders)
        self.globe = Globe(scenario.home)
        self.downlink = Channel(scenario.link, stream(scenario.seed, "downlink"))
        self.uplink = Channel(scenario.link, stream(scenario.seed, "uplink"))
        self.listeners: list[Callable[[Message], None]] = []  # others on the autopilot's network
        self._air = Air(scenario.wind, scenario.seed)
        self._airframe = self._placed_airframe()
        self.trajectory = Trajectory(self.truth)
        self._clock = SimBootClock(scenario.link)
        self._port = SimPort(scenario.aircraft.system_id, mav.MAV_COMP_ID_AUTOPILOT1, self.downlink)
        self._estimator = Estimator(scenario, self.trajectory, self.truth)
        self.autopilot = SimAutopilot(scenario.aircraft, self.globe, self._estimator, self._say)
        self.failsafes = SimFailsafes(scenario.failsafes, self.autopilot)
        status = StatusMessages(self.autopilot, self.failsafes, self._clock)
        self.gimbal = None if gimbal_deg is None else SimGimbal(scenario.aircraft, gimbal_deg)
        self._reports = TelemetryMessages(scenario, self.autopilot, self._clock, self.gimbal, status)
        self._parameters = Parameters(scenario, gimbal_deg is not None, self._estimator, self._port)
        self._ticks = 0
        self._silent_until_s = 0.0
        self._boot()

    @property
    def truth(self) -> MotionState:
        return self._airframe.state

    def boot_s(self, t_s: float) -> float:
        """The autopilot's clock, as a ground station reads it from the telemetry."""
        return self._clock.seconds(t_s)

    def _placed_airframe(self) -> Any:
        aircraft = self._scenario.aircraft
        north, east = aircraft.start_ne_m
        ahead = next((at for at in aircraft.waypoints if math.dist(at[:2], (north, east)) > 1), (north, east))
        yaw = math.atan2(ahead[1] - east, ahead[0] - north)
        yaw = yaw if aircraft.heading_deg is None else math.radians(aircraft.heading_deg)
        position = (north, east, -self._scenario.home.alt_amsl_m - aircraft.height_m)
        self._survey(north, east)
        if aircraft.height_m == 0 or position[2] >= self._floor_down_m:
            start = resting(0.0, position, self._floor_down_m, yaw)
        else:
            start = MotionState(0.0, position, STILL, (0.0, 0.0, yaw), STILL, 0.0, False)
        wind = self._air.step(self._floor_down_m - start.position_ned_m[2])
        has_wings = aircraft.kind == "plane" and aircraft.vtol != "hover"
        return Plane(aircraft, start, wind) if has_wings else Copter(start, wind)

    def _survey(self, north_m: float, east_m: float) -> None:
        self._surveyed_ne_m = (north_m, east_m)
        self._floor_down_m = -float(self._heights(north_m, east_m)) - LEGS_M

    def _boot(self) -> None:
        """Reset everything that the link has set up and that a restart forgets."""
        self._streams = StreamSchedule(self._reports, self._port, self.autopilot)
        self._missions = MissionProtocol(self.autopilot.mission, self._port)
        self._handlers: dict[str, Callable[[Message, float], None]] = {
            **self._parameters.handlers,
            **self._missions.handlers,
            **CommandHandler(self.autopilot, self._streams, self._port, self.failsafes, self.gimbal).handlers,
            **Setpoints(self.autopilot).handlers,
            **Sensing(self.autopilot, self._clock, self._port).handlers,
        }

    def reboot(self) -> None:
        """Fall silent and start the clock again. Unlike a real one, the aircraft stays up meanwhile."""
        self._clock.restart(self.truth.t_s)
        self._silent_until_s = self.truth.t_s + REBOOT_S
        if not self.autopilot.px4:
            self._estimator.gps_selected, self._estimator.vision_selected = True, False
        self._boot()

    def move_home(self, offset_m: Vec3) -> None:
        """As a ground station can, to north, east and up of the start. Only the telemetry follows it."""
        self._reports.move_home(offset_m)
        self._streams.send(mav.MAVLINK_MSG_ID_HOME_POSITION, self.truth.t_s)

    def _say(self, text: str) -> None:
        self._port.send(
            mav.MAVLink_statustext_message(mav.MAV_SEVERITY_INFO, text.encode()[:50]), self.truth.t_s
        )

    def advance(self, t_s: float) -> None:
        """Fly every whole tick up to this time, and answer what has arrived by then."""
        while (tick_s := (self._ticks + 1) * TICK_S) <= t_s + 1e-9:
            self._hear(tick_s)
            self._ticks += 1
            self._tick(tick_s)
        self._hear(t_s)

    def _hear(self, until_s: float) -> None:
        for arrived_s, data in self.uplink.arrivals(until_s):
            if arrived_s < self._silent_until_s:
                continue
            for message in self._port.parse(data):
                for listener in self.listeners:
                    listener(message)
                handler = self._handlers.get(message.get_type())
                if handler and self._port.is_addressee(message):
                    handler(message, arrived_s)

    def _tick(self, t_s: float) -> None:
        before = self.truth
        north, east, down = before.position_ned_m
        height_m = self._floor_down_m - down
        if math.dist((north, east), self._surveyed_ne_m) > max(
            GROUND_RECHECK_M, GROUND_RECHECK_SHARE * height_m
        ):
            self._survey(north, east)
        self.failsafes.tick(t_s)
        demand, wind = self.autopilot.step(), self._air.step(height_m)
        if self.autopilot.hovers != isinstance(self._airframe, Copter):  # a VTOL's transition
            aircraft = self._scenario.aircraft
            self._airframe = Copter(before, wind) if self.autopilot.hovers else Plane(aircraft, before, wind)
        truth = self._airframe.step(t_s, demand, wind, self._floor_down_m)
        if truth.on_ground and not before.on_ground and self.autopilot.climbing_to_m is None:
            self.autopilot.touchdown = before
        self.trajectory.add(truth)
        estimate = self._estimator.step(truth)
        if self.gimbal:
            self.gimbal.tick(estimate)
        if self._ticks % RANGE_EVERY_TICKS == 0:
            self._reports.ranges_m = [sensor(truth) if sensor else None for sensor in self._rangefinders]
            limits, reading = self._scenario.rangefinder, self._reports.ranges_m[0]
            self.autopilot.range_m = reading if reading and limits.min_m < reading < limits.max_m else None
        if t_s >= self._silent_until_s:
            self._streams.tick(t_s)
            self._missions.tick(t_s)
