"""Turns the own aircraft's MAVLink messages into telemetry records."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from payload.adapters.mavlink.boot_clock import BootClock
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.framing import Framer, Packet
from payload.adapters.mavlink.gimbal import read_control, read_field_of_view, read_limits, read_zoom_level
from payload.adapters.mavlink.gps import read_gps, stated_accuracy
from payload.adapters.mavlink.modes import is_from_aircraft, read_heartbeat
from payload.adapters.mavlink.parameters import read_pose_parameter
from payload.adapters.mavlink.plausible import is_plausible
from payload.adapters.mavlink.quaternions import euler_from_quaternion
from payload.adapters.mavlink.system_status import RcReader, read_battery, read_fence, read_system_status
from payload.records.telemetry import (
    Airspeed,
    Attitude,
    EstimatorStatus,
    GimbalAttitude,
    GpsStatus,
    Heartbeat,
    Home,
    LandedState,
    LocalPosition,
    Position,
    Range,
    Telemetry,
    UtcTime,
    VtolState,
    Wind,
)

DOWNWARD = mav.MAV_SENSOR_ROTATION_PITCH_270
INVALID_SIGNAL_QUALITY = 1
ARDUPILOT_GPS_GLITCH = 1 << 15  # in EKF_STATUS_REPORT, where PX4's bit has another meaning
VTOL_STATES = {state.value: state for state in VtolState}
GIMBAL_COMPONENTS = frozenset(
    {mav.MAV_COMP_ID_GIMBAL, *range(mav.MAV_COMP_ID_GIMBAL2, mav.MAV_COMP_ID_GIMBAL6 + 1)}
)
CAMERA_COMPONENTS = range(mav.MAV_COMP_ID_CAMERA, mav.MAV_COMP_ID_CAMERA6 + 1)
GIMBAL_SILENCE_S = 2.0  # before a lesser source of gimbal angles takes over
LEAST_GIMBAL_SOURCE = (256, 0)  # sources are (component, device), with 0 for the autopilot


def estimator_status(received_s: float, flags: int, position_test_ratio: float) -> EstimatorStatus:
    """Both autopilots use these bits, on the link and in their logs. PX4's ratio is NaN with no source."""
    position_ok = bool(flags & (mav.ESTIMATOR_POS_HORIZ_REL | mav.ESTIMATOR_POS_HORIZ_ABS))
    ratio = 0.0 if math.isnan(position_test_ratio) else position_test_ratio
    is_absolute = bool(flags & mav.ESTIMATOR_POS_HORIZ_ABS)
    return EstimatorStatus(received_s, bool(flags & mav.ESTIMATOR_ATTITUDE), position_ok, ratio, is_absolute)


def gimbal_yaw_is_from_north(flags: int) -> bool:
    if flags & mav.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME:
        return False
    return bool(flags & (mav.GIMBAL_DEVICE_FLAGS_YAW_IN_EARTH_FRAME | mav.GIMBAL_DEVICE_FLAGS_YAW_LOCK))


def _ardupilot_estimator(m: Message, received_s: float) -> EstimatorStatus:
    status = estimator_status(received_s, m.flags, m.pos_horiz_variance)
    return replace(status, gps_glitch=bool(m.flags & ARDUPILOT_GPS_GLITCH))


def _px4_estimator(m: Message, received_s: float) -> EstimatorStatus:
    return replace(
        estimator_status(received_s, m.flags, m.pos_horiz_ratio),
        gps_glitch=bool(m.flags & mav.ESTIMATOR_GPS_GLITCH),
        horizontal_sigma_m=stated_accuracy(m.pos_horiz_accuracy),
    )


def _ardupilot_wind(m: Message, received_s: float) -> Wind:
    from_rad = math.radians(m.direction) if math.isfinite(m.direction) else math.nan
    return Wind(received_s, (-m.speed * math.cos(from_rad), -m.speed * math.sin(from_rad)))


def _landed_state(m: Message, received_s: float) -> LandedState | None:
    if m.landed_state == mav.MAV_LANDED_STATE_UNDEFINED:
        return None
    on_ground = m.landed_state == mav.MAV_LANDED_STATE_ON_GROUND
    in_between = m.landed_state in (mav.MAV_LANDED_STATE_TAKEOFF, mav.MAV_LANDED_STATE_LANDING)
    return LandedState(received_s, on_ground, VTOL_STATES.get(m.vtol_state), in_between)


