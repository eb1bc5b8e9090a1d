"""The height estimate, from telemetry written out here and from real logs."""

import numpy as np
import pymap3d
import pytest

from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.records.step import HeightSource
from payload.records.telemetry import (
    Attitude,
    Autopilot,
    GpsStatus,
    Heartbeat,
    Home,
    LandedState,
    Position,
    Range,
)
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.inputs import StepInput

GROUND_M, SPEED_M_S = 400.0, 8.0


class Northwards:
    """Level flight from over home. Each argument but `terrain` is a function of the time."""

    def __init__(
        self, seconds, alt=lambda _: 450.0, home=lambda _: GROUND_M, more=lambda _: (), terrain=None
    ):
        self.stage, self.texts = AircraftStage(Settings(), terrain), []
        for t_s in np.arange(0, seconds, 0.2).tolist():
            lat_deg = float(pymap3d.enu2geodetic(0, SPEED_M_S * t_s, 0, 47, 8, GROUND_M)[0])
            telemetry = [
                Heartbeat(t_s, Autopilot.ARDUPILOT, False, "GUIDED", armed=True),
                *(record for record in more(t_s) if isinstance(record, LandedState)),
                Attitude(t_s, t_s, 0.0, 0.0, 0.0),
                Position(t_s, t_s, lat_deg, 8.0, alt(t_s), alt(t_s) - home(t_s), (SPEED_M_S, 0.0, 0.0)),
                Home(t_s, 47.0, 8.0, home(t_s)),
                *more(t_s),
            ]
            state = self.stage.step(StepInput(t_s, None, telemetry))
            self.texts += [text.text for text in state.requests]
        self.vehicle, self.height = state.vehicle, state.vehicle.height

    def cautious_m(self, north_m):
        return float(self.stage.surface.ground.height_amsl_m(float(north_m), 0.0)) - GROUND_M


def ranges(*readings):
    """Each sensor's reading is a function of the time, or gives None for no reading."""
    rng = np.random.default_rng(0)
    return lambda t_s: [
        Range(t_s, t_s, round(range_m + rng.normal(0, 0.02), 2), number, max_m=100.0)
        for number, reading in enumerate(readings)
        if (range_m := reading(t_s)) is not None
    ]


def plateau(alt_amsl_m):
    return Terrain(np.full((21, 21), alt_amsl_m, np.float32), LatLonGrid(47.01, 7.99, 0.001, 0.001))


def test_when_the_sources_agree_nothing_is_said_and_guidance_gets_the_map():
    flown = Northwards(20, more=ranges(lambda _: 50.0))
    assert flown.height.above_ground_m == pytest.approx(50, abs=0.1)
    assert (flown.height.source, flown.texts, flown.cautious_m(160)) == (HeightSource.RANGEFINDER, [], 0)


def test_unmeasured_ground_grows_less_certain_away_from_the_take_off_point():
    near, far, mapped = Northwards(5), Northwards(40), Northwards(40, terrain=plateau(GROUND_M))
    assert near.height.sigma_m < 2 == mapped.height.sigma_m and far.height.sigma_m > 15


@pytest.mark.parametrize("moved_m", [-55.0, 55.0])
def test_the_ground_does_not_move_with_home(moved_m):
    flown = Northwards(10, home=lambda t_s: GROUND_M + moved_m * (t_s > 2))
    assert (flown.height.above_ground_m, flown.height.least_m) == pytest.approx((50, 50))
    assert flown.texts == [f"Home is 55 m {'higher' if moved_m > 0 else 'lower'} than the take-off ground"]


def test_a_landing_and_take_off_do_not_adopt_a_moved_home():
    flown = Northwards(
        10,
        alt=lambda t_s: GROUND_M + (0 if 4 < t_s < 6 else 50),
        home=lambda t_s: GROUND_M - 55 * (t_s > 2),
        more=lambda t_s: [LandedState(t_s, 4 < t_s < 6)],
    )
    assert flown.height.above_ground_m == pytest.approx(50)


def test_the_ground_moves_with_a_corrected_sea_level():
    flown = Northwards(
        20,
        alt=lambda t_s: 450 + 30 * (t_s > 8),
        home=lambda t_s: GROUND_M + 30 * (t_s > 8),
        more=lambda t_s: [GpsStatus(t_s, 3, 12, alt_amsl_m=450.0)],
    )
    assert (flown.height.least_m, flown.texts) == (pytest.approx(50), [])


