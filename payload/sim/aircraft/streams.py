"""The telemetry that the autopilot sends unasked, and the rate of each message."""

import math
from collections.abc import Callable

from payload.adapters.mavlink.dialect import Message, mav
from payload.geometry.rotations import from_euler, to_euler, wrap_angle
from payload.records.arrays import Vec3
from payload.sim.aircraft.autopilot import SimAutopilot
from payload.sim.aircraft.clocks import SimBootClock
from payload.sim.aircraft.gimbal import SimGimbal
from payload.sim.aircraft.gps import SPEED_SIGMA_M_S
from payload.sim.aircraft.motion import TICK_S, clamp, turned
from payload.sim.aircraft.status_messages import StatusMessages
from payload.sim.aircraft.wire import SimPort
from payload.sim.scenario import Scenario

RTK_WITHIN_M = 0.1  # a GPS that wanders less reports an RTK fix
PLANE_LOOP_HZ, COPTER_LOOP_HZ, USABLE_LOOP_SHARE = 50.0, 400.0, 0.8
ALWAYS_ESTIMATED = mav.EKF_ATTITUDE | mav.EKF_VELOCITY_VERT | mav.EKF_POS_VERT_ABS
RELATIVE_POSITION = mav.EKF_VELOCITY_HORIZ | mav.EKF_POS_HORIZ_REL | mav.EKF_PRED_POS_HORIZ_REL
ABSOLUTE_POSITION = mav.EKF_POS_HORIZ_ABS | mav.EKF_PRED_POS_HORIZ_ABS
LEVELLED_GIMBAL = (
    mav.GIMBAL_DEVICE_FLAGS_ROLL_LOCK
    | mav.GIMBAL_DEVICE_FLAGS_PITCH_LOCK
    | mav.GIMBAL_DEVICE_FLAGS_YAW_IN_VEHICLE_FRAME
)

Builder = Callable[[float], Message | list[Message] | None]


def quaternion(roll_rad: float, pitch_rad: float, yaw_rad: float) -> list[float]:
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll_rad, pitch_rad, yaw_rad))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll_rad, pitch_rad, yaw_rad))
    return [
        cr * cp * cy + sr * sp * sy,
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
    ]


def distance_sensor(boot_ms: int, range_m: float, min_m: float, max_m: float, sensor_id: int = 0) -> Message:
    """A reading outside the sensor's limits is sent too, as ArduPilot sends it."""
    least, most, reading = (round(min(max(metres, 0.0) * 100, 65535)) for metres in (min_m, max_m, range_m))
    laser, downward = mav.MAV_DISTANCE_SENSOR_LASER, mav.MAV_SENSOR_ROTATION_PITCH_270
    return mav.MAVLink_distance_sensor_message(boot_ms, least, most, reading, laser, sensor_id, downward, 0)


