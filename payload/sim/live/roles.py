"""The two parts that the simulator can play on a connection: the whole aircraft, or only its sensors."""

import logging
import math
from collections.abc import Callable

from payload.adapters.mavlink.dialect import mav
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import wrap_angle
from payload.pipeline import Assets
from payload.settings import Settings
from payload.sim.aircraft.airframes import resting
from payload.sim.aircraft.motion import MotionState, Trajectory, turned
from payload.sim.aircraft.noise import stream
from payload.sim.aircraft.streams import distance_sensor
from payload.sim.aircraft.vehicle import LEGS_M
from payload.sim.aircraft.wire import Channel, SimPort
from payload.sim.fittings.camera import OnboardCamera, Shot
from payload.sim.fittings.rangefinder import OnboardRangefinder
from payload.sim.live.followed_gimbal import FollowedGimbal
from payload.sim.live.reported_truth import ARDUPILOT_TRUTH, PX4_TRUTH, ReportedTruth, TruthClock, read_truth
from payload.sim.scenario import MAX_DISTANCE_M, Fault, Radio, Scenario
from payload.sim.simulation import Simulation
from payload.sim.stage import Timetable, build_scene

POSE_HZ, RANGE_HZ = 40.0, 20.0
POSE_SILENCE_S = 1.0  # after which the pose is asked for again, and no frame is drawn across the gap
SENSOR_FAULTS = (Fault.CAMERA_DEAD, Fault.RANGEFINDER_DEAD)

log = logging.getLogger(__name__)


class WholeAircraft:
    """The autopilot, its sensors, the pilot and the operator."""

    def __init__(
        self, scenario: Scenario, settings: Settings, assets: Assets, say: Callable[[str], None]
    ) -> None:
        if any(event.fault is Fault.PAYLOAD_KILLED for event in scenario.events):
            raise InputError("the fault payload_killed needs the payload in this process: give --config")
        self._sim, self._say = Simulation(scenario, settings, assets), say
        self.camera, self.rangefinder = self._sim.camera, self._sim.rangefinder

    def exchange(self, t_s: float, received: list[bytes]) -> list[bytes]:
        sim = self._sim
        for data in received:
            sim.vehicle.uplink.send(data, t_s)
        sim.advance(t_s)
        for speaker, texts in (("autopilot", sim.autopilot.texts), ("payload", sim.station.texts)):
            while texts:
                self._say(f"{t_s:6.1f} s  {speaker}: {texts.popleft()}")
        return [data for _, data in sim.vehicle.downlink.arrivals(t_s)]

    def newest_shot(self, t_s: float) -> Shot | None:
        return self.camera.newest_shot(t_s)


