"""A marker on ground of unknown height, which makes it look too large or seem to move."""

import pytest

from payload.records.requests import StatusText
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario


def one_pass(rise_m, size_m, north_m=50, **tables):
    scenario = {
        "duration_s": 9,
        "home": {"alt_amsl_m": 584},
        "scene": {"ground": {"alt_amsl_m": 584 + rise_m}},
        "aircraft": {"start_ne_m": (north_m - 80, 0), "waypoints": [(900, 0, 80)]},
        "camera": {"frames": "blobs"},
        "markers": [{"north_m": north_m, "east_m": 8, "size_m": (size_m, size_m)}],
    }
    flight, texts = Flight(Scenario(**scenario | tables), Settings(loop={"rate_hz": 10})), []
    flight.run(lambda _, result: texts.extend(r.text for r in result.requests if isinstance(r, StatusText)))
    flight.pipeline.finish(flight.now_s)
    return flight, " ".join(texts)


@pytest.mark.parametrize(("size_m", "north_m"), [(2, 50), (1, 400)])
def test_a_tarp_on_high_ground_is_found_still_and_the_ground_is_reported(size_m, north_m):
    flight, said = one_pass(40, size_m, north_m)
    [find] = flight.finds()
    assert find.inside_ellipse and find.error_m < 3 and not find.target.moving
    assert find.target.alt_amsl_m == pytest.approx(624, abs=10)
    assert "too high: check ground height" in said


def test_an_object_that_is_really_too_large_is_refused_once_its_parallax_shows_that():
    assert one_pass(0, 5)[0].pipeline.targets() == []


def test_a_rangefinder_leaves_no_room_for_an_object_that_is_too_large():
    assert one_pass(0, 4, rangefinder={"fitted": True, "max_m": 100})[0].pipeline.targets() == []


def test_a_wrong_focal_length_is_named_and_the_ellipse_still_holds():
    flight, said = one_pass(0, 1, camera={"frames": "blobs", "focal_scale": 1.35})
    assert "lens" in said and all(find.inside_ellipse for find in flight.finds()) and flight.finds()
