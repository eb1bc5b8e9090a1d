import json
import math

import numpy as np
import pytest
import rasterio

from payload.adapters.mavlink.mission import Mission, MissionItem
from payload.cli.commands import coverage
from payload.errors import InputError
from payload.geometry.area import Area, Polygon
from payload.geometry.ground import FlatGround
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.ground.coverage.ceiling import ceiling
from payload.ground.coverage.maps import cover
from payload.ground.coverage.orbit import best_orbit
from payload.ground.coverage.rehearsal import rehearse
from payload.ground.coverage.route import route_of
from payload.records.requests import Waypoint
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments import coverage as study
from payload.studies.study import Trial

LOCAL, LENS = LocalFrame(47.0, 8.0, 400.0), Lens.ideal(1280, 960, math.radians(60))
HOME = Waypoint(47.0, 8.0, 400.0)


def waypoint(north_m, east_m, height_m=60.0, command=16, frame=3, first=(0, 0, 0, 0)):
    return MissionItem(command, frame, (*first, *LOCAL.to_lat_lon(north_m, east_m), height_m))


def jump(to, repeats):
    return MissionItem(177, 2, (to, repeats, 0, 0, 0, 0, 0))


def box_deg(south_m, west_m, north_m, east_m):
    norths, easts = np.array([[south_m, north_m, north_m, south_m], [west_m, west_m, east_m, east_m]], float)
    return np.column_stack(LOCAL.to_lat_lon(norths, easts))


def write_lane(path, east_m):
    rows = ["0 1 0 16 0 0 0 0 47 8 400 1"]
    rows += [
        "{} 0 3 16 0 0 0 0 {} {} 60 1".format(i, *LOCAL.to_lat_lon(n, east_m))
        for i, n in ((1, -60), (2, 160))
    ]
    path.write_text("\n".join(["QGC WPL 110", *rows]))
    return path


def ridge(height_m):
    """Running north, about 45 m east of home."""
    heights = np.full((61, 61), 400.0, np.float32)
    heights[:, 33] += height_m
    return Terrain(heights, LatLonGrid(47.006, 7.994, 2e-4, 2e-4))