class TelemetryMessages:
    """Turns the autopilot's state into messages. A builder gives None when it has nothing to send."""

    def __init__(
        self,
        scenario: Scenario,
        autopilot: SimAutopilot,
        clock: SimBootClock,
        gimbal: SimGimbal | None,
        status: StatusMessages,
    ) -> None:
        self._status = status
        self._scenario, self._autopilot, self._clock, self._gimbal = (
            scenario,
            autopilot,
            clock,
            gimbal,
        )
        self._estimator, self._globe = autopilot.estimator, autopilot.globe
        self._origin_e7 = self._home_e7 = (
            round(scenario.home.lat_deg * 1e7),
            round(scenario.home.lon_deg * 1e7),
        )
        self._home_alt_amsl_m = self._globe.home.alt_amsl_m
        self.ranges_m: list[float | None] = []  # each rangefinder's reading, or None from a dead one

    def move_home(self, offset_m: Vec3) -> None:
        lat_deg, lon_deg = map(float, self._globe.local.to_lat_lon(*offset_m[:2]))
        self._home_e7 = round(lat_deg * 1e7), round(lon_deg * 1e7)
        self._home_alt_amsl_m = self._globe.home.alt_amsl_m + offset_m[2]

    def table(self) -> dict[int, tuple[Builder, float]]:
        """Each message that this autopilot can send, with its default rate in hertz."""
        px4, status, gimbal = self._autopilot.px4, self._status, self._gimbal
        ardupilot_only: dict[int, tuple[Builder, float]] = {
            mav.MAVLINK_MSG_ID_FENCE_STATUS: (status.fence, 1.0),
            mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: (status.target, 0.0),
        }
        return ({} if px4 else ardupilot_only) | {
            mav.MAVLINK_MSG_ID_HEARTBEAT: (status.heartbeat, 1.0),
            mav.MAVLINK_MSG_ID_SYS_STATUS: (status.sensor_health, 1.0),
            mav.MAVLINK_MSG_ID_SYSTEM_TIME: (self._system_time, 1.0),
            mav.MAVLINK_MSG_ID_TIMESYNC: (self._timesync, 10.0 if px4 else 0.1),
            mav.MAVLINK_MSG_ID_ATTITUDE: (self._attitude, 4.0),
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: (self._global_position, 2.0),
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: (self._local_position, 2.0),
            mav.MAVLINK_MSG_ID_GPS_RAW_INT: (self._gps, 1.0),
            mav.MAVLINK_MSG_ID_VFR_HUD: (self._hud, 1.0),
            mav.MAVLINK_MSG_ID_DISTANCE_SENSOR: (self._range, 1.0),
            mav.MAVLINK_MSG_ID_GIMBAL_DEVICE_ATTITUDE_STATUS: (self._gimbal_attitude, 1.0),
            mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_INFORMATION: (
                lambda t_s: gimbal and gimbal.information(self._clock.milliseconds(t_s)),
                0.0,
            ),
            mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_STATUS: (
                lambda t_s: gimbal and gimbal.status(self._clock.milliseconds(t_s)),
                0.0,
            ),
            mav.MAVLINK_MSG_ID_RC_CHANNELS: (status.rc_channels, 1.0),
            mav.MAVLINK_MSG_ID_MISSION_CURRENT: (self._mission_current, 1.0),
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: (status.landed_state, 1.0 if px4 else 0.0),
            mav.MAVLINK_MSG_ID_HOME_POSITION: (self._home, 0.5 if px4 else 0.0),
            mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN: (self._origin, 0.0),
            mav.MAVLINK_MSG_ID_WIND_COV if px4 else mav.MAVLINK_MSG_ID_WIND: (self._wind, 1.0),
            mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS if px4 else mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT: (
                self._estimator_status,
                1.0,
            ),
        }

    def _system_time(self, t_s: float) -> Message:
        return mav.MAVLink_system_time_message(
            int((self._scenario.utc_s + t_s) * 1e6), self._clock.milliseconds(t_s)
        )

    def _timesync(self, t_s: float) -> Message:
        return mav.MAVLink_timesync_message(0, self._clock.microseconds(t_s) * 1000)

    def _true_yaw_rad(self) -> float:
        return wrap_angle(self._estimator.state.attitude_rad[2] - self._globe.north_bearing_rad)

    def _attitude(self, t_s: float) -> Message:
        state = self._estimator.state
        roll, pitch, _ = state.attitude_rad
        boot_ms = self._clock.milliseconds(t_s)
        return mav.MAVLink_attitude_message(boot_ms, roll, pitch, self._true_yaw_rad(), *state.rates_rad_s)

    def _global_position(self, t_s: float) -> Message:
        (north, east, down), velocity = self._estimator.reported()
        lat, lon = self._globe.lat_lon_deg(north, east)
        velocity = (*turned(velocity[0], velocity[1], -self._globe.north_bearing_rad), velocity[2])
        return mav.MAVLink_global_position_int_message(
            self._clock.milliseconds(t_s),
            round(lat * 1e7),
            round(lon * 1e7),
            round(-down * 1e3),
            round((-down - self._home_alt_amsl_m) * 1e3),
            *(round(clamp(part * 100, 32767)) for part in velocity),
            round(math.degrees(self._true_yaw_rad()) * 100) % 36000,
        )

    def _local_position(self, t_s: float) -> Message | None:
        if not self._autopilot.can_navigate:
            return None
        (north, east, down), velocity = self._estimator.reported()
        down += self._globe.home.alt_amsl_m
        return mav.MAVLink_local_position_ned_message(
            self._clock.milliseconds(t_s), north, east, down, *velocity
        )

    def _gps(self, t_s: float) -> Message:
        boot_us, unknown = self._clock.microseconds(t_s), 65535
        if not self._estimator.gps_working:
            return mav.MAVLink_gps_raw_int_message(
                boot_us, mav.GPS_FIX_TYPE_NO_FIX, 0, 0, 0, *[unknown] * 4, 0
            )
        rtk = 0 < self._scenario.errors.position_sigma_m < RTK_WITHIN_M
        (north, east, down), velocity = self._estimator.receiver_solution()
        lat, lon = self._globe.lat_lon_deg(north, east)
        north_m_s, east_m_s = turned(*velocity, -self._globe.north_bearing_rad)
        horizontal_m, vertical_m = self._estimator.gps.stated_sigmas_m
        return mav.MAVLink_gps_raw_int_message(
            boot_us,
            mav.GPS_FIX_TYPE_RTK_FIXED if rtk else mav.GPS_FIX_TYPE_3D_FIX,
            round(lat * 1e7),
            round(lon * 1e7),
            round(-down * 1e3),
            eph=80,
            epv=120,
            vel=min(round(math.hypot(north_m_s, east_m_s) * 100), unknown),
            cog=round(math.degrees(math.atan2(east_m_s, north_m_s)) * 100) % 36000,
            satellites_visible=14,
            h_acc=round(horizontal_m * 1e3),
            v_acc=round(vertical_m * 1e3),
            vel_acc=round(SPEED_SIGMA_M_S * 1e3),
        )

    def _hud(self, t_s: float) -> Message:
        state = self._estimator.state
        ground_speed = math.hypot(*state.velocity_ned_m_s[:2])
        no_pitot = math.nan if self._autopilot.px4 else ground_speed
        return mav.MAVLink_vfr_hud_message(
            state.airspeed_m_s if self._scenario.aircraft.kind == "plane" else no_pitot,
            ground_speed,
            round(math.degrees(self._true_yaw_rad())) % 360,
            50 * self._autopilot.flying,
            -state.position_ned_m[2],
            -state.velocity_ned_m_s[2],
        )

    def _range(self, t_s: float) -> list[Message]:
        sensors = zip(
            self.ranges_m, (self._scenario.rangefinder, *self._scenario.more_rangefinders), strict=False
        )
        return [
            distance_sensor(self._clock.milliseconds(t_s), range_m, limits.min_m, limits.max_m, index)
            for index, (range_m, limits) in enumerate(sensors)
            if range_m is not None
        ]

    def _gimbal_attitude(self, t_s: float) -> Message | None:
        if self._gimbal is None:
            return None
        roll_error, pitch_error, _ = self._estimator.attitude_error_rad
        believed = from_euler(roll_error, pitch_error, 0.0) @ from_euler(*self._gimbal.angles_rad)
        return mav.MAVLink_gimbal_device_attitude_status_message(
            0,
            0,
            self._clock.milliseconds(t_s),
            LEVELLED_GIMBAL,
            quaternion(*to_euler(believed)),
            *[math.nan] * 3,
            0,
        )

    def _mission_current(self, t_s: float) -> Message:
        mission = self._autopilot.mission
        return mav.MAVLink_mission_current_message(max(min(mission.current, len(mission.items) - 1), 0))

    def _home(self, t_s: float) -> Message:
        alt_mm = round(self._home_alt_amsl_m * 1e3)
        return mav.MAVLink_home_position_message(*self._home_e7, alt_mm, 0, 0, 0, [math.nan] * 4, 0, 0, 0)

    def _origin(self, t_s: float) -> Message:
        return mav.MAVLink_gps_global_origin_message(
            *self._origin_e7, round(self._globe.home.alt_amsl_m * 1e3)
        )

    def _wind(self, t_s: float) -> Message:
        north, east = self._scenario.wind.velocity_ne_m_s
        if self._autopilot.px4:
            return mav.MAVLink_wind_cov_message(self._clock.microseconds(t_s), north, east, *[math.nan] * 6)
        return mav.MAVLink_wind_message(math.degrees(math.atan2(-east, -north)), math.hypot(north, east), 0.0)

    def _estimator_status(self, t_s: float) -> Message:
        flags = ALWAYS_ESTIMATED | RELATIVE_POSITION * self._autopilot.can_navigate
        flags |= ABSOLUTE_POSITION * self._estimator.position_ok
        ratio = math.sqrt(self._estimator.test_ratio)
        if self._autopilot.px4:
            return mav.MAVLink_estimator_status_message(
                self._clock.microseconds(t_s), flags, 0, ratio, *[0] * 6
            )
        return mav.MAVLink_ekf_status_report_message(flags, 0, ratio, 0, 0, 0)


