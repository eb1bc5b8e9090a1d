"""The gate's checks that depend on the aircraft's state."""

from dataclasses import replace

import numpy as np
import pytest

from payload.geometry.measured_ground import MeasuredGround
from payload.guidance.gate import Authority, Gate, Refusal
from payload.records.requests import (
    GoTo,
    LandingTarget,
    LeaveLandMode,
    Move,
    PositionSource,
    SelectPositionSource,
    TakeOff,
    Turn,
    UploadMission,
    VisionPosition,
    Waypoint,
)
from tests.guidance.authority.rig import STILL, Rig
from tests.guidance.situations import heartbeat, settings_for, situation
from tests.guidance.test_gate import IN_CHARGE, check, place

HIGH, LOW = {"position_ned_m": (0.0, 0.0, -530.0)}, {"position_ned_m": (0.0, 0.0, -410.0)}


def mission(*points):
    return UploadMission(100.0, tuple(Waypoint(*place(north, east), alt) for north, east, alt in points))


@pytest.mark.parametrize(
    ("kind", "request_", "vehicle", "refusal"),
    [
        ("copter", VisionPosition(99.3, STILL, STILL, STILL, 0), {}, Refusal.STALE),
        (
            "copter",
            SelectPositionSource(100.0, PositionSource.VISION),
            {"heartbeat": heartbeat("plane")},
            Refusal.WRONG_VEHICLE,
        ),
        ("copter", LandingTarget(100.0, STILL, STILL), {"heartbeat": None}, Refusal.NO_STATE),
        ("copter", LeaveLandMode(100.0), {}, Refusal.NOT_LANDING),
        ("copter", TakeOff(100.0, 150.0), {}, Refusal.TOO_HIGH),
        ("copter", Move(100.0, (0.0, 0.0, 1.5)), HIGH, None),
        ("copter", Move(100.0, (0.0, 0.0, -0.5)), HIGH, Refusal.TOO_HIGH),
        ("copter", Move(100.0, STILL), LOW, None),
        ("copter", Move(100.0, (5.0, 0.0, 0.0)), LOW, Refusal.TOO_LOW),
        ("copter", Move(100.0, (0.0, 0.0, -0.1)), {"position_ned_m": (0.0, 0.0, -419.0)}, Refusal.TOO_LOW),
        (
            "plane",
            Turn(100.0, 0.0, 0.3, 15.0, 410.0),
            LOW | {"velocity_ned_m_s": (40.0, 0.0, 0.0)},
            Refusal.TOO_LOW,
        ),
        ("plane", GoTo(100.0, *place(0, -100), 480.0), {}, None),
        ("plane", mission((0, 0, 530.0), (0, 100, 480.0)), {}, Refusal.TOO_HIGH),
        ("plane", mission((0, 0, 480.0), (0, 900, 480.0)), {}, Refusal.FENCE),
        (
            "copter",
            GoTo(100.0, -47.3839, -172.0, 480.0),
            {},
            Refusal.FENCE,
        ),  # straight below, through the Earth
    ],
)
def test_refusals(kind, request_, vehicle, refusal):
    assert check(kind, request_, **vehicle) is refusal


def test_nothing_steers_before_the_links_delay_is_known():
    rig = Rig()
    rig.clock.lag_unknown = True
    assert (
        Gate(settings_for("copter")).check(Move(rig.now_s, STILL), rig.situation(), IN_CHARGE)
        is Refusal.NO_CLOCK
    )


def test_a_copter_that_is_too_low_over_unmapped_ground_climbs_before_it_flies_on():
    mapped, onwards = situation("copter", **LOW), GoTo(100.0, *place(100, 0), 450.0)
    measured = replace(mapped, ground=MeasuredGround(mapped.ground, np.empty((0, 3)), 1.0))
    gate = Gate(settings_for("copter"))
    assert gate.check(onwards, mapped, Authority(True)) is None
    assert gate.check(onwards, measured, Authority(True)) is Refusal.TOO_LOW
