"""Ground counts as searched only as far as a marker there would have been detected and accepted."""

from dataclasses import replace

import pytest

from payload.adapters.assets import load_assets
from payload.estimation.search.map import SearchMap
from payload.geometry.area import Alignment
from payload.geometry.ground import FlatGround
from payload.pipeline import Pipeline
from payload.records.frame import FrameQuality
from payload.records.requests import Severity, StatusText
from payload.runtime.replay.from_log import open_log
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from tests.estimation.search.fields import LENS, LOCAL, area_of, at, box, geojson, settings_for, square, view

STRIP = box(10, -12, 110, 12)


def overfly(seconds=8, settings=(), height_m=40, **tables):
    settings = Settings(**{"camera": {"width": 240, "height": 180}, "loop": {"rate_hz": 5}} | dict(settings))
    scenario = {
        "duration_s": seconds,
        "aircraft": {"height_m": height_m, "waypoints": [(600, 0, height_m)]},
        "camera": {"rate_hz": 5, "sensor": {"full_well_e": 10_000, "read_noise_e": 4}},
    }
    return Flight(
        Scenario(**scenario | tables), settings, replace(load_assets(settings), search_area=area_of(STRIP))
    )


def outcome(flight):
    """The stated probability of detection, and the warnings with their times."""
    said = []
    flight.run(lambda _, result: said.extend(r for r in result.requests if isinstance(r, StatusText)))
    warnings = [(text.based_on_s, text.text) for text in said if text.severity <= Severity.WARNING]
    return flight.pipeline.search.map.detection_probability, warnings


def test_clear_frames_count_and_draw_no_warning():
    stated, warnings = outcome(overfly())
    assert stated > 0.8 and warnings == []


@pytest.mark.parametrize(
    ("fault", "word"),
    [("dark", "dark"), ("overexposed", "overexposed"), ("fogged", "fog"), ("blurred", "blur")],
)
def test_spoiled_frames_add_nothing_and_the_operator_is_told_why_within_seconds(fault, word):
    stated, [(told_s, text)] = outcome(overfly(events=[{"at_s": 0, "fault": f"camera_{fault}"}]))
    assert stated < 0.02 and told_s < 3 and word in text


@pytest.mark.parametrize(
    ("tables", "word"),
    [
        ({"height_m": 115}, "too high"),
        ({"settings": {"search": {"target_size_m": 5}}}, "max_size_m"),
        ({"errors": {"false_per_frame": 30}, "settings": {"detect": {"max_blobs": 8}}}, "too much"),
    ],
)
def test_nor_does_ground_where_a_marker_would_be_missed_or_refused(tables, word):
    stated, warnings = outcome(overfly(7, camera={"frames": "blobs", "rate_hz": 5}, **tables))
    assert stated < 0.1 and any(word in text for _, text in warnings)


def test_higher_ground_is_credited_with_the_narrower_strip_that_is_really_seen():
    def stated(rise_m):
        tables = {"home": {"alt_amsl_m": 584}, "scene": {"ground": {"alt_amsl_m": 584 + rise_m}}}
        camera, rangefinder = {"frames": "blobs", "rate_hz": 5}, {"fitted": True, "max_m": 100}
        return outcome(overfly(camera=camera, rangefinder=rangefinder, **tables))[0]

    assert stated(26) < 0.7 * stated(0)  # 17 m of the strip's 24


def test_only_the_usable_tiles_of_a_frame_count():
    area, right_half = area_of(square(100)), FrameQuality((0, 0, 0, 100, 100, 100) * 4)
    search_map = SearchMap(settings_for(), area, LENS)
    for frame in range(10):
        seen = replace(view(frame / 5, 0, 0), quality=right_half)
        search_map.update(seen, FlatGround(LOCAL.alt_amsl_m), Alignment(area, LOCAL))
    west, east = (at(search_map.grid, search_map.snapshot().detection, 0, east_m) for east_m in (-20, 20))
    assert west == 0 and east > 0.8


def test_a_log_replays_to_the_same_probability_though_it_keeps_few_pixels(tmp_path):
    (area := tmp_path / "area.geojson").write_text(geojson(STRIP))
    flight = overfly(settings={"search": {"area": area}}, events=[{"at_s": 3, "fault": "camera_dark"}])
    recording = open_log(flight.run_recorded(tmp_path / "flown", "flight"), None, tmp_path)
    again = Pipeline(recording.settings, recording.assets)
    for step in recording.steps:
        again.step(step.now_s, step.frame, step.telemetry)
    stated = flight.pipeline.search.map.detection_probability
    assert 0.2 < stated < 0.6 and again.search.map.detection_probability == pytest.approx(stated, abs=0.01)
