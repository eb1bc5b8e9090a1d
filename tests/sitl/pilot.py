"""The people at the field: a pilot with a transmitter and an operator with a ground station.

They also keep SITL's true state, which only they and the cameras are sent, and they make the weather.
What differs between the autopilots is in `ardupilot` and `px4`.
"""

import math
import threading
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.sim.aircraft.motion import MotionState
from payload.sim.live.reported_truth import TruthClock, read_truth

AUTOPILOT, PAYLOAD = (1, mav.MAV_COMP_ID_AUTOPILOT1), (1, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
PARAMETERS = Path(__file__).resolve().parents[2] / "config" / "autopilot"
THROTTLE, MODE_SWITCH = 2, 4
SIGNING_EPOCH_UTC_S = 1_420_070_400
BEAT_S = 0.2
GUST_CORRELATION_S = 3.0


class Pilot(ABC):
    VARIABLE: str  # of the environment, which names the folder of the programs
    PROGRAMS: tuple[str, ...]
    VISION_FILES: tuple[str, ...] = ()  # of parameters that only a landing by vision needs
    SETTINGS: ClassVar[dict] = {}  # that the payload needs with this autopilot
    TAKES_START_TIME = False
    TRUTH_MESSAGE: int
    STEERED_MODE: str  # at the low end of the mode switch
    PILOTED_MODE: str  # at its high end
    UNSTEERED_MODE: str  # in which a copter waits when the payload has died

    def __init__(self, cable, local):
        self._cable, self._local = cable, local
        self._mavlink = mav.MAVLink(cable, 255, mav.MAV_COMP_ID_MISSIONPLANNER)
        self._mavlink.robust_parsing = True
        self._sending = threading.Lock()
        self.sticks = [1500, 1500, 1000, 1500, 0, 0, 0, 0]
        self.equipment = {}  # processes that must stay alive, by the file that each prints to
        self.newest = {}  # from the autopilot, by type
        self.truth, self.texts, self.modes, self.servos = [], [], [], []
        self._clock, self._truth_heard_s = TruthClock(), []
        self._answers, self._parameters = {}, {}
        self._weather = self._blown_s = self._critical_s = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._attend, daemon=True)
        self._thread.start()

    @staticmethod
    @abstractmethod
    def command_line(field, devices, extras):
        """`devices` are the ports of the radio, cameras and payload. `extras` name parameter files."""

    @abstractmethod
    def wait_for_position(self): ...

    @abstractmethod
    def enter_real_time(self): ...

    @abstractmethod
    def switch_gps(self, on): ...

    @abstractmethod
    def climb_and_hand_over(self, height_m):
        """Takes a copter from the ground to that height, and leaves it in the steered mode."""

    @abstractmethod
    def _mode_name(self, heartbeat): ...

    @abstractmethod
    def _wind_parameters(self, north_m_s, east_m_s): ...

    def _parameter_on_wire(self, value):
        return value, mav.MAV_PARAM_TYPE_REAL32

    def _parameter_from_wire(self, message):
        return message.param_value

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
            assert not self.truth or now_s - self.truth[-1].t_s < 15, "the autopilot has fallen silent"
            for said, process in self.equipment.items():
                assert process.poll() is None, f"{said.stem} ended:\n{said.read_text()[-2000:]}"
            if repeat and now_s - repeated_s > 1:
                repeated_s = now_s
                repeat()
            time.sleep(0.02)
        return value

    def failsafe_s(self):
        """When the autopilot first said or showed that it was in a failsafe, if it has."""
        return min(filter(None, (self.heard("Failsafe"), self._critical_s)), default=None)

    @property
    def longest_stall_s(self):
        """Of the true state, in real time. A machine that is too busy shows here."""
        return max(np.diff([t_s for t_s in self._truth_heard_s if t_s > self._blown_s]))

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

    def answer_to(self, order):
        self._answers.pop(mav.MAV_CMD_USER_1, None)
        self._send(mav.MAVLink_command_long_message(*PAYLOAD, mav.MAV_CMD_USER_1, 0, order.value, *[0] * 6))
        self.until(lambda: mav.MAV_CMD_USER_1 in self._answers, 10)
        return self._answers[mav.MAV_CMD_USER_1]

    def set_parameter(self, name, value):
        self._parameters.pop(name, None)
        self.until(
            lambda: math.isclose(self._parameters.get(name, math.nan), value, abs_tol=1e-3),
            10,
            lambda: self._send_parameter(name, value),
        )

    def stream(self, message_id, rate_hz):
        self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)

    def hand_over(self):
        self.sticks[MODE_SWITCH] = 1000
        self.until(lambda: self.mode == self.STEERED_MODE, 10)

    def take_over(self):
        self.sticks[MODE_SWITCH] = 2000
        self.until(lambda: self.mode == self.PILOTED_MODE, 5)

    def arm(self):
        self.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1, patience_s=60)
        self.until(lambda: self.armed, 5)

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
        for name, value in self._wind_parameters(*map(float, velocity_ne_m_s)).items():
            self.set_parameter(name, value)  # so that a simulator with no wind does not pass for one with it
        self._blown_s = time.monotonic()
        self._weather = _winds(np.array(velocity_ne_m_s), gust_sigma_m_s, np.random.default_rng(seed))

    def sign_with(self, key):
        signing = self._mavlink.signing
        signing.allow_unsigned_callback = lambda *_: True
        signing.timestamp = int((time.time() - SIGNING_EPOCH_UTC_S) * 1e5)
        signing.secret_key, signing.sign_outgoing = key, True

    def close(self):
        self._stop.set()
        self._thread.join()

    def _send(self, message):
        with self._sending:
            self._mavlink.send(message)

    def _send_parameter(self, name, value):
        self._send(mav.MAVLink_param_set_message(*AUTOPILOT, name.encode(), *self._parameter_on_wire(value)))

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
            for name, value in self._wind_parameters(*map(float, next(self._weather))).items():
                self._send_parameter(name, value)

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
            self._parameters[message.param_id] = self._parameter_from_wire(message)
        elif truth := read_truth(message):
            self.truth.append(self._state(truth, self._clock.time_s(truth, now_s)))
            self._truth_heard_s.append(now_s)
        elif kind == "SERVO_OUTPUT_RAW" and message.port == 0:
            self.servos.append((now_s, message))
        elif kind == "HEARTBEAT":
            mode = self._mode_name(message)
            if message.system_status == mav.MAV_STATE_CRITICAL and self.armed:
                self._critical_s = self._critical_s or now_s
            self.modes += [] if self.modes and self.mode == mode else [(now_s, mode)]

    def _state(self, truth, now_s):
        north, east = map(float, self._local.to_ne(truth.lat_deg, truth.lon_deg))
        motion = truth.velocity_ned_m_s, truth.attitude_rad, truth.rates_rad_s
        return MotionState(now_s, (north, east, -truth.alt_amsl_m), *motion, 0.0, False)


def _winds(steady_ne_m_s, sigma_m_s, rng):
    kept, gust_m_s = math.exp(-BEAT_S / GUST_CORRELATION_S), np.zeros(2)
    while True:
        gust_m_s = kept * gust_m_s + rng.normal(0, sigma_m_s * math.sqrt(1 - kept**2), 2)
        yield steady_ne_m_s + gust_m_s
