"""The stand-ins that timing runs rest on: the quick camera, and half of one core."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from payload.adapters.assets import load_assets
from payload.settings import Settings
from payload.sim.fittings.camera import Shot
from payload.sim.fittings.flat_ground import FlatGroundCamera
from payload.sim.scenario import Scenario
from payload.sim.simulation import Simulation
from payload.studies.benchmarks import half_core
from payload.studies.benchmarks.harness import Bench
from payload.studies.support.throttle import family, held_to_half_a_core, processor_s
from payload.vision import ColourDetector, disparity
from tests.runtime.waiting import wait_for


@pytest.mark.parametrize("start_ne_m", [(0, 0), (-130, 75)])
def test_the_quick_camera_agrees_with_the_rendered_one_and_with_stereo_geometry(start_ne_m):
    settings = Settings(camera={"width": 320, "height": 240}, stereo={"baseline_m": 1.0})
    scenario = Scenario(
        aircraft={"kind": "copter", "height_m": 20, "start_ne_m": start_ne_m, "heading_deg": 40},
        markers=[{"north_m": start_ne_m[0] + 4, "east_m": start_ne_m[1] - 3}],
    )
    assets = load_assets(settings)
    sim = Simulation(scenario, settings, assets)
    ground, level_m = Bench().picture(512, 512).bgr, float(sim.scene.height_amsl_m(0.0, 0.0))
    quick = FlatGroundCamera(sim.camera, assets.rig, ground, 0.07, level_m, scenario.markers)
    shot = Shot(0, sim.vehicle.trajectory.newest, 0.0, (0, 0, 0))
    frame = quick.develop(shot)
    (ours,), (rendered,) = (
        ColourDetector(["red"]).detect(each.image) for each in (frame, sim.camera.develop(shot))
    )
    assert (ours.x, ours.y) == pytest.approx((rendered.x, rendered.y), abs=1)
    shift_px = np.nanmedian(disparity(frame.image[..., 1], frame.right[..., 1], 32))
    assert shift_px == pytest.approx(assets.lens.focal_px / 20, abs=0.3)


def test_a_busy_process_and_its_child_get_no_more_than_half_a_core_and_are_let_go():
    spin = "import os, time; os.fork(); end = time.monotonic() + 4\nwhile time.monotonic() < end: pass"
    cores = os.sched_getaffinity(0)
    with subprocess.Popen([sys.executable, "-c", spin]) as busy:
        wait_for(lambda: len(family(busy.pid)) == 2)
        with held_to_half_a_core(busy.pid):
            wait_for(lambda: all(os.sched_getaffinity(pid) == {max(cores)} for pid in family(busy.pid)))
            began_s, before_s = time.monotonic(), processor_s(busy.pid)
            time.sleep(1.5)
            assert (processor_s(busy.pid) - before_s) / (time.monotonic() - began_s) < 0.65
        assert busy.wait(60) == 0
    assert os.sched_getaffinity(0) == cores


@pytest.mark.parametrize("name", half_core.PROGRAMMES)
def test_the_examples_are_flown_at_their_own_size(name):
    settings = Settings.model_validate(half_core.example_tables(name))
    assert (settings.camera.width, settings.camera.height, settings.detect.colours) == (
        1280,
        960,
        ("red", "blue"),
    )