def _airspeed(m: Message, received_s: float) -> Airspeed | None:
    # PX4 sends NaN without a sensor, and a pitot at rest reads a little below zero.
    return None if math.isnan(m.airspeed) else Airspeed(received_s, max(m.airspeed, 0.0))


def _utc_time(m: Message, received_s: float) -> UtcTime | None:
    return UtcTime(received_s, m.time_unix_usec / 1e6) if m.time_unix_usec else None


Reader = Callable[[Message, float], Telemetry | None]

_UNTIMED_READERS: dict[int, Reader] = {
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: _ardupilot_estimator,
    mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS: _px4_estimator,
    mav.MAVLINK_MSG_ID_WIND: _ardupilot_wind,
    mav.MAVLINK_MSG_ID_WIND_COV: lambda m, t: Wind(t, (m.wind_x, m.wind_y)),
    mav.MAVLINK_MSG_ID_VFR_HUD: _airspeed,
    mav.MAVLINK_MSG_ID_HOME_POSITION: lambda m, t: Home(
        t, m.latitude / 1e7, m.longitude / 1e7, m.altitude / 1e3
    ),
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: _landed_state,
    mav.MAVLINK_MSG_ID_SYS_STATUS: read_system_status,
    mav.MAVLINK_MSG_ID_BATTERY_STATUS: read_battery,
    mav.MAVLINK_MSG_ID_FENCE_STATUS: read_fence,
    mav.MAVLINK_MSG_ID_SYSTEM_TIME: _utc_time,
    mav.MAVLINK_MSG_ID_PARAM_VALUE: read_pose_parameter,
    mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_INFORMATION: read_limits,
}
_CAMERA_READERS: dict[int, Reader] = {  # for what a camera may say itself, or through the autopilot
    mav.MAVLINK_MSG_ID_CAMERA_FOV_STATUS: read_field_of_view,
    mav.MAVLINK_MSG_ID_CAMERA_SETTINGS: read_zoom_level,
}


