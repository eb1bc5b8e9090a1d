from pathlib import Path

import numpy as np
import pytest

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.geometry.sun import towards_sun_ned
from payload.sim.scenario import Scenario, load_scenario

EXAMPLES = sorted((Path(__file__).parents[2] / "config" / "scenarios").glob("*.toml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_load_with_their_settings(path):
    scenario = load_scenario(path)
    assert scenario.markers
    assert load_settings(scenario.settings).camera.hfov_deg == 60


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("version = 2", "reads versions up to 1"),
        ("[aircraft]\nhieght_m = 3", "did you mean height_m"),
        ("[aircraft]\nspeed_m_s = 40", "max_airspeed_m_s"),
        ("[wind]\nvelocity_ne_m_s = [nan, 0]", "wind.velocity_ne_m_s"),
        ("[camera]\ndelivery_s = [0.2, 0.1]", "least, most"),
        ("[[events]]\nat_s = 1", "needs one of"),
        ("[[events]]\nat_s = 1\norder = 'dance'", "search, land"),
        ("[[events]]\nat_s = 1\nfault = 'fire'", "camera_dead"),
        ("[[events]]\nat_s = 1\nmode = 'land'", "this plane has no mode land"),
        ("[[markers]]\ncolour = 'rouge'", "rouge"),
    ],
)
def test_a_mistake_is_refused_by_name(tmp_path, text, complaint):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_scenario(tmp_path / "s.toml")


def test_a_file_from_windows_reads_as_a_clean_one(tmp_path):
    clean = "[aircraft]\nkind = 'copter'\nmode = 'guided'\n[camera]\nframes = 'blobs'\n"
    (tmp_path / "clean.toml").write_text(clean)
    (tmp_path / "saved.toml").write_bytes(clean.upper().replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_scenario(tmp_path / "saved.toml") == load_scenario(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    "given", [{}, {"utc_s": 1_774_083_600, "home": {"lat_deg": 47.4, "lon_deg": 8.5}}], ids=["default", "own"]
)
def test_the_sun_is_drawn_where_the_autopilots_clock_puts_it(given):
    scenario = Scenario.model_validate(given)
    true = towards_sun_ned(scenario.utc_s, scenario.home.lat_deg, scenario.home.lon_deg)
    assert np.allclose(scenario.whole_scene.sun.towards_ned, true) and scenario.whole_scene.sun.shadows


def test_at_night_there_are_no_shadows_unless_the_sun_is_given():
    night = {"utc_s": Scenario().utc_s + 12 * 3600}
    assert not Scenario.model_validate(night).whole_scene.sun.shadows
    for time in (night, {}):
        given = {"scene": {"sun": {"azimuth_deg": 10, "elevation_deg": 20}}}
        sun = Scenario.model_validate(time | given).whole_scene.sun
        assert (sun.azimuth_deg, sun.elevation_deg, sun.shadows) == (10, 20, True)
