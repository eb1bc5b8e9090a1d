"""A camera that zooms, and says so or does not."""

import math

import numpy as np
import pytest

from payload.adapters.mavlink.dialect import mav
from payload.pipeline import Assets
from payload.records.requests import StatusText
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from tests.estimation.search.fields import LENS, area_of, box


def field_of_view(zoom):
    hfov_deg = 2 * math.degrees(math.atan(LENS.width / 2 / LENS.fx / zoom))
    return mav.MAVLink_camera_fov_status_message(0, 0, 0, 0, 0, 0, 0, [1, 0, 0, 0], hfov_deg, math.nan)


def level(percent):
    return mav.MAVLink_camera_settings_message(0, 0, percent, math.nan)


def one_pass(zoom, reports, component=mav.MAV_COMP_ID_CAMERA, **camera):
    """Returns the flight, and its warnings."""
    settings = Settings(
        camera={"width": 640, "height": 480, "gimbal": True} | camera,
        loop={"rate_hz": 5},
        search={"area": "given below", "cell_m": 4},
    )
    scenario = Scenario(
        duration_s=12,
        aircraft={"start_ne_m": (-100, 0), "height_m": 60, "waypoints": [(400, 0, 60)]},
        camera={"frames": "blobs", "rate_hz": 5, "focal_scale": zoom},
        rangefinder={"fitted": True, "max_m": 100},
        markers=[{"north_m": 0, "east_m": 8, "size_m": (1.5, 1.5)}],
    )
    flight = Flight(scenario, settings, Assets(LENS, search_area=area_of(box(-40, -100, 40, 100))))
    sender, warnings = mav.MAVLink(None, 1, component), []

    def report(flown, result):
        for message in reports:
            flown.sim.vehicle.downlink.send(bytes(message.pack(sender)), flown.now_s)
            sender.seq = (sender.seq + 1) % 256
        warnings.extend(each.text for each in result.requests if isinstance(each, StatusText))

    flight.run(report).pipeline.finish(flight.now_s)
    return flight, [text for text in warnings if not text.startswith("Search")]


@pytest.mark.parametrize(
    ("reports", "camera"),
    [([field_of_view(3)], {}), ([field_of_view(1), level(40)], {"optical_zoom": 6})],
    ids=["field of view", "level, and a fixed field of view"],
)
def test_a_reported_zoom_locates_the_find_and_narrows_the_searched_strip(reports, camera):
    (zoomed, warnings), (wide, _) = one_pass(3, reports, **camera), one_pass(1, [])
    [find] = zoomed.finds()
    assert find.error_m < 1 and not find.target.moving
    assert warnings == []
    searched = [flight.pipeline.search.map.detection_probability for flight in (zoomed, wide)]
    assert (
        searched[1] / 6 < searched[0] < searched[1] / 3
    )  # a third as wide, and each point is seen less often


def test_a_zoom_level_that_cannot_be_turned_into_a_focal_length_is_said():
    assert "Zoom unknown" in one_pass(3, [field_of_view(1), level(40)])[1][0]


@pytest.mark.parametrize(
    ("reported", "options"), [(1.06, {}), (3, {"gimbal": False}), (3, {"component": mav.MAV_COMP_ID_USER1})]
)
def test_a_nominal_field_of_view_or_another_cameras_leaves_the_lens_alone(reported, options):
    errors_m = [
        one_pass(1, reports, **options)[0].finds()[0].error_ne_m
        for reports in ([field_of_view(reported)], [])
    ]
    assert np.allclose(*errors_m, atol=0.1)
