"""The search map, the grid locator and the lawnmower, through the commands."""

import base64
import json
import re

import numpy as np
import pytest
import rasterio

from payload.adapters.assets import load_assets
from payload.adapters.formats.plans.mission_file import load_mission
from payload.adapters.settings_file import load_settings
from payload.geometry.fence import Fence
from payload.pipeline import Pipeline
from payload.runtime.map_keeper import MapKeeper
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from tests.cli.test_run import confirmed_in
from tests.estimation.search.fields import LOCAL, box, geojson

FENCE = box(-300, -400, 500, 400)
SETTINGS = """
camera = { width = 640, height = 480 }
loop.rate_hz = 5
guidance.fence = "fence.json"
search.area = "area.json"
"""
HOME = f"--home={LOCAL.lat_deg},{LOCAL.lon_deg},{LOCAL.alt_amsl_m}"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "area.json").write_text(geojson(box(-100, -150, 220, 150)))
    (tmp_path / "fence.json").write_text(geojson(FENCE))
    (tmp_path / "payload.toml").write_text(SETTINGS)
    return tmp_path / "payload.toml"


def test_a_flight_with_guidance_off_maps_and_its_log_replays_alone_with_kims_locator(cli, config, tmp_path):
    scenario = Scenario(
        duration_s=16,
        aircraft={"start_ne_m": (-160, 0), "waypoints": [(500, 0, 80)]},
        camera={"frames": "blobs", "rate_hz": 5},
        errors={"roll_sigma_deg": 0.5, "pitch_sigma_deg": 0.5, "shake_sigma_deg": 0.5},
        markers=[{"north_m": 0, "east_m": 10, "colour": "red"}],
    )
    log = Flight(scenario, load_settings(config)).run_recorded(tmp_path / "flown", "flight")
    for name in ("area.json", "fence.json"):
        (tmp_path / name).unlink()
    config.write_text('locate.method = "grid"')
    said = cli("replay", log, "--config", config, "--out", tmp_path / "again").stdout

    maps = []
    for folder in ("flown", "again"):
        with rasterio.open(tmp_path / folder / "search-map.tif") as tiff:
            maps.append(tiff.read(1, masked=True))
    percent = round(100 * maps[0].mean())
    assert (maps[0] == maps[1]).all() and percent == pytest.approx(0.9 * 100 * 92 * 215 / (320 * 300), abs=3)
    page = (tmp_path / "again/report.html").read_text()
    assert all(f"{percent}% probability of detection" in text for text in (said, page))
    charts = map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", page))
    assert any(b"search area" in chart and b"chance of detection" in chart for chart in charts)

    finds = [confirmed_in(tmp_path / folder / "targets.geojson") for folder in ("flown", "again")]
    by_filter, by_grid = (np.array(LOCAL.to_ne(*f["geometry"]["coordinates"][1::-1])) for (f,) in finds)
    assert np.linalg.norm(by_grid - (0, 10)) < 2.5 and np.linalg.norm(by_grid - by_filter) > 0.01


def test_the_lawnmower_is_written_as_a_mission_inside_the_fence(cli, config, tmp_path):
    facts = json.loads(cli("mission", "lawnmower", tmp_path / "m.plan", "-c", config, HOME, "--json").stdout)
    places = np.array([item.parameters[4:] for item in load_mission(tmp_path / "m.plan").items])
    north, east = LOCAL.to_ne(places[:, 0], places[:, 1])
    assert len(places) == facts["items"] and places[:, 2] == pytest.approx(584 + facts["height_m"])
    assert Fence(np.array(FENCE, float)).margin_m(north, east).min() > 80
    lanes = np.sort(east[1:][np.abs(np.diff(north)) > 250])
    assert lanes == pytest.approx([-112.5, -37.5, 37.5, 112.5], abs=3)
    swapped = cli("mission", "lawnmower", tmp_path / "n.txt", "-c", config, "--home=49.1,-35.3,584", status=2)
    assert "latitude first" in swapped.stderr and not (tmp_path / "n.txt").exists()


@pytest.mark.parametrize(
    "change", ["", "search.cell_m = 4", 'detect.colours = ["blue"]', "record.resume_h = 0"]
)
def test_a_saved_map_is_taken_up_only_by_the_same_search_and_is_never_lost(config, tmp_path, change):
    def start():
        settings = load_settings(config)
        pipeline = Pipeline(settings, load_assets(settings))
        return pipeline, MapKeeper(settings, pipeline, tmp_path)

    pipeline, keeper = start()
    pipeline.search.map.merge((slice(0, 40), slice(0, 40)), np.full((40, 40), 200, np.uint8))
    keeper.close()
    saved = (tmp_path / "search-map.state").read_bytes()
    config.write_text(SETTINGS + change)
    restarted, keeper = start()
    restarted.step(0.0, None, keeper.inputs(0.0))
    keeper.close()
    expected = 0.0 if change else pipeline.search.map.detection_probability
    assert restarted.search.map.detection_probability == pytest.approx(expected)
    assert (tmp_path / ("search-map-1.state" if change else "search-map.state")).read_bytes() == saved
