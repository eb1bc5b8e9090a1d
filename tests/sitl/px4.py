"""How PX4, with its built-in simulator SIH, is started and flown."""

import os
import struct
from typing import ClassVar

from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.sim.aircraft.vehicle import LEGS_M
from tests.sitl.pilot import AUTOPILOT, MODE_SWITCH, PARAMETERS, THROTTLE, Pilot

MODELS = {"copter": "sihsim_quadx", "plane": "sihsim_airplane"}
PORT_OPTIONS = ("-f", "-m custom", "-f -m onboard")  # radio, cameras and payload; -f is MAV_n_FORWARD


def read_parameters(name):
    lines = (PARAMETERS / f"{name}.params").read_text().splitlines()
    return dict(line.split("\t")[2:4] for line in lines if not line.startswith("#"))


class Px4Pilot(Pilot):
    VARIABLE, PROGRAMS = "PX4_SITL", ("px4",)
    SETTINGS: ClassVar[dict] = {
        "link": {"px4_gps_ctrl": 7},
        "locate": {"roll_sigma_deg": 1.5, "pitch_sigma_deg": 1.5, "yaw_sigma_deg": 5},  # SIH's noisy gyros
    }
    TRUTH_MESSAGE = mav.MAVLINK_MSG_ID_HIL_STATE_QUATERNION
    STEERED_MODE, PILOTED_MODE, UNSTEERED_MODE = "OFFBOARD", "POSCTL", "LOITER"

    def __init__(self, cable, local):
        super().__init__(cable, local)
        self.sticks[THROTTLE], self.sticks[MODE_SWITCH] = 1500, 2000  # moving a stick would end OFFBOARD

    @staticmethod
    def command_line(field, devices, extras):
        """PX4's start-up script takes `px4-rc.params` and `px4-rc.mavlink` from the search path first."""
        kind = field.scenario.aircraft.kind
        lat_deg, lon_deg = field.local.to_lat_lon(*field.scenario.aircraft.start_ne_m)
        values = {"SIH_LOC_LAT0": round(lat_deg * 1e7), "SIH_LOC_LON0": round(lon_deg * 1e7)}
        values["SIH_LOC_H0"] = field.local.alt_amsl_m + LEGS_M  # SIH's aircraft is a point
        for name in (f"sitl-px4-{kind}", f"px4-{kind}", *extras):
            values |= read_parameters(name)
        scripts = {
            "params": [f"param set {name} {value}" for name, value in values.items()],
            "mavlink": [
                f"mavlink start -d {device} -b 921600 {options}"
                for device, options in zip(devices, PORT_OPTIONS, strict=True)
            ],
        }
        for name, lines in scripts.items():
            (field.folder / f"px4-rc.{name}").write_text("\n".join(lines) + "\n")
        variables = f"PX4_SIM_MODEL={MODELS[kind]}", f"PATH={field.folder}:{os.environ['PATH']}"
        program, files = field.binaries / "px4", field.binaries.parent / "etc"
        # It locks all its memory if it can lock any, and then has too little for its threads.
        return ["prlimit", "--memlock=0", "env", *variables, program, "-d", "-w", field.folder / "px4", files]

    def wait_for_position(self):
        self.until(lambda: {"HOME_POSITION", "ATTITUDE", "GLOBAL_POSITION_INT"} <= set(self.newest), 120)

    def enter_real_time(self):
        """It has been in real time all along."""

    def switch_gps(self, on):
        self.set_parameter("SIM_GPS_USED", 10 if on else 0)

    def climb_and_hand_over(self, height_m):
        unset = [float("nan")] * 6
        self.command(mav.MAV_CMD_NAV_TAKEOFF, *unset, self._local.alt_amsl_m + height_m, patience_s=60)
        self.arm()
        self.until(lambda: self.height_m > height_m - 3 and self.mode == "LOITER", 120)
        self.hand_over()

    def _beat(self):
        super()._beat()
        faster_heartbeat = (mav.MAV_CMD_REQUEST_MESSAGE, 0, mav.MAVLINK_MSG_ID_HEARTBEAT, *[0] * 6)
        self._send(mav.MAVLink_command_long_message(*AUTOPILOT, *faster_heartbeat))

    def _mode_name(self, heartbeat):
        number = heartbeat.custom_mode >> 16 & 0xFF, heartbeat.custom_mode >> 24
        return next((name for name, mode in mavutil.px4_map.items() if mode[1:] == number), str(number))

    def _wind_parameters(self, north_m_s, east_m_s):
        return {"SIH_WIND_N": -north_m_s, "SIH_WIND_E": -east_m_s}  # where it blows from

    def _parameter_on_wire(self, value):
        if isinstance(value, int):
            return *struct.unpack("<f", struct.pack("<i", value)), mav.MAV_PARAM_TYPE_INT32
        return value, mav.MAV_PARAM_TYPE_REAL32

    def _parameter_from_wire(self, message):
        if message.param_type == mav.MAV_PARAM_TYPE_INT32:
            return struct.unpack("<i", struct.pack("<f", message.param_value))[0]
        return message.param_value
