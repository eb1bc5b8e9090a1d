"""How ArduPilot's SITL is started and flown."""

import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.sitl.pilot import BEAT_S, PARAMETERS, THROTTLE, Pilot

MODELS = {"copter": "+", "plane": "plane"}
HURRY = 10  # times real time, until the payload starts

ardupilot_only = pytest.mark.parametrize("autopilot", ["ardupilot"])


class ArduPilotPilot(Pilot):
    VARIABLE, PROGRAMS = "ARDUPILOT_SITL", ("arducopter", "arduplane")
    VISION_FILES = ("arducopter-vision",)
    TAKES_START_TIME = True
    TRUTH_MESSAGE = mav.MAVLINK_MSG_ID_SIM_STATE
    STEERED_MODE, PILOTED_MODE, UNSTEERED_MODE = "GUIDED", "LOITER", "GUIDED"

    @staticmethod
    def command_line(field, devices, extras):
        aircraft = field.scenario.aircraft
        lat_deg, lon_deg = field.local.to_lat_lon(*aircraft.start_ne_m)
        files = (f"sitl-{aircraft.kind}", f"ardu{aircraft.kind}", *extras)
        options = {
            "model": MODELS[aircraft.kind],
            "home": f"{lat_deg:.8f},{lon_deg:.8f},{field.local.alt_amsl_m},{aircraft.heading_deg or 0}",
            "start-time": round(field.scenario.utc_s),
            "speedup": HURRY,
            "defaults": ",".join(str(PARAMETERS / f"{name}.param") for name in files),
            **{f"serial{number}": f"uart:{device}" for number, device in enumerate(devices)},
        }
        return [field.binaries / f"ardu{aircraft.kind}", *(f"--{name}={it}" for name, it in options.items())]

    def wait_for_position(self):
        self.until(lambda: self.heard("is using GPS"), 120)

    def enter_real_time(self):
        self.set_parameter("SIM_SPEEDUP", 1)
        self.stream(mav.MAVLINK_MSG_ID_HEARTBEAT, 10)
        self.set_parameter("SIM_WIND_T", 1)  # as strong at the ground as aloft
        self.set_parameter("SIM_WIND_TC", BEAT_S)

    def switch_gps(self, on):
        self.set_parameter(
            *(("SIM_GPS1_ENABLE", on) if self._numbers_its_gps else ("SIM_GPS_DISABLE", not on))
        )

    def shift_gps(self, axis, by_deg):
        self.set_parameter(
            f"SIM_GPS1_GLTCH_{axis}" if self._numbers_its_gps else f"SIM_GPS_GLITCH_{axis}", by_deg
        )

    def arm(self):
        super().arm()
        if self.newest["HEARTBEAT"].type != mav.MAV_TYPE_FIXED_WING:
            self.sticks[THROTTLE] = 1500  # a copter arms only with it low, and would then sink in LOITER

    def climb_and_hand_over(self, height_m):
        self.hand_over()
        self.arm()
        self.command(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height_m)
        self.until(lambda: self.height_m > height_m - 1, 120)

    def set_mode(self, name):
        number = next(number for number, known in self._mode_names().items() if known == name)
        self.command(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, number)
        self.until(lambda: self.mode == name, 5)

    @property
    def _numbers_its_gps(self):
        """SITL's GPS parameters were renamed after release 4.6."""
        self.command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
        version = self.until(lambda: self.newest.get("AUTOPILOT_VERSION"), 5).flight_sw_version
        return (version >> 24, version >> 16 & 0xFF) > (4, 6)

    def _mode_names(self):
        is_plane = self.newest["HEARTBEAT"].type == mav.MAV_TYPE_FIXED_WING
        modes = mav.enums["PLANE_MODE" if is_plane else "COPTER_MODE"]
        return {number: mode.name.split("_MODE_")[-1] for number, mode in modes.items()}

    def _mode_name(self, heartbeat):
        return self._mode_names()[heartbeat.custom_mode]

    def _wind_parameters(self, north_m_s, east_m_s):
        from_deg = math.degrees(math.atan2(-east_m_s, -north_m_s))
        return {"SIM_WIND_SPD": math.hypot(north_m_s, east_m_s), "SIM_WIND_DIR": from_deg}
