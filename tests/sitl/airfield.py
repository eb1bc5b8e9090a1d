"""An autopilot's SITL, `payload sim --follow` and `payload run`, three processes joined by serial lines."""

import contextlib
import re
import subprocess
import sys
import time
from bisect import bisect

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.assets import load_assets
from payload.adapters.flight_log.reader import FlightLog
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import from_euler
from payload.sim.aircraft.motion import Trajectory
from payload.sim.fittings.camera import true_mount
from payload.sim.live.connection import Pty
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import toml_text, write_wired_settings
from payload.sim.scenario import Scenario
from payload.sim.stage import build_scene
from tests.sitl.serial_lines import NullModem

NO_NETWORK = ("unshare", "--user", "--map-root-user", "--net")  # SITL listens on every interface
TRUTH_COLUMNS = "t_s,north_m,east_m,down_m,north_m_s,east_m_s,down_m_s,roll_rad,pitch_rad,yaw_rad"


class Airfield:
    """`scenario` and `settings` are the tables of those files. SITL starts on the ground at `start_ne_m`."""

    def __init__(self, pilot_class, binaries, folder, scenario, settings):
        self.pilot_class, self.binaries, self.folder = pilot_class, binaries, folder
        self._scenario_tables, self._settings_tables = scenario, dict(settings)
        for section, keys in pilot_class.SETTINGS.items():
            self._settings_tables[section] = keys | settings.get(section, {})
        self.scenario = Scenario.model_validate(scenario)
        home = self.scenario.home
        self.local = LocalFrame(home.lat_deg, home.lon_deg, home.alt_amsl_m)
        self.scene = build_scene(self.scenario, None)
        self.config = folder / "payload.toml"
        self._parts = contextlib.ExitStack()
        self._services, self._made_s = [], time.monotonic()

    def boot(self, *parameter_files):
        """Returns once the estimator has a position, with ArduPilot's clock still hurrying."""
        radio, self._sensors, self._companion = map(
            self._own, (Pty(None), NullModem(), NullModem(self._dated))
        )
        self.pilot = pilot = self._own(self.pilot_class(radio, self.local))
        devices = radio.path, self._sensors.devices[0], self._companion.devices[0]
        self._spawn("sitl", *NO_NETWORK, *pilot.command_line(self, devices, parameter_files))
        pilot.until(lambda: pilot.modes, 60)
        pilot.stream(mav.MAVLINK_MSG_ID_GPS_RAW_INT, 1)
        pilot.wait_for_position()
        pilot.stream(pilot.TRUTH_MESSAGE, 2)
        pilot.until(lambda: pilot.truth, 10)

    def power_cameras(self):
        """From here on, time is real."""
        pilot = self.pilot
        pilot.enter_real_time()
        pilot.stream(pilot.TRUTH_MESSAGE, 40)
        wind = self.scenario.wind
        pilot.blow(wind.velocity_ne_m_s, wind.gust_sigma_m_s, self.scenario.seed)
        self._write_settings("127.0.0.1:1")
        scenario_file = self.folder / "scenario.toml"
        scenario_file.write_text(toml_text(self._scenario_tables | {"settings": self.config.name}))
        follow = ("--follow", self._sensors.devices[1], "--frames", "127.0.0.1:0")
        said = self._spawn("cameras", sys.executable, "-m", "payload", "sim", scenario_file, *follow)
        self._write_settings(pilot.until(lambda: re.search(r"frames on (\S+)", said.read_text()), 240)[1])

    def power_payload(self):
        self.power_cameras()
        self.start_service().wait_ready()

    def start_service(self):
        self._services.append(self._own(ServiceProcess(self.config)))
        return self.service

    @property
    def service(self):
        return self._services[-1]

    def logged(self, topic):
        """Of a field of the steps' results: each step's time and value. The service must have stopped."""
        for path in sorted((self.folder / "logs").glob("*.mcap")):
            yield from ((step.now_s, getattr(step, topic)) for _, step in FlightLog(path).read(f"/{topic}"))

    def requests(self, kind):
        return [
            each for _, requests in self.logged("requests") for each in requests if isinstance(each, kind)
        ]

    def camera_at(self, t_s):
        """The true pose."""
        truth = self.pilot.truth
        after = bisect(truth, t_s, key=lambda state: state.t_s)
        trajectory = Trajectory(truth[after - 1])
        trajectory.add(truth[after])
        state = trajectory.at(t_s)
        mount = true_mount(self.scenario, self.settings)
        return CameraPose(np.array(state.position_ned_m), from_euler(*state.attitude_rad) @ mount)

    def close(self):
        self._parts.close()
        (self.folder / "payload.txt").write_text("".join(line for run in self._services for line in run.said))
        (self.folder / "heard.txt").write_text(self.pilot.transcript() + "\n")
        rows = [(s.t_s, *s.position_ned_m, *s.velocity_ned_m_s, *s.attitude_rad) for s in self.pilot.truth]
        np.savetxt(self.folder / "truth.csv", rows, "%.4f", ",", header=TRUTH_COLUMNS, comments="")

    def _dated(self, packet):
        """PX4 tells the computer's time, by which the payload would misplace its own shadow."""
        if packet.message_id != mav.MAVLINK_MSG_ID_SYSTEM_TIME or self.pilot_class.TAKES_START_TIME:
            return packet.raw
        sender, boot_ms = mav.MAVLink(None, packet.system, packet.component), packet.unpack().time_boot_ms
        sender.seq, utc_s = packet.sequence, self.scenario.utc_s + time.monotonic() - self._made_s
        return mav.MAVLink_system_time_message(round(utc_s * 1e6), boot_ms).pack(sender)

    def _own(self, part):
        return self._parts.enter_context(contextlib.closing(part))

    def _spawn(self, name, *command):
        """Returns the file that it prints to."""
        said = self.folder / f"{name}.txt"
        with said.open("w") as output:
            process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=subprocess.STDOUT)
        self.pilot.equipment[said] = process
        self._parts.callback(_end, process)
        return said

    def _write_settings(self, frames_address):
        link_url = f"{self._companion.devices[1]},921600"
        self.settings = write_wired_settings(self.config, self._settings_tables, frames_address, link_url)
        self.lens = load_assets(self.settings).lens


def _end(process):
    """A PX4 that has failed to start does not end when asked."""
    process.terminate()
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
