import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavwp

from payload.adapters.formats.plans.mission_file import load_mission, save_mission
from payload.adapters.mavlink.mission import to_messages
from payload.errors import InputError
from payload.records.telemetry import Autopilot

WPL = (
    "QGC WPL 110\n"
    "0\t1\t0\t16\t0\t0\t0\t0\t-35.5\t149.5\t590.5\t1\n"
    "1\t0\t3\t16\t0\t0\t0\t0\t-35.1234567\t149.25\t90\t1\n"
    "2\t0\t0\t177\t1\t-1\t0\t0\t0\t0\t0\t1\n"
)
SAMPLES = {
    "cmac-image-wp.txt": 11,
    "mission-heli.txt": 56,
    "qgroundcontrol_sample.plan": 6,
    "qgroundcontrol_sample_with_survey.plan": 13,
}


def load(folder, content):
    (folder / "mission").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_mission(folder / "mission")


def numbers(mission):
    return np.array([(item.command, item.frame, *item.parameters) for item in mission.items])


def plan(*items):
    return json.dumps({"fileType": "Plan", "version": 1, "mission": {"items": items}})


def simple(command, jump_id, first=0):
    parameters = [first, 0, 0, None, 1, 2, 3]
    return {"type": "SimpleItem", "command": command, "frame": 3, "doJumpId": jump_id, "params": parameters}


@pytest.mark.parametrize("suffix", [".plan", ".WAYPOINTS"])
@pytest.mark.parametrize("name", SAMPLES)
def test_real_missions_survive_either_format(data, tmp_path, name, suffix):
    mission = load_mission(data / "logs" / "missions" / name)
    assert len(mission.items) == SAMPLES[name]
    save_mission(mission, tmp_path / f"copy{suffix}")
    copy = load_mission(tmp_path / f"copy{suffix}")
    np.testing.assert_allclose(numbers(copy), numbers(mission), rtol=0, atol=1e-8)
    assert copy.home.lat_deg == pytest.approx(mission.home.lat_deg, abs=1e-8)


def test_pymavlink_reads_what_we_write(tmp_path):
    save_mission(load(tmp_path, WPL), tmp_path / "out.txt")
    loader = mavwp.MAVWPLoader()
    assert loader.load(str(tmp_path / "out.txt")) == 3
    assert (loader.wp(0).z, loader.wp(1).x, loader.wp(2).command) == (590.5, -35.1234567, 177)


@pytest.mark.parametrize(
    "variant",
    [
        WPL.replace("\n", "\r\n").encode("utf-8-sig"),
        WPL.encode("utf-16"),
        WPL.lower().replace("\t", "  ") + "\n\n# the end",
        WPL.replace("\t", ","),
        WPL.replace("\t", ", "),
        WPL.replace(".", ","),
        WPL.replace("\t", ";").replace(".", ","),
    ],
)
def test_text_as_people_save_it(tmp_path, variant):
    assert load(tmp_path, variant) == load(tmp_path, WPL)


def test_a_plans_jump_follows_its_id_not_its_place(tmp_path):
    mission = load(tmp_path, plan(simple(16, 40), simple(16, 7), simple(177, 8, first=7)))
    assert mission.items[2].parameters[0] == 2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "neither"),
        (WPL[:-8], "line 4: it needs 12"),
        (WPL.replace("-35.1234567", "-135"), "not on Earth"),
        (WPL.replace("177\t1", "177\t9"), "jumps to item 9"),
        (WPL.replace("\n2\t", "\n5\t"), "item 2 should come next"),
        (WPL.replace("\t90\t", "\tinf\t"), "too large"),
        (plan(simple(16, 1))[:-5], "not a whole, valid plan"),
        (plan({"type": "ComplexItem", "complexItemType": "StructureScan"}), "StructureScan"),
        (plan({"type": "SimpleItem"}), "'params' is missing"),
    ],
)
def test_faults_are_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, content)


@given(
    st.sampled_from([WPL, plan(simple(16, 1), simple(177, 2, 1))]),
    st.integers(0, 250),
    st.text('09e-.,[]"n{ ', max_size=4),
)
def test_an_edited_file_is_refused_or_can_be_sent(tmp_path_factory, text, at, edit):
    try:
        mission = load(tmp_path_factory.getbasetemp(), text[:at] + edit + text[at + 1 :])
    except InputError:
        return
    assert len(to_messages(mission, Autopilot.ARDUPILOT, (1, 1))) == len(mission.items) + 1
