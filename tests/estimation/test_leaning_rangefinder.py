"""A banked aircraft's rangefinder measures a point beside it, which on a slope is higher or lower."""

import math

import numpy as np
import pytest

from payload.calibration.projection import CONSTANTS, Projector
from payload.calibration.sightings import MarkedFrame
from payload.estimation.taps.viewpoints import Viewpoints
from payload.estimation.targets.geolocator import Geolocator
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.pipeline import Assets
from payload.records.frame import Blob, Frame
from payload.records.telemetry import Attitude, Position, Range
from payload.runtime.replay.shot_collector import ShotCollector
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.inputs import StepInput

SITE, HEIGHT_M, SLOPE, BANK_RAD = LocalFrame(47.0, 8.0, 400.0), 80.0, 0.3, math.radians(25)
RANGE_M = HEIGHT_M / (math.cos(BANK_RAD) + SLOPE * math.sin(BANK_RAD))  # eastward and uphill
ECHO_EAST_M = RANGE_M * math.sin(BANK_RAD)
LENS, SETTINGS, FRAME = Lens.ideal(641, 481, 1.0), Settings(), Frame(0, 12.0, None)
CENTRE = Blob("red", 320, 240, 25, 5, 5)


def terrain():
    east_m = SITE.to_ne(47.0, 8.01)[1] * np.array([-1, 0, 1])
    return Terrain(np.tile(400 + SLOPE * east_m, (3, 1)), LatLonGrid(47.01, 7.99, 0.01, 0.01))


def telemetry():
    for t_s in np.arange(10, 14, 0.1).tolist():
        position = Position(t_s, t_s, 47.0, 8.0, 400 + HEIGHT_M, HEIGHT_M, (0.0, 0.0, 0.0))
        echo = Range(t_s, t_s, RANGE_M + 0.01 * math.sin(20 * t_s))
        yield t_s, (Attitude(t_s, t_s, -BANK_RAD, 0.0, 0.0, (0.0, 0.0, 0.0)), position, echo)


@pytest.fixture
def aircraft():
    stage = AircraftStage(SETTINGS, terrain())
    for t_s, records in telemetry():
        stage.step(StepInput(t_s, None, records))
    assert stage.poses.range_at(FRAME.exposed_s) == pytest.approx(RANGE_M, abs=0.1)
    return stage


def test_the_adjustment_gets_the_height_beneath_the_camera():
    collector = ShotCollector(SETTINGS, Assets(LENS, terrain=terrain()))
    for t_s, records in telemetry():
        collector.hear(t_s, records, FRAME if math.isclose(t_s, FRAME.exposed_s) else None)
    assert collector.finish()[0].measured_heights_m == pytest.approx([HEIGHT_M], abs=0.1)


def test_a_tap_lies_on_the_slope(aircraft):
    viewpoints = Viewpoints(SETTINGS, aircraft.poses, Geolocator(SETTINGS, 0.4))
    past = viewpoints.past(FRAME.exposed_s, 14.0, aircraft.surface)
    fix = viewpoints.fix(CENTRE, LENS, 0.0, past, aircraft.surface)
    assert fix.point_ned_m[:2] == pytest.approx((0, ECHO_EAST_M), abs=0.1)


def test_a_calibrations_mark_lies_on_the_slope(aircraft):
    marked = MarkedFrame(FRAME, ("a",), (CENTRE,), aircraft.poses, aircraft.surface)
    (placed,) = Projector(SETTINGS, LENS).place([marked], np.zeros(CONSTANTS))
    assert placed.fix.point_ned_m[:2] == pytest.approx((0, ECHO_EAST_M), abs=0.1)
