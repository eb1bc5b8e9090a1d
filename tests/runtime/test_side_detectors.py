"""The thermal camera and the user's model beside the colour detector, in simulated flights."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from payload.adapters.assets import load_assets
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.records.requests import StatusText
from payload.records.telemetry import OperatorCommand, Order
from payload.runtime.preflight.checklist import run_checks
from payload.runtime.preflight.detectors import check_model, check_thermal
from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from payload.settings.detectors import ModelSettings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.support.toy_models import write_toy_model
from tests.estimation.search.fields import at, box, geojson
from tests.runtime import straight_pass

JACKET, TARP, BODY = (30, 4), (42, -8), (54, 8)  # red and warm, red and cold, brown and warm
MARKERS = [
    {"north_m": north, "east_m": east, "colour": colour, "temperature_c": heat}
    for (north, east), colour, heat in ((JACKET, "red", 32), (TARP, "red", None), (BODY, "brown", 32))
]
CAMERA = {"width": 256, "height": 192, "hfov_deg": 60}
THERMAL = {
    "source": "v4l2:1",
    "width": 160,
    "height": 128,
    "hfov_deg": 40,
    "offset_deg": (20, 8, 0),
    "rate_hz": 5,
}


def flight(folder, frames="blobs", seconds=12, **tables):
    (folder / "area.json").write_text(geojson(box(-20, -40, 110, 40)))
    search = {"area": folder / "area.json", "cell_m": 2, "best_detection": 0.3}
    settings = Settings(camera=CAMERA, loop={"rate_hz": 10}, search=search, **tables)
    aircraft = {"kind": "copter", "height_m": 40, "waypoints": [(120, 0, 40)], "speed_m_s": 7}
    markers = [marker | {"size_m": (1.5, 1.5)} for marker in MARKERS]
    camera = {"frames": frames}
    return Flight(Scenario(duration_s=seconds, aircraft=aircraft, camera=camera, markers=markers), settings)


def found(flown, targets=None):
    targets = flown.pipeline.targets() if targets is None else targets
    return {t.colour: t for t in targets if t.confirmed}, sum(t.confirmed for t in targets)


def miss_m(flown, target, truth):
    return math.dist(flown.local.to_ne(target.lat_deg, target.lon_deg), truth)


@pytest.fixture(scope="module")
def thermal(tmp_path_factory):
    folder, results = tmp_path_factory.mktemp("thermal"), []
    flown = flight(folder, thermal=THERMAL | {"max_size_m": 3.5, "target_size_m": 1.5})
    log = flown.run_recorded(folder, "flight", lambda _, result: results.append(result))
    return flown, log, results


def test_what_both_cameras_see_is_one_find(thermal):
    flown, _, results = thermal
    finds, count = found(flown)
    assert count == 3 and len({find.id for find in finds.values()}) == 3
    for colour, truth in (("red+hot", JACKET), ("red", TARP), ("hot", BODY)):
        assert miss_m(flown, finds[colour], truth) < 3
    listed = {}  # as the monitor keeps them
    for target in (target for result in results for target in result.targets):
        listed = {number: t for number, t in listed.items() if number not in target.aliases} | {
            target.id: target
        }
    assert sorted(target.colour for target in listed.values()) == sorted(finds)
    assert any(s.detector == "thermal" and s.thumbnail is not None for r in results for s in r.sightings)


def test_each_detector_marks_its_own_ground_by_its_own_curve(thermal):
    search_map = thermal[0].pipeline.search.map
    both, colour_only = (at(search_map.grid, search_map.snapshot().detection, 40, east) for east in (0, 18))
    assert both == pytest.approx(0.6, abs=0.07) and colour_only == pytest.approx(0.3, abs=0.07)


def test_the_log_replays_to_the_same_finds_without_thermal_frames(thermal, tmp_path):
    flown, log, _ = thermal
    assert play(open_log(log, None, tmp_path), tmp_path, lambda _: None).targets == flown.pipeline.targets()


def test_a_joined_find_keeps_its_number_and_verdict_over_a_restart(thermal, tmp_path):
    flown = thermal[0]
    before, again = found(flown)[0], flight(tmp_path, thermal=THERMAL | {"max_size_m": 3.5})
    again.pipeline.restore([replace(t, first_seen_s=-60.0, last_seen_s=-50.0) for t in before.values()])
    again.pipeline.step(0.0, None, [OperatorCommand(0.0, Order.ACCEPT_TARGET, before["red+hot"].id)])
    finds, count = found(again.run())
    assert count == 3 and {c: t.id for c, t in finds.items()} == {c: t.id for c, t in before.items()}
    assert finds["red+hot"].accepted and finds["red+hot"].sightings > before["red+hot"].sightings


def test_a_thermal_camera_that_stops_is_reported_and_the_colour_search_goes_on(tmp_path):
    flown, texts = flight(tmp_path, thermal=THERMAL), []
    flown.sim.thermal.working = False
    flown.run(lambda _, result: texts.extend(r.text for r in result.requests if isinstance(r, StatusText)))
    assert "Thermal is not searching: it gives no results" in texts
    assert [t.colour for t in flown.pipeline.targets() if t.confirmed] == ["red", "red"]


def test_a_slow_models_results_are_located_by_their_own_frames_pose(tmp_path):
    write_toy_model(tmp_path / "toy.onnx")
    model = {"file": tmp_path / "toy.onnx", "min_score": 0.6}
    flown = flight(tmp_path, "rendered", 11, detect={"colours": ["blue"]}, model=model)
    flown.detector_workers["model"].latency_s = 0.7  # in which the aircraft flies 5 m
    log = flown.run_recorded(tmp_path, "flight")
    people = [target for target in flown.pipeline.targets() if target.confirmed]
    assert [target.colour for target in people] == ["person"] * 2
    assert all(min(miss_m(flown, target, truth) for target in people) < 3 for truth in (JACKET, TARP))
    (tmp_path / "toy.onnx").unlink()
    (tmp_path / "again").mkdir()
    replayed = play(open_log(log, None, tmp_path), tmp_path / "again", lambda _: None)
    assert replayed.targets == flown.pipeline.targets()


def test_the_check_times_a_good_model_and_refuses_a_bad_one(tmp_path):
    write_toy_model(tmp_path / "toy.onnx")
    settings = Settings(camera=CAMERA, model={"file": tmp_path / "toy.onnx"})
    (result,) = check_model(settings, load_assets(settings))
    assert "yolov8 layout, seeking person" in result.detail and "in 6 tiles" in result.detail
    (tmp_path / "toy.onnx").write_bytes((tmp_path / "toy.onnx").read_bytes()[:5000])
    (tmp_path / "a.toml").write_text('[model]\nfile = "toy.onnx"\n')
    with pytest.raises(InputError, match=r"toy\.onnx: it is damaged"):
        run_checks(tmp_path / "a.toml", 0.1)


def test_the_check_refuses_a_thermal_camera_that_shows_a_palette(tmp_path, monkeypatch):
    monkeypatch.setattr("payload.runtime.preflight.camera.MEASURE_S", 0.1)
    grey = np.random.default_rng(0).integers(0, 256, (128, 160), np.uint8)
    cv2.imwrite(str(tmp_path / "a.png"), cv2.applyColorMap(grey, cv2.COLORMAP_INFERNO))
    settings = Settings(camera={"loop_file": True}, thermal=THERMAL | {"source": f"file:{tmp_path}"})
    *_, last = check_thermal(settings, load_assets(settings), 60, is_held=False)
    assert last.verdict.value == "fail" and "white-hot or black-hot" in last.detail


def test_a_folder_of_frames_is_searched_by_the_model_too(tmp_path):
    write_toy_model(tmp_path / "toy.onnx")
    folder = straight_pass.write_folder(tmp_path / "flight")
    model = ModelSettings(file=tmp_path / "toy.onnx", min_score=0.6)
    settings = load_settings(folder / "payload.toml").model_copy(update={"model": model})
    (find,) = play(open_folder(folder, settings), tmp_path / "out", lambda _: None).targets
    assert find.colour == "red+person" and straight_pass.miss_m(find.lat_deg, find.lon_deg) < 1