def test_two_aircraft_leave_the_strip_between_their_swaths(cli, tmp_path):
    ring = box_deg(0, -25, 100, 125)[[0, 1, 2, 3, 0], ::-1].tolist()
    (tmp_path / "area.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    lanes = write_lane(tmp_path / "a.txt", 0), write_lane(tmp_path / "b.txt", 100)
    found = json.loads(
        cli("coverage", *lanes, "--area", tmp_path / "area.json", "--out", tmp_path, "--json").stdout
    )
    strip_m = 100 - 2 * 60 * math.tan(math.radians(30))
    assert found["seen_share"] == pytest.approx(1 - strip_m / 150, abs=0.04)
    (gap,) = found["gaps"]
    assert LOCAL.to_ne(gap["lat_deg"], gap["lon_deg"])[1] == pytest.approx(50, abs=6)
    assert gap["width_m"] == pytest.approx(strip_m, abs=10)
    with rasterio.open(tmp_path / "coverage.tif") as tiff:
        (density, chance, _), (unseen, _, is_gap) = tiff.sample([(-50, 0), (0, 0)])
    assert density == pytest.approx((LENS.focal_px / 60) ** 2, rel=0.1) and chance > 0.85
    assert (unseen, is_gap) == (0, 1)
    assert (tmp_path / "coverage.png").read_bytes().startswith(b"\x89PNG")


def test_the_prediction_agrees_with_a_simulated_flight_in_wind():
    results = study.run(Trial(1, {"lanes": 3, "lane_m": 200.0, "wind_m_s": 4.0, "markers": False}))
    assert results["seen"] < 95 and results["seen_off"] <= 5


def test_a_payload_log_shows_a_gap_where_the_camera_was_dead(tmp_path, capsys):
    scenario = {
        "duration_s": 24,
        "aircraft": {"height_m": 60, "waypoints": [(600, 0, 60)]},
        "camera": {"frames": "blobs", "rate_hz": 5},
        "events": [{"at_s": 8, "fault": "camera_dead", "for_s": 8}],
    }
    flight = Flight(Scenario.model_validate(scenario), Settings.model_validate({"loop": {"rate_hz": 5}}))
    coverage.command([flight.run_recorded(tmp_path, "flight")], out=tmp_path / "maps", as_json=True)
    gap = json.loads(capsys.readouterr().out)["gaps"][0]
    assert 128 < flight.local.to_ne(gap["lat_deg"], gap["lon_deg"])[0] < 256 and gap["unseen_share"] > 0.5


def test_ground_behind_a_ridge_is_not_seen():
    settings = Settings.model_validate({"camera": {"mount_deg": (0, -35, 90)}})
    mission, behind = (
        Mission((waypoint(-50, 0), waypoint(100, 0)), HOME),
        Area((Polygon(box_deg(0, 70, 50, 110)),)),
    )
    shares = [
        cover([rehearse("", route_of(mission, ridge(height_m)), settings, LENS, (0, 0))], behind).seen_share
        for height_m in (0, 50)
    ]
    assert shares == [1, 0]


def test_terrain_frames_keep_their_height_and_loiters_circle():
    slope = Terrain(np.tile(np.arange(61, dtype=np.float32), (61, 1)), LatLonGrid(47.006, 7.994, 2e-4, 2e-4))
    items = waypoint(0, -200, frame=10), waypoint(0, 200, frame=10)
    assert rehearse(
        "", route_of(Mission(items, HOME), slope), Settings(), LENS, (0, 0)
    ).heights_m == pytest.approx(60, abs=3)
    items = waypoint(-200, 0), waypoint(0, 0, command=18, first=(2, 0, -70, 0))
    north, east, _ = (
        rehearse("", route_of(Mission(items, HOME), None), Settings(), LENS, (0, 0)).track_ned_m[-60:].T
    )
    assert (
        np.hypot(north, east) == pytest.approx(70, abs=3)
        and (np.diff(np.unwrap(np.arctan2(east, north))) < 0).all()
    )


def test_jumps_are_counted_and_an_endless_loop_ends():
    items = (
        waypoint(10, 0),
        waypoint(20, 0),
        jump(1, 1),
        waypoint(30, 0),
        waypoint(40, 0),
        jump(4, -1),
        waypoint(99, 0),
    )
    norths_m = [round(stop.place_ned_m[0]) for stop in route_of(Mission(items, HOME), None).stops]
    assert norths_m == [10, 20, 10, 20, 30, 40, 30, 40]


@pytest.mark.parametrize(
    ("items", "wind_m_s", "message"),
    [
        ((), 0, "no waypoint"),
        ((waypoint(0, 0),), 0, "goes nowhere"),
        ((waypoint(0, 0), waypoint(500, 0)), 15, "wind"),
        ((waypoint(0, 0), waypoint(9000, 0), jump(1, 500)), 0, "hours"),
    ],
)
def test_a_mission_that_cannot_be_flown_is_refused(items, wind_m_s, message):
    with pytest.raises(InputError, match=message):
        rehearse("", route_of(Mission(items, HOME), None), Settings(), LENS, (wind_m_s, 0))


def test_the_ceiling_is_where_the_marker_spans_the_needed_pixels():
    found = ceiling(Settings.model_validate({"search": {"target_size_m": 2}}), LENS)
    assert found.span_px == pytest.approx(3 * 9 ** (1 / 6))
    assert found.centre_m == pytest.approx(LENS.focal_px * 2 / found.span_px)
    assert ceiling(Settings.model_validate({"camera": {"mount_deg": (0, 5, 0)}}), LENS).centre_m is None


@pytest.mark.parametrize("yaw_deg", [90, -90])
def test_the_orbit_turns_towards_the_camera_and_points_it_at_the_centre(yaw_deg):
    settings = Settings.model_validate({"camera": {"mount_deg": (0, -20, yaw_deg)}})
    orbit = best_orbit(settings, LENS, FlatGround(0.0), (0, 0))
    bank_deg = math.degrees(math.atan(orbit.speed_m_s**2 / 9.80665 / orbit.radius_m))
    assert orbit.clockwise == (yaw_deg > 0) and orbit.in_view_share == pytest.approx(1)
    assert orbit.most_bank_deg == pytest.approx(bank_deg) and bank_deg <= 35
    assert math.degrees(math.atan(orbit.height_m / orbit.radius_m)) == pytest.approx(bank_deg + 20, abs=17)
