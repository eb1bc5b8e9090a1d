"""A search and a watch by real ArduPlane, in a gusty 4 m/s wind."""

import math
import time

import numpy as np
import pytest

from payload.geometry.footprint import in_view
from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import write_area
from tests.sitl.ardupilot import ardupilot_only

pytestmark = [pytest.mark.timeout(1500), ardupilot_only]

HEIGHT_M = 100.0
AREA_NE_M = [(100, -150), (100, 150), (400, 150), (400, -150)]
MARKER_NE_M = (290.0, 60.0)
WATCH_S, LOITER_S, SETTLE_S = 180.0, 60.0, 30.0
LOITER_RADIUS_M = 60.0
BEST_IN_VIEW = 0.46  # the planner's, with no gusts or lags, in a plane that slips as this one does
GPS_ERROR_DEG = 5e-6  # north and east: 0.7 m in all

SCENARIO = {
    "duration_s": 1500,
    "aircraft": {"kind": "plane", "heading_deg": 0},
    "wind": {"velocity_ne_m_s": [-2.4, 3.2], "gust_sigma_m_s": 0.8},
    "camera": {"rate_hz": 10, "delivery_s": [0, 0]},
    "errors": {"mount_deg": [0.3, -0.3, 0.3]},
    "markers": [{"north_m": MARKER_NE_M[0], "east_m": MARKER_NE_M[1], "colour": "red", "size_m": [2, 2]}],
    "decoys": [{"north_m": 200, "east_m": -40, "colour": "red", "size_m": [12, 8]}],
}
SETTINGS = {
    "camera": {"width": 640, "height": 480, "fps": 10},
    "detect": {"colours": ["red"]},
    "guidance": {"enabled": True},
    "search": {"area": "area.geojson", "height_m": HEIGHT_M, "target_size_m": 2, "on_find": "watch"},
}


def share_in_view(field, from_s, to_s, marker_ne_m=MARKER_NE_M):
    """Of the marker's true position, through the true camera."""
    marker_ned_m = np.array((*marker_ne_m, -field.local.alt_amsl_m))
    cameras = map(field.camera_at, np.arange(from_s, to_s, 0.1))
    return float(np.mean([in_view(field.lens, camera, marker_ned_m) for camera in cameras]))


def take_off(field):
    """Leaves the plane circling in GUIDED, south of the area, with the payload running."""
    pilot = field.pilot
    for axis in "XY":
        pilot.shift_gps(axis, GPS_ERROR_DEG)
    pilot.set_parameter("TKOFF_ALT", HEIGHT_M)
    pilot.set_mode("TAKEOFF")
    pilot.arm()
    pilot.until(lambda: pilot.height_m > 0.9 * HEIGHT_M, 120)
    pilot.set_mode("GUIDED")
    pilot.loiter_at(-150, 0, HEIGHT_M, LOITER_RADIUS_M)
    pilot.until(lambda: pilot.truth[-1].position_ned_m[0] < -150, 120)
    field.power_payload()
    time.sleep(5)
    return pilot


def test_it_searches_confirms_the_marker_and_keeps_it_in_view(airfield, tell):
    field = airfield(SCENARIO, SETTINGS)
    write_area(field.folder / "area.geojson", AREA_NE_M)
    field.boot()
    pilot = take_off(field)

    pilot.order(Order.SEARCH)
    ordered_s = time.monotonic()
    found_s = pilot.until(lambda: pilot.heard(" red "), 300)
    time.sleep(WATCH_S)
    pilot.order(Order.ABORT)
    time.sleep(2)
    pilot.loiter_at(*MARKER_NE_M, HEIGHT_M, LOITER_RADIUS_M)
    loiter_s = time.monotonic() + SETTLE_S
    time.sleep(SETTLE_S + LOITER_S + 1)
    assert field.service.stop() == 0

    targets = [target for _, changed in field.logged("targets") for target in changed if target.confirmed]
    first_m, last_m = (
        math.dist(field.local.to_ne(target.lat_deg, target.lon_deg), MARKER_NE_M)
        for target in (targets[0], targets[-1])
    )
    watched = share_in_view(field, found_s, found_s + WATCH_S)
    loitered = share_in_view(field, loiter_s, loiter_s + LOITER_S)
    flown = [state for state in pilot.truth if ordered_s < state.t_s < found_s + WATCH_S]
    bank_deg = max(abs(math.degrees(state.attitude_rad[0])) for state in flown)
    height_error_m = max(abs(state.position_ned_m[2] + field.local.alt_amsl_m + HEIGHT_M) for state in flown)
    tell(found_after_s=found_s - ordered_s, confirmed_error_m=first_m, last_error_m=last_m)
    tell(in_view=watched, loiter_in_view=loitered, bank_deg=bank_deg, height_error_m=height_error_m)
    assert {target.id for target in targets} == {targets[0].id}
    assert first_m <= 2
    assert last_m <= 2
    assert watched >= 0.75 * BEST_IN_VIEW > loitered
    assert bank_deg <= field.settings.vehicle.max_bank_deg + 5  # gusts roll it
    assert height_error_m <= 10
    assert not list(field.logged("withheld"))
