import json
import math

import cv2
import numpy as np
import pytest

from payload.geometry.rotations import from_euler
from tests.vision.stereo_scenes import World, flexed, lattice, looking

CONFIG = "[camera]\nwidth = 640\nheight = 480\nhfov_deg = 60\nmount_deg = [0, -70, 0]\n"
CONFIG += "[stereo]\nbaseline_m = 1.0\n"
CLEARING_NE_M = (0.0, -4.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    frame = World(lattice(1.3, 0.5, 0.4, 13, (*CLEARING_NE_M, 1.9))).frame(
        12, looking(20, (-4, 3, -80)), flexed(0.4, -0.5, 0.3)
    )
    cv2.imwrite(str(folder / "left.png"), frame.image)
    cv2.imwrite(str(folder / "right.png"), frame.right)
    (folder / "payload.toml").write_text(CONFIG)
    return folder


def test_a_pair_gives_the_clearing_and_a_picture(cli, folder):
    arguments = "left.png right.png --config payload.toml --attitude=-4,3,-80 --json --picture maps.png"
    found = json.loads(cli("landing-site", *arguments.split(), cwd=folder).stdout)
    assert found["verdict"] == "safe"
    assert math.dist(found["offset_ned_m"], (*CLEARING_NE_M, 12)) < 0.5
    assert 0 < found["smallest_hazard_m"] < 0.15
    assert math.dist(found["pixel"], (320, 240)) < 150
    assert cv2.imread(str(folder / "maps.png")).std() > 30


def test_the_rigs_drift_is_reported_and_a_rangefinder_narrows_the_range(cli, folder):
    arguments = ["left.png", "right.png", "--config", "payload.toml", "--attitude=-4,3,-80"]
    text = cli("landing-site", *arguments, cwd=folder).stdout
    assert "Toe-in is uncertain by 0.17°" in text
    found = json.loads(cli("landing-site", *arguments, "--rangefinder=12.05", "--json", cwd=folder).stdout)
    angles_deg = [found["rig"][f"{name}_deg"] for name in ("pitch", "toe_in", "twist")]
    assert angles_deg == pytest.approx((0.4, -0.5, 0.3), abs=0.04)
    assert found["rig"]["toe_in_measured"]
    assert abs(found["offset_ned_m"][2] - 12) < 2 * found["range_sigma_m"] < 0.4


def test_a_swapped_pair_gives_none_and_says_why(cli, folder):
    found = json.loads(
        cli("landing-site", "right.png", "left.png", "-c", "payload.toml", "--json", cwd=folder).stdout
    )
    assert (found["verdict"], found["pixel"], found["offset_ned_m"]) == ("none", None, None)
    assert "swapped" in found["reason"]


def test_a_cloud_in_the_aircrafts_axes_is_levelled(cli, tmp_path):
    north, east = np.mgrid[-4:4:0.06, -4:4:0.06].reshape(2, -1)
    points_ned_m = np.column_stack([north, east, 9 - 0.4 * (np.hypot(north, east) < 0.3)])
    np.save(tmp_path / "scan.npy", points_ned_m @ from_euler(*np.radians((20, -10, 50))) * (1, -1, -1))
    arguments = "--cloud scan.npy --axes flu --attitude=20,-10,50 --near=2,-2"
    text = cli("landing-site", *arguments.split(), cwd=tmp_path).stdout
    assert text.startswith("safe: ")
    assert "2.00 m north, -2.00 m east, 9.00 m down" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("left.png right.png", "baseline_m"),
        ("left.png right.png -c payload.toml --rangefinder nan", "--rangefinder must be from"),
        ("left.png payload.toml -c payload.toml", "payload.toml is not a picture"),
        ("left.png right.png -c payload.toml --picture left.png", "overwrite"),
    ],
)
def test_bad_input_exits_2(cli, folder, arguments, message):
    done = cli("landing-site", *arguments.split(), status=2, cwd=folder)
    assert message in done.stderr
    assert not done.stdout