class StreamSchedule:
    """Sends each message when it is due, and at most once a tick."""

    def __init__(self, reports: TelemetryMessages, port: SimPort, autopilot: SimAutopilot) -> None:
        self._table, self._port = reports.table(), port
        loop_hz = PLANE_LOOP_HZ if autopilot.aircraft.kind == "plane" else COPTER_LOOP_HZ
        self._least_interval_s = 0.0 if autopilot.px4 else 1 / (USABLE_LOOP_SHARE * loop_hz)
        self.intervals_s: dict[int, float] = {}
        self._due_s: dict[int, float] = {}
        for message_id in self._table:
            self.set_interval(message_id, 0.0)

    def set_interval(self, message_id: int, interval_us: float) -> bool:
        """0 is the default rate and -1 is off."""
        interval_s = interval_us / 1e6
        if message_id not in self._table or not (
            interval_us in (0, -1) or interval_s >= self._least_interval_s
        ):
            return False
        default_hz = self._table[message_id][1]
        if interval_us == -1 or not (interval_us or default_hz):
            self.intervals_s.pop(message_id, None)
            self._due_s.pop(message_id, None)
        else:
            self.intervals_s[message_id], self._due_s[message_id] = interval_s or 1 / default_hz, -math.inf
        return True

    def send(self, message_id: int, t_s: float) -> bool:
        built = self._table[message_id][0](t_s) if message_id in self._table else None
        messages = built if isinstance(built, list) else [] if built is None else [built]
        for message in messages:
            self._port.send(message, t_s)
        return bool(messages)

    def tick(self, t_s: float) -> None:
        soon_s = t_s + TICK_S / 2
        for message_id, due_s in self._due_s.items():
            if due_s < soon_s:
                self._due_s[message_id] = (due_s if due_s > t_s - TICK_S else t_s) + self.intervals_s[
                    message_id
                ]
                self.send(message_id, t_s)