def test_terrain_is_not_lowered_for_guidance_to_meet_a_home_first_heard_in_flight():
    flown = Northwards(5, home=lambda _: GROUND_M - 55, terrain=plateau(GROUND_M))
    assert flown.height.least_m == pytest.approx(50)
    assert flown.texts == ["Terrain file is 55 m higher than home"]


def test_barometer_drift_is_found_by_the_gps_whatever_its_datum():
    flown = Northwards(60, more=lambda t_s: [GpsStatus(t_s, 3, 12, alt_amsl_m=480 - 0.4 * min(t_s, 40))])
    assert (flown.height.above_ground_m, flown.height.least_m) == pytest.approx((34, 34), abs=1)
    assert [text[:15] for text in flown.texts] == ["Barometer drift"]


def test_a_rangefinder_outvotes_a_gps_altitude_that_jumps():
    sound = ranges(lambda _: 50.0)
    flown = Northwards(
        30, more=lambda t_s: [*sound(t_s), GpsStatus(t_s, 3, 12, alt_amsl_m=450 - 40 * (t_s > 8))]
    )
    assert flown.height.least_m == pytest.approx(50, abs=0.2)
    assert not any("Ground" in text for text in flown.texts)


def test_a_slope_is_carried_ahead_of_the_aircraft_and_a_step_is_not():
    slope = Northwards(15, more=ranges(lambda t_s: 50 - 0.2 * SPEED_M_S * t_s))
    assert slope.height.above_ground_m == pytest.approx(26.3, abs=0.2)
    assert [slope.cautious_m(north_m) for north_m in (0, 170)] == pytest.approx([3, 35], abs=3)
    step = Northwards(15, more=ranges(lambda t_s: 50 - 20 * (t_s > 13)))
    assert step.cautious_m(170) == pytest.approx(20, abs=0.2)


def test_of_two_rangefinders_the_likelier_is_used_and_the_shorter_is_cleared():
    flown = Northwards(10, more=ranges(lambda _: 38.0, lambda _: 50.0))
    heights_m = flown.vehicle.range_m, flown.height.above_ground_m, flown.height.least_m
    assert heights_m == pytest.approx((50, 50, 38), abs=0.1)
    assert flown.texts == ["Rangefinders disagree by 12 m"]


def test_what_a_stuck_rangefinder_said_is_forgotten():
    sound = ranges(lambda _: 50.0)

    def more(t_s):
        return sound(t_s) if t_s < 5 else [Range(t_s, t_s, 30.0)]

    flown = Northwards(15, more=more)
    assert (flown.vehicle.range_m, flown.height.rangefinder_failed) == (None, True)
    assert (flown.height.above_ground_m, flown.height.least_m) == pytest.approx((50, 50), abs=0.1)
    assert flown.texts[-1] == "Rangefinder is stuck at 30.0 m: not used"


def test_a_sudden_short_reading_is_cleared_but_places_nothing():
    flown = Northwards(8, more=ranges(lambda t_s: 50.0 if t_s < 5 else 0.7))
    assert (flown.height.above_ground_m, flown.height.least_m) == pytest.approx((50, 0.7), abs=0.1)
    assert flown.vehicle.range_m is None
    assert flown.texts == ["Rangefinder reads 0.7 m, not 50 m"]


def test_a_rangefinder_that_falls_silent_within_its_range_is_reported():
    flown = Northwards(10, more=ranges(lambda t_s: 50.0 if t_s < 5 else None))
    assert flown.texts == ["Rangefinder gives no reading"]


def test_flight_below_the_assumed_ground_is_reported():
    assert Northwards(5, alt=lambda _: GROUND_M - 15).texts == [
        "Below the assumed ground: check terrain.file"
    ]


@pytest.mark.parametrize(
    "name",
    [
        "logs/ulg/esc_status_log.ulg",
        "logs/tlog/copter_mavlink1_2015.tlog",
        "logs/sitl/copter-precland.tlog",
        "flight/cmac2018/flight.tlog",
    ],
)
def test_recorded_flights_draw_no_warning_and_keep_their_rangefinder(data, name):
    stage, texts, used = AircraftStage(Settings(), None), [], []
    for record in read_autopilot_log(data / name).telemetry:
        state = stage.step(StepInput(record.received_s, None, [record]))
        texts += [text.text for text in state.requests]
        if isinstance(record, Range) and state.vehicle:
            used.append(state.vehicle.range_m == record.range_m)
    assert texts == []
    assert sum(used) >= 0.95 * len(used)