class Decoder:
    """Follows one aircraft: `system_id`, or else the first whose heartbeat is heard."""

    def __init__(self, system_id: int | None = None) -> None:
        self.system_id = system_id
        self.component_id: int = mav.MAV_COMP_ID_AUTOPILOT1
        self.heartbeat: Heartbeat | None = None
        self.other_aircraft: set[int] = set()
        self.dropped: Counter[str] = Counter()  # implausible records, by the name of their class
        self.boot = BootClock()
        self.framer = Framer()
        self._rc = RcReader()
        self._gimbal_source = LEAST_GIMBAL_SOURCE
        self._gimbal_heard_s = -math.inf
        self._readers: dict[int, Reader] = _UNTIMED_READERS | {
            mav.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._position,
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._local_position,
            mav.MAVLINK_MSG_ID_GPS_RAW_INT: self._gps,
            mav.MAVLINK_MSG_ID_DISTANCE_SENSOR: self._range,
            mav.MAVLINK_MSG_ID_RC_CHANNELS: lambda m, t: self._rc.read(m, t, self._boot_s(m)),
            mav.MAVLINK_MSG_ID_MOUNT_STATUS: self._old_mount,
            mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_STATUS: lambda m, t: read_control(m, t, self.system_id),
        }
        self.message_ids = frozenset(
            {
                *self._readers,
                *_CAMERA_READERS,
                mav.MAVLINK_MSG_ID_HEARTBEAT,
                mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS,
            }
        )

    def is_autopilot(self, packet: Packet) -> bool:
        return packet.system == self.system_id and packet.component == self.component_id

    def decode(self, packet: Packet, received_s: float) -> Telemetry | None:
        reader = self._readers.get(packet.message_id)
        if reader is not None:
            record = reader(packet.unpack(), received_s) if self.is_autopilot(packet) else None
        elif packet.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT:
            return self._heartbeat(packet, received_s)
        elif packet.message_id == mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS:
            record = self._gimbal(packet, received_s)
        elif reader := _CAMERA_READERS.get(packet.message_id):
            is_camera = packet.system == self.system_id and packet.component in CAMERA_COMPONENTS
            record = reader(packet.unpack(), received_s) if is_camera or self.is_autopilot(packet) else None
        else:
            return None
        if record is None:
            return None
        if not is_plausible(record):
            self.dropped[type(record).__name__] += 1
            return None
        if isinstance(record, Attitude):
            self.boot.advance(record.boot_s, received_s)
        return record

    def _heartbeat(self, packet: Packet, received_s: float) -> Heartbeat | None:
        message = packet.unpack()
        if packet.system == 0 or not is_from_aircraft(message, packet.component):
            return None
        if self.heartbeat is None and self.system_id in (None, packet.system):
            self.system_id, self.component_id = packet.system, packet.component
        if packet.system != self.system_id:
            self.other_aircraft.add(packet.system)
        if not self.is_autopilot(packet):
            return None
        self.heartbeat = read_heartbeat(message, packet.system, received_s)
        return self.heartbeat

    def _boot_s(self, m: Message) -> float:
        return self.boot.nearest(m.time_boot_ms / 1e3)

    def _attitude(self, m: Message, received_s: float) -> Attitude:
        rates = (m.rollspeed, m.pitchspeed, m.yawspeed)
        return Attitude(received_s, self._boot_s(m), m.roll, m.pitch, m.yaw, rates)

    def _position(self, m: Message, received_s: float) -> Position:
        velocity = (m.vx / 100, m.vy / 100, m.vz / 100)
        return Position(
            received_s, self._boot_s(m), m.lat / 1e7, m.lon / 1e7, m.alt / 1e3, m.relative_alt / 1e3, velocity
        )

    def _gps(self, m: Message, received_s: float) -> GpsStatus:
        return read_gps(m, received_s, self.boot.at(received_s))

    def _local_position(self, m: Message, received_s: float) -> LocalPosition:
        return LocalPosition(received_s, self._boot_s(m), (m.x, m.y, m.z), (m.vx, m.vy, m.vz))

    def _range(self, m: Message, received_s: float) -> Range | None:
        # A sensor that sees nothing often reports its own limit.
        in_range = m.min_distance < m.current_distance < m.max_distance
        if m.orientation != DOWNWARD or not in_range or m.signal_quality == INVALID_SIGNAL_QUALITY:
            return None
        return Range(received_s, self._boot_s(m), m.current_distance / 100, m.id, m.max_distance / 100)

    def _is_best_gimbal_source(self, source: tuple[int, int], received_s: float) -> bool:
        """Angles of two gimbals, or of one by two routes, must not be mixed. The lowest source wins."""
        if source > self._gimbal_source and received_s - self._gimbal_heard_s < GIMBAL_SILENCE_S:
            return False
        self._gimbal_source, self._gimbal_heard_s = source, received_s
        return True

    def _gimbal(self, packet: Packet, received_s: float) -> GimbalAttitude | None:
        from_gimbal = packet.system == self.system_id and packet.component in GIMBAL_COMPONENTS
        if not (from_gimbal or self.is_autopilot(packet)):
            return None
        m = packet.unpack()
        boot_s = self.boot.at(received_s) if from_gimbal else self._boot_s(m)
        source = (packet.component if from_gimbal else 0, getattr(m, "gimbal_device_id", 0))
        if boot_s is None or not self._is_best_gimbal_source(source, received_s):
            return None
        angles = euler_from_quaternion(m.q)
        return GimbalAttitude(received_s, boot_s, *angles, gimbal_yaw_is_from_north(m.flags))

    def _old_mount(self, m: Message, received_s: float) -> GimbalAttitude | None:
        """What ArduPilot sent before 4.3."""
        boot_s = self.boot.at(received_s)
        if boot_s is None or not self._is_best_gimbal_source(LEAST_GIMBAL_SOURCE, received_s):
            return None
        roll, pitch, yaw = (math.radians(angle / 100) for angle in (m.pointing_b, m.pointing_a, m.pointing_c))
        return GimbalAttitude(received_s, boot_s, roll, pitch, yaw, yaw_from_north=False)
