"""A simulated aircraft on a bench, spoken to with plain pymavlink and none of the payload's code."""

import math

import numpy as np
import pymap3d
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.sim.aircraft.vehicle import SimVehicle
from payload.sim.scenario import Home, Scenario

HOME = Home()
POSITION_ONLY, VELOCITY_ONLY = 3576, 3527


def lat_lon_e7(north, east):
    lat, lon, _ = pymap3d.ned2geodetic(north, east, 0, HOME.lat_deg, HOME.lon_deg, HOME.alt_amsl_m)
    return round(lat * 1e7), round(lon * 1e7)


class Bench:
    def __init__(self, kind="copter", aircraft=None, heights=None, rangefinder=None, **scenario):
        self.scenario = Scenario(aircraft={"kind": kind, **(aircraft or {})}, **scenario)
        flat = self.scenario.home.alt_amsl_m
        self.vehicle = SimVehicle(self.scenario, heights or (lambda north, east: flat), rangefinder)
        self.autopilot = self.vehicle.autopilot
        self.mav = mav.MAVLink(self, 1, 191)
        self.t = 0.0
        self._bytes = []

    def write(self, data):
        self.vehicle.uplink.send(data, self.t)

    @property
    def truth(self):
        return self.vehicle.truth

    @property
    def place(self):
        """North, east and height above home."""
        north, east, down = self.truth.position_ned_m
        return np.array([north, east, -down - self.scenario.home.alt_amsl_m])

    def fly(self, seconds, each=None, step=0.1):
        """Returns the true state after each step."""
        states = []
        for _ in range(round(seconds / step)):
            if each:
                each()
            self.t += step
            self.vehicle.advance(self.t)
            self._bytes += self.vehicle.downlink.arrivals(self.t)
            states.append(self.truth)
        return states

    def heard(self, kind=None):
        """The messages since the last call, each with its time of arrival as `at`."""
        messages = []
        for at, data in self._bytes:
            for message in self.mav.parse_buffer(data):
                message.at = at
                messages.append(message)
        self._bytes.clear()
        return [message for message in messages if kind in (None, message.get_type())]

    def answer(self, kind):
        self._bytes.clear()
        self.fly(0.1)
        (message,) = self.heard(kind)
        return message

    def command(self, command, *parameters):
        self.mav.command_long_send(1, 1, command, 0, *parameters, *[0] * (7 - len(parameters)))
        return self.answer("COMMAND_ACK").result

    def command_int(self, command, parameters, north=0, east=0, z=0, frame=mav.MAV_FRAME_GLOBAL_RELATIVE_ALT):
        self.mav.command_int_send(1, 1, frame, command, 0, 0, *parameters, *lat_lon_e7(north, east), z)
        return self.answer("COMMAND_ACK").result

    def stream(self, message_id, hz):
        return self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / hz)

    def go_to(self, north, east, height, mask=POSITION_ONLY):
        frame = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT
        self.mav.set_position_target_global_int_send(
            0, 1, 1, frame, mask, *lat_lon_e7(north, east), height, *[0] * 8
        )

    def move(self, *velocity, mask=VELOCITY_ONLY, frame=mav.MAV_FRAME_LOCAL_NED):
        self.mav.set_position_target_local_ned_send(0, 1, 1, frame, mask, 0, 0, 0, *velocity, *[0] * 5)

    def see(self, age=0.0, error=(0, 0), resets=0, stamped_age=None):
        """Send a vision position of the truth as it was `age` seconds ago."""
        north, east, _ = self.vehicle.trajectory.at(self.t - age).position_ned_m
        stamp = 1000 + self.t - (age if stamped_age is None else stamped_age)
        place = (north + error[0], east + error[1], 0)
        self.mav.vision_position_estimate_send(round(stamp * 1e6), *place, 0, 0, 0, [math.nan] * 21, resets)


def column(states, field):
    return np.array([getattr(state, field) for state in states])


def read_tlog(path, wanted):
    """(seconds from the start, message) for the packets whose component and message id are `wanted`."""
    data, at, messages = path.read_bytes(), 0, []
    first_us, parser = int.from_bytes(data[:8], "big"), mav.MAVLink(None)
    while at < len(data):
        packet = data[at + 8 : at + 20 + data[at + 9]]
        if wanted(packet[6], int.from_bytes(packet[7:10], "little")):
            t = (int.from_bytes(data[at : at + 8], "big") - first_us) / 1e6
            messages.append((t, parser.decode(bytearray(packet))))
        at += 8 + len(packet)
    return messages
