"""The autopilot's parameters, as those of an aircraft that is set up for the payload.

They tell how the simulated aircraft behaves. Only the two that switch PX4's position sources can be set.
"""

import struct

from payload.adapters.mavlink.dialect import Message, mav
from payload.sim.aircraft.estimator import Estimator
from payload.sim.aircraft.wire import SimPort
from payload.sim.scenario import Aircraft, Scenario

HORIZONTAL_POSITION = 1  # the same bit in both
SOURCE_SWITCHES = ("EKF2_EV_CTRL", "EKF2_GPS_CTRL")
NO_SOURCE, BAROMETER, COMPASS, GPS, EXTERNAL = 0, 1, 1, 3, 6  # ArduPilot's numbers
HOLD = 5
MAVLINK_GIMBAL = 6  # it reports its angles from the horizon, as the simulated one does


def _ardupilot(aircraft: Aircraft, has_gimbal: bool) -> dict[str, float]:
    values: dict[str, float] = {"AHRS_EKF_TYPE": 3, "MNT1_TYPE": MAVLINK_GIMBAL * has_gimbal}
    values |= {f"RC{channel}_OPTION": 0 for channel in range(1, 17)}
    if aircraft.kind == "plane":
        return values | {
            "FLTMODE_CH": 8,
            "AIRSPEED_MIN": aircraft.min_airspeed_m_s,
            "AIRSPEED_MAX": aircraft.max_airspeed_m_s,
            "ROLL_LIMIT_DEG": aircraft.max_bank_deg,
        }
    for number in (1, 2, 3):
        is_vision = number == aircraft.vision_source_set
        values |= {
            f"EK3_SRC{number}_POSXY": EXTERNAL if is_vision else GPS,
            f"EK3_SRC{number}_VELXY": NO_SOURCE if is_vision else GPS,
            f"EK3_SRC{number}_POSZ": BAROMETER,
            f"EK3_SRC{number}_YAW": COMPASS,
        }
    return values | {
        "EK3_SRC_OPTIONS": 0,
        "FLTMODE_CH": 5,
        "FS_EKF_ACTION": 1,
        "GUID_TIMEOUT": 3.0,
        "VISO_TYPE": 1,
        "VISO_DELAY_MS": round(aircraft.vision_delay_s * 1000),
        "PLND_ENABLED": int(aircraft.precision_landing),
        "PLND_TYPE": 1,
        "PLND_STRICT": 0,
    }


def _failsafes(scenario: Scenario) -> dict[str, float]:
    given, aircraft = scenario.failsafes, scenario.aircraft
    fence, battery, rc = given.fence_action, given.battery_action == "return", given.rc_action == "return"
    if aircraft.autopilot == "px4":
        return {
            "GF_ACTION": 1 if fence == "report" else 3,
            "COM_LOW_BAT_ACT": 3 * battery,
            "NAV_RCL_ACT": 2,
            "COM_RCL_EXCEPT": 0 if rc else 4,
        }
    values: dict[str, float] = {
        "FENCE_ACTION": {"report": 0, "return": 1, "guided": 6}[fence],
        "BATT_MONITOR": 4,
    }
    if aircraft.kind == "copter":
        return values | {"BATT_FS_LOW_ACT": 2 * battery, "FS_THR_ENABLE": 1, "FS_OPTIONS": 0 if rc else 4}
    values |= {"BATT_FS_LOW_ACT": int(battery), "THR_FAILSAFE": 1, "FS_LONG_ACTN": int(rc)}
    return values | ({"Q_GUIDED_MODE": 0} if aircraft.vtol else {})


def _px4(aircraft: Aircraft) -> dict[str, float]:
    return {
        "EKF2_EV_CTRL": 0,
        "EKF2_GPS_CTRL": 7,
        "COM_OF_LOSS_T": 1.0,
        "COM_OBL_RC_ACT": HOLD,
        "FW_R_LIM": float(aircraft.max_bank_deg),
        "MAV_FWDEXTSP": 1,
        "MAV_0_FORWARD": 1,
        "MAV_1_FORWARD": 1,
    }


class Parameters:
    """PX4's integers travel as the bytes of a float, and ArduPilot's as its value."""

    def __init__(self, scenario: Scenario, has_gimbal: bool, estimator: Estimator, port: SimPort) -> None:
        self._estimator, self._port, aircraft = estimator, port, scenario.aircraft
        self._is_px4 = aircraft.autopilot == "px4"
        self._values = _px4(aircraft) if self._is_px4 else _ardupilot(aircraft, has_gimbal)
        self._values |= _failsafes(scenario)
        self.handlers = {"PARAM_SET": self._set, "PARAM_REQUEST_READ": self._tell}

    def _set(self, m: Message, t_s: float) -> None:
        if self._is_px4 and m.param_id in SOURCE_SWITCHES and m.param_type == mav.MAV_PARAM_TYPE_INT32:
            (self._values[m.param_id],) = struct.unpack("<i", struct.pack("<f", m.param_value))
            vision, gps = (int(self._values[name]) & HORIZONTAL_POSITION for name in SOURCE_SWITCHES)
            self._estimator.vision_selected, self._estimator.gps_selected = bool(vision), bool(gps)
            self._tell(m, t_s)

    def _tell(self, m: Message, t_s: float) -> None:
        value = self._values.get(m.param_id)
        if value is None:
            return
        kind = mav.MAV_PARAM_TYPE_INT32 if isinstance(value, int) else mav.MAV_PARAM_TYPE_REAL32
        if self._is_px4 and isinstance(value, int):
            (value,) = struct.unpack("<f", struct.pack("<i", value))
        count_and_index = (len(self._values), list(self._values).index(m.param_id))
        self._port.send(
            mav.MAVLink_param_value_message(m.param_id.encode(), value, kind, *count_and_index), t_s
        )