class SensorsOnly:
    """Cameras and a rangefinder at the true pose that another simulator reports."""

    def __init__(
        self, scenario: Scenario, settings: Settings, assets: Assets, say: Callable[[str], None]
    ) -> None:
        for event in scenario.events:
            if (
                event.fault not in SENSOR_FAULTS
                or event.mode
                or event.order
                or event.rc
                or event.arm is not None
            ):
                raise InputError(
                    f"the event at {event.at_s:g} s needs the simulator's own autopilot; "
                    "with --follow, only the faults camera_dead and rangefinder_dead can be staged"
                )
        self._scenario, self._say = scenario, say
        self._local = LocalFrame(scenario.home.lat_deg, scenario.home.lon_deg, scenario.home.alt_amsl_m)
        self._scene = build_scene(scenario, assets.terrain)
        self._trajectory = Trajectory(resting(0.0, (0.0, 0.0, 0.0), self._floor_down_m(0.0, 0.0), 0.0))
        self._gimbal = FollowedGimbal(settings.camera) if settings.camera.gimbal else None
        self.camera = OnboardCamera(scenario, settings, assets, self._scene, self._trajectory, self._gimbal)
        self.rangefinder = OnboardRangefinder(scenario, self._scene)
        self._timetable = Timetable(scenario.events)
        self._out = Channel(Radio(latency_s=0.0, jitter_s=0.0), stream(scenario.seed, "uplink"))
        self._port = SimPort(scenario.aircraft.system_id, mav.MAV_COMP_ID_PERIPHERAL, self._out)
        self._heard_s = self._greeted_s = self._ranged_s = -math.inf
        self._unbroken_since_s = math.inf
        self._warned = False
        self._clock = TruthClock()
        self._truth_message = ARDUPILOT_TRUTH

    def _floor_down_m(self, north_m: float, east_m: float) -> float:
        return -float(self._scene.ground_amsl_m(north_m, east_m)) - LEGS_M

    def exchange(self, t_s: float, received: list[bytes]) -> list[bytes]:
        self.rangefinder.working = Fault.RANGEFINDER_DEAD not in self._timetable.faults(t_s)
        for message in self._port.parse(b"".join(received)):
            if message.get_srcSystem() != self._port.system:
                continue
            if truth := read_truth(message):
                if state := self._true_state(truth, self._clock.time_s(truth, t_s)):
                    self._follow(state)
            elif message.get_type() == "HEARTBEAT" and message.autopilot == mav.MAV_AUTOPILOT_PX4:
                self._truth_message = PX4_TRUTH
            elif self._gimbal:
                self._gimbal.hear(message, t_s)
        if t_s - self._greeted_s >= POSE_SILENCE_S:
            self._greet(t_s)
        return [data for _, data in self._out.arrivals(t_s)]

    def newest_shot(self, t_s: float) -> Shot | None:
        shot = self.camera.newest_shot(t_s)
        alive = Fault.CAMERA_DEAD not in self._timetable.faults(t_s)
        return shot if shot and alive and shot.state.t_s >= self._unbroken_since_s else None

    def _greet(self, t_s: float) -> None:
        self._greeted_s = t_s
        self._port.send(
            mav.MAVLink_heartbeat_message(mav.MAV_TYPE_CAMERA, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3), t_s
        )
        if t_s - self._heard_s > POSE_SILENCE_S:
            command = (self._port.system, mav.MAV_COMP_ID_AUTOPILOT1, mav.MAV_CMD_SET_MESSAGE_INTERVAL, 0)
            wanted = [self._truth_message]
            if self._gimbal:
                wanted.append(mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS)
                self._port.send(mav.MAVLink_param_request_read_message(*command[:2], b"MNT1_TYPE", -1), t_s)
            for message_id in wanted:
                parameters = (message_id, 1e6 / POSE_HZ, 0, 0, 0, 0, 0)
                self._port.send(mav.MAVLink_command_long_message(*command, *parameters), t_s)

    def _true_state(self, truth: ReportedTruth, t_s: float) -> MotionState | None:
        lat, lon = truth.lat_deg, truth.lon_deg
        north, east = map(float, self._local.to_ne(lat, lon))
        if math.hypot(north, east) > MAX_DISTANCE_M:
            if not self._warned:
                log.warning(
                    "the aircraft is at %.5f, %.5f, far from the scenario's [home]: nothing is drawn",
                    lat,
                    lon,
                )
            self._warned = True
            return None
        bearing_rad = self._local.north_bearing_rad(lat, lon)
        position = (north, east, min(-truth.alt_amsl_m, self._floor_down_m(north, east)))
        (roll, pitch, yaw), (north_m_s, east_m_s, down_m_s) = truth.attitude_rad, truth.velocity_ned_m_s
        velocity = (*turned(north_m_s, east_m_s, bearing_rad), down_m_s)
        attitude = (roll, pitch, wrap_angle(yaw + bearing_rad))
        return MotionState(t_s, position, velocity, attitude, truth.rates_rad_s, 0.0, False)

    def _follow(self, state: MotionState) -> None:
        t_s, limits = state.t_s, self._scenario.rangefinder
        if t_s - self._heard_s > POSE_SILENCE_S:
            self._unbroken_since_s = t_s
            self._say(f"{t_s:6.1f} s  following system {self._port.system}")
        self._heard_s = t_s
        self._trajectory.add(state)
        if self._scenario.has_rangefinder and t_s - self._ranged_s >= 0.9 / RANGE_HZ:
            self._ranged_s = t_s
            if (range_m := self.rangefinder(state)) is not None:
                self._port.send(distance_sensor(round(t_s * 1e3), range_m, limits.min_m, limits.max_m), t_s)
