"""A search and a watch by real ArduPlane with a servo gimbal, judged by the pulses that its servos get."""

import math
import time
from bisect import bisect

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav
from scipy.spatial.transform import Rotation

from payload.geometry.footprint import in_view
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import FRD_FROM_CAMERA
from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import write_area
from tests.sitl.ardupilot import ardupilot_only
from tests.sitl.test_plane import AREA_NE_M, MARKER_NE_M, SCENARIO, SETTINGS, WATCH_S, take_off

pytestmark = [pytest.mark.timeout(1500), ardupilot_only]

PULSES_US = (1100, 1900)
ROLL_DEG, PITCH_DEG, YAW_DEG = (-45, 45), (-110, 20), (-180, 180)  # as in sitl-gimbal.param
PITCH_CHANNEL = 6


def camera_at(pilot, t_s):
    """The yaw servo carries the roll servo, which carries the pitch servo."""
    state = pilot.truth[bisect(pilot.truth, t_s, key=lambda state: state.t_s)]
    _, outputs = pilot.servos[bisect(pilot.servos, t_s, key=lambda heard: heard[0])]
    pulses_us = outputs.servo11_raw, outputs.servo9_raw, outputs.servo10_raw
    angles_deg = [
        np.interp(us, PULSES_US, span)
        for us, span in zip(pulses_us, (YAW_DEG, ROLL_DEG, PITCH_DEG), strict=True)
    ]
    turned = Rotation.from_euler("xyz", state.attitude_rad) * Rotation.from_euler("ZXY", angles_deg, True)
    return CameraPose(np.array(state.position_ned_m), turned.as_matrix() @ FRD_FROM_CAMERA)


def test_it_keeps_the_marker_in_view_until_the_pilot_takes_the_gimbal(airfield, tell):
    field = airfield(SCENARIO, SETTINGS | {"camera": SETTINGS["camera"] | {"gimbal": True}})
    write_area(field.folder / "area.geojson", AREA_NE_M)
    field.boot("sitl-gimbal")
    field.pilot.sticks[PITCH_CHANNEL - 1] = 1500
    pilot = take_off(field)
    pilot.stream(mav.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW, 25)

    pilot.order(Order.SEARCH)
    found_s = pilot.until(lambda: pilot.heard(" red "), 300)
    time.sleep(WATCH_S)
    yielded_early = pilot.heard("Gimbal not pointed")
    moved_s = time.monotonic()
    pilot.sticks[PITCH_CHANNEL - 1] = 1900
    yielded_s = pilot.until(lambda: pilot.heard("Gimbal not pointed", moved_s), 10)
    assert field.service.stop() == 0

    marker_ned_m = np.array((*MARKER_NE_M, -field.local.alt_amsl_m))
    cameras = [camera_at(pilot, t_s) for t_s in np.arange(found_s, found_s + WATCH_S, 0.1)]
    watched = np.mean([in_view(field.lens, camera, marker_ned_m) for camera in cameras])
    targets = [target for _, changed in field.logged("targets") for target in changed if target.confirmed]
    error_m = math.dist(field.local.to_ne(targets[-1].lat_deg, targets[-1].lon_deg), MARKER_NE_M)
    tell(in_view=watched, last_error_m=error_m, yielded_after_s=yielded_s - moved_s)
    tell(longest_stall_s=pilot.longest_stall_s)
    assert watched >= 0.95
    assert not yielded_early
    assert {target.id for target in targets} == {targets[0].id}
    assert not list(field.logged("withheld"))
