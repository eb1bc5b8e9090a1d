"""The simulated world and sensors can differ from what the payload is told."""

import math

import cv2
import numpy as np
import pytest

from payload.geometry.terrain import LatLonGrid, Terrain
from payload.records.telemetry import GpsStatus, Home, Position, Range
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.sim.stage import build_scene

SMALL = Settings(camera={"width": 160, "height": 120}, loop={"rate_hz": 5})


def hover(seconds=4, height_m=30, **tables):
    aircraft = {"kind": "copter", "mode": "loiter", "height_m": height_m}
    scenario = Scenario(
        **{"duration_s": seconds, "aircraft": aircraft, "camera": {"frames": "blobs"}} | tables
    )
    flight, heard = Flight(scenario, SMALL), []
    flight.run(lambda flown, _: heard.extend(flown.telemetry))
    return flight, lambda kind: [record for record in heard if isinstance(record, kind)]


def ranges_m(**tables):
    return np.array([record.range_m for record in hover(**tables)[1](Range)])


def test_the_scenario_s_own_terrain_file_and_hills_replace_the_payload_s(tmp_path):
    (file := tmp_path / "true.asc").write_text(
        "ncols 2\nnrows 2\nxllcorner 149.12\nyllcorner -35.41\ncellsize 0.05\n600 600\n600 600\n"
    )
    believed = Terrain(np.full((3, 3), 500, np.float32), LatLonGrid(-35.0, 149.0, 0.5, 0.5))
    hill = {"north_m": 300, "radius_m": 200, "height_m": 40}
    scene = build_scene(Scenario(terrain={"file": file, "hills": [hill]}), believed)
    heights_m = [scene.ground_amsl_m(north_m, 0.0) for north_m in (0.0, 200.0, 300.0)]
    assert heights_m == pytest.approx([600, 620, 640])
    assert scene.ground_amsl_m(np.array([0.0, 200.0, 300.0]), np.zeros(3)) == pytest.approx(heights_m)


def test_a_rangefinder_meets_the_canopy_except_through_its_gaps():
    readings_m = ranges_m(seconds=10, terrain={"woods": [{"height_m": 20, "gap_share": 0.3}]})
    on_ground = np.abs(readings_m - 30) < 0.2
    assert on_ground.mean() == pytest.approx(0.3, abs=0.15)
    assert ((readings_m > 9.8) & (readings_m < 14.2))[~on_ground].all()


def test_a_rangefinder_sticks_or_spikes():
    stuck = ranges_m(rangefinder={"stuck_m": 0.7}, events=[{"at_s": 2, "fault": "rangefinder_stuck"}])
    assert (stuck[0], *set(stuck[-10:])) == pytest.approx((30, 0.7), abs=0.1)
    spiking = ranges_m(seconds=10, events=[{"at_s": 0, "fault": "rangefinder_spiking"}])
    assert (np.abs(spiking - 30) > 0.2).mean() == pytest.approx(0.15, abs=0.1)


def test_beyond_its_limit_a_rangefinder_may_send_readings_that_look_valid():
    assert not len(ranges_m(height_m=60)) and not len(
        ranges_m(height_m=60, rangefinder={"out_of_range": "zero"})
    )
    assert ranges_m(height_m=60, rangefinder={"out_of_range": "noise"}).std() > 8


def test_each_rangefinder_has_its_own_number():
    heard = hover(more_rangefinders=[{"offset_m": -5}])[1](Range)
    assert {(record.sensor_id, round(record.range_m)) for record in heard} == {(0, 30), (1, 25)}


def test_a_drifting_barometer_moves_the_aircraft_and_the_gps_shows_it():
    flight, heard = hover(seconds=20, errors={"height_drift_m_s": -0.5})
    assert -flight.truth.position_ned_m[2] == pytest.approx(584 + 20, abs=1)
    assert heard(GpsStatus)[-1].alt_amsl_m == pytest.approx(584 + 20, abs=1.5)
    assert heard(Position)[-1].alt_above_home_m == pytest.approx(30, abs=1)


def test_a_moved_home_changes_the_height_above_home_and_not_the_altitude():
    _, heard = hover(events=[{"at_s": 2, "home_m": (0, 100, -55)}])
    position = heard(Position)[-1]
    assert (position.alt_amsl_m, position.alt_above_home_m) == pytest.approx((614, 85), abs=0.1)
    assert heard(Home)[-1].alt_amsl_m == 529


def test_the_true_lens_may_be_longer_than_the_payload_s():
    flight, _ = hover(camera={"frames": "blobs", "focal_scale": 1.5}, markers=[{"east_m": 5}])
    [blob] = flight.frame.blobs
    focal_px = 80 / math.tan(math.radians(SMALL.camera.hfov_deg) / 2)
    assert blob.x - 79.5 == pytest.approx(1.5 * focal_px * 5 / 30, abs=0.5)


def test_each_camera_fault_spoils_the_frame_in_its_own_way():
    def grey(*faults):
        events = [{"at_s": 0, "fault": f"camera_{fault}"} for fault in faults]
        return hover(seconds=0.6, camera={}, events=events)[0].frame.image[..., 1].astype(float)

    clear = grey()
    assert grey("dark").mean() < 15 and grey("overexposed").mean() > 240
    assert grey("fogged").std() < 0.3 * clear.std()
    assert np.abs(grey("blurred") - cv2.GaussianBlur(clear, (0, 0), 8)).mean() < 2


def test_a_camera_fault_needs_rendered_frames():
    with pytest.raises(ValueError, match="camera_dark needs"):
        Scenario(camera={"frames": "blobs"}, events=[{"at_s": 0, "fault": "camera_dark"}])
