"""The people at the field: a pilot with a transmitter and an operator with a ground station.

They also keep SITL's true state, which only they and the cameras are sent, and they make the weather.
"""

import math
import threading
import time

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.sim.aircraft.motion import MotionState

AUTOPILOT, PAYLOAD = (1, mav.MAV_COMP_ID_AUTOPILOT1), (1, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
BEAT_S = 0.2
GUST_CORRELATION_S = 3.0


class Pilot:
    def __init__(self, cable, local):
        self._cable, self._local = cable, local
        self._mavlink = mav.MAVLink(cable, 255, mav.MAV_COMP_ID_MISSIONPLANNER)
        self._mavlink.robust_parsing = True
        self._sending = threading.Lock()
        self.sticks = [1500, 1500, 1000, 1500, 0, 0, 0, 0]
        self.newest = {}  # from the autopilot, by type
        self.truth, self.texts, self.modes, self.servos = [], [], [], []
        self._answers, self._parameters = {}, {}
        self._weather = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()

    @property
    def armed(self):
        return bool(self.newest["HEARTBEAT"].base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def has_gps(self):
        return self.newest["GPS_RAW_INT"].fix_type >= 3

    @property
    def mode(self):
        return self.modes[-1][1]

    @property
    def height_m(self):
        return -self.truth[-1].position_ned_m[2] - self._local.alt_amsl_m

    def heard(self, words, since_s=-math.inf):
        """When a status text with these words first came, if one has."""
        return next((t_s for t_s, text in tuple(self.texts) if t_s >= since_s and words in text), None)

    def until(self, condition, patience_s, repeat=None):
        """The condition's first true value. Meanwhile `repeat` is done once a second."""
        started_s, repeated_s = time.monotonic(), -math.inf
        while not (value := condition()):
            now_s = time.monotonic()
            assert now_s - started_s < patience_s, f"waited {patience_s} s, and heard:\n{self.transcript()}"
            if repeat and now_s - repeated_s > 1:
                repeated_s = now_s
                repeat()
            time.sleep(0.02)
        return value

    def transcript(self):
        modes = [(t_s, f"mode {mode}") for t_s, mode in self.modes]
        lines = sorted(self.texts + modes, key=lambda line: line[0])
        return "\n".join(f"{t_s - lines[0][0]:6.1f} s  {text}" for t_s, text in lines)

    def command(self, command, *parameters, to=AUTOPILOT, patience_s=10):
        """Repeated until it is accepted."""
        self._answers.pop(command, None)
        padded = (*parameters, *[0] * (7 - len(parameters)))
        self.until(
            lambda: self._answers.get(command) == mav.MAV_RESULT_ACCEPTED,
            patience_s,
            lambda: self._send(mav.MAVLink_command_long_message(*to, command, 0, *padded)),
        )

    def set_parameter(self, name, value):
        self._parameters.pop(name, None)
        self.until(
            lambda: math.isclose(self._parameters.get(name, math.nan), value, abs_tol=1e-3),
            10,
            lambda: self._send_parameter(name, value),
        )

    def stream(self, message_id, rate_hz):
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def set_mode(self, name):
        number = next(number for number, known in self._mode_names().items() if known == name)
        self.command(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, number)
        self.until(lambda: self.mode == name, 5)

    def arm(self):
        self.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1, patience_s=60)
        self.until(lambda: self.armed, 5)

    def take_off(self, height_m):
        self.command(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m)

    def order(self, order):
        self.command(mav.MAV_CMD_USER_1, order.value, to=PAYLOAD)

    def loiter_at(self, north_m, east_m, height_m, radius_m):
        lat_deg, lon_deg = self._local.to_lat_lon(north_m, east_m)
        place = (round(lat_deg * 1e7), round(lon_deg * 1e7), self._local.alt_amsl_m + height_m)
        command = (mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_DO_REPOSITION, 0, 0, -1, 0, radius_m, 0)
        self._answers.pop(mav.MAV_CMD_DO_REPOSITION, None)
        self.until(
            lambda: self._answers.get(mav.MAV_CMD_DO_REPOSITION) == mav.MAV_RESULT_ACCEPTED,
            10,
            lambda: self._send(mav.MAVLink_command_int_message(*AUTOPILOT, *command, *place)),
        )

    def blow(self, velocity_ne_m_s, gust_sigma_m_s, seed):
        """SITL's own turbulence changes direction at every step and so averages out. These gusts last."""
        self.set_parameter("SIM_WIND_T", 1)  # as strong at the ground as aloft
        self.set_parameter("SIM_WIND_TC", BEAT_S)
        self._weather = _winds(np.array(velocity_ne_m_s), gust_sigma_m_s, np.random.default_rng(seed))

    def close(self):
        self._stop.set()
        self._thread.join()

    def _mode_names(self):
        is_plane = self.newest["HEARTBEAT"].type == mav.MAV_TYPE_FIXED_WING
        modes = mav.enums["PLANE_MODE" if is_plane else "COPTER_MODE"]
        return {number: mode.name.split("_MODE_")[-1] for number, mode in modes.items()}

    def _send(self, message):
        with self._sending:
            self._mavlink.send(message)

    def _send_parameter(self, name, value):
        self._send(mav.MAVLink_param_set_message(*AUTOPILOT, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32))

    def _attend(self):
        beat_s = time.monotonic()
        while not self._stop.is_set():
            for data in self._cable.read(0.02):
                now_s = time.monotonic()
                for message in self._mavlink.parse_buffer(data) or ():
                    self._hear(message, now_s)
            if time.monotonic() >= beat_s:
                beat_s += BEAT_S
                self._beat()

    def _beat(self):
        self._send(mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3))
        self._send(mav.MAVLink_rc_channels_override_message(*AUTOPILOT, *self.sticks))
        if self._weather:
            north, east = next(self._weather)
            self._send_parameter("SIM_WIND_SPD", math.hypot(north, east))
            self._send_parameter("SIM_WIND_DIR", math.degrees(math.atan2(-east, -north)))

    def _hear(self, message, now_s):
        kind = message.get_type()
        if kind == "STATUSTEXT":
            self.texts.append((now_s, message.text))
        elif kind == "COMMAND_ACK" and message.target_system == 255:
            self._answers[message.command] = message.result
        if (message.get_srcSystem(), message.get_srcComponent()) != AUTOPILOT:
            return
        self.newest[kind] = message
        if kind == "PARAM_VALUE":
            self._parameters[message.param_id] = message.param_value
        elif kind == "SIM_STATE":
            self.truth.append(self._state(message, now_s))
        elif kind == "SERVO_OUTPUT_RAW" and message.port == 0:
            self.servos.append((now_s, message))
        elif kind == "HEARTBEAT":
            mode = self._mode_names()[message.custom_mode]
            self.modes += [] if self.modes and self.mode == mode else [(now_s, mode)]

    def _state(self, m, now_s):
        north, east = map(float, self._local.to_ne(m.lat_int / 1e7, m.lon_int / 1e7))
        motion = ((m.vn, m.ve, m.vd), (m.roll, m.pitch, m.yaw), (m.xgyro, m.ygyro, m.zgyro))
        return MotionState(now_s, (north, east, -m.alt), *motion, 0.0, False)


def _winds(steady_ne_m_s, sigma_m_s, rng):
    kept, gust_m_s = math.exp(-BEAT_S / GUST_CORRELATION_S), np.zeros(2)
    while True:
        gust_m_s = kept * gust_m_s + rng.normal(0, sigma_m_s * math.sqrt(1 - kept**2), 2)
        yield steady_ne_m_s + gust_m_s
