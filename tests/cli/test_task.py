"""`payload task`, and what the service keeps of its tasks."""

import contextlib
import json
import multiprocessing
import os
import random
import signal
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from payload.adapters.flight_log.saved_task import SavedTask, save_task
from payload.errors import InputError
from payload.ground.tasking.task_file import load_tasking
from payload.pipeline import Assets, Pipeline
from payload.records.tasking import NewTasking
from payload.records.telemetry import Position
from payload.runtime.map_keeper import MapKeeper
from payload.runtime.preflight.task import check_task
from payload.runtime.target_keeper import TargetKeeper
from payload.runtime.task_store import stored_task
from payload.settings import Settings
from payload.studies.support.task_shapes import HOME as HOME_FRAME
from payload.studies.support.task_shapes import position
from tests.cli.test_run import started
from tests.estimation.search.fields import LENS, box, degrees, geojson, target
from tests.ground.tasking.rig import TASK, zone
from tests.ground.tasking.test_drafts import RED, photo
from tests.ground.tasking.test_transfer import FULL
from tests.runtime.waiting import free_port, wait_for

SETTINGS = """
camera = { width = 640, height = 480 }
vehicle = { kind = "copter" }
guidance = { enabled = true, max_height_m = 60 }
"""
SCENARIO = """
duration_s = 280
aircraft = { kind = "copter", height_m = 30, mode = "loiter" }
camera = { frames = "none" }
rangefinder = { fitted = false }
"""
FILE = """
name = "Ridge"
area = "job.geojson"
area_shapes = "North field"
last_known_deg = "35°21.760'S 149°09.950'E"
colours = "blue"
max_speed_m_s = 6
photo.jacket.file = "jacket.jpg"
"""
SHAPES = {
    "North field": box(20, -80, 140, 80),
    "South": box(-140, -80, -20, 80),
    "NO FLY - mast": box(70, -10, 90, 10),
}
HOME = "--home=-35.363261,149.165230"


@pytest.fixture
def job(tmp_path):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": json.loads(geojson(ring))}
        for name, ring in SHAPES.items()
    ]
    (tmp_path / "job.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (tmp_path / "jacket.jpg").write_bytes(photo(RED))
    (tmp_path / "payload.toml").write_text(SETTINGS)
    (tmp_path / "task.toml").write_text(FILE, "utf-8")
    return tmp_path / "task.toml"


def test_a_file_gives_the_chosen_area_and_the_zone_drawn_beside_it(job):
    task = load_tasking(job)
    assert [shape.name for shape in (*task.areas, *task.keep_out)] == ["North field", "NO FLY - mast"]
    np.testing.assert_allclose(task.keep_out[0].outline_deg, degrees(SHAPES["NO FLY - mast"]), atol=1e-7)
    assert task.colour_names == ("blue", "jacket") and task.last_known_deg == pytest.approx(
        (-35.362667, 149.165833)
    )


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('area_shapes = "North field"', "", "Choose by name with area_shapes"),
        ("max_speed_m_s = 6", "enabled = true", "enabled is not a setting"),
        ("max_speed_m_s = 6", 'keep_out_shapes = "South"', "keep_out_shapes needs keep_out"),
        ("max_speed_m_s = 6", "version = 2", "reads versions up to 1"),
        ("jacket.jpg", "job.geojson", "cannot learn jacket"),
        ("Ridge", "R" * 50, "50 letters"),
    ],
)
def test_a_mistake_in_the_file_is_named(job, old, new, reason):
    job.write_text(FILE.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=reason):
        load_tasking(job)


def test_a_preview_needs_no_aircraft_and_its_path_avoids_the_zone(cli, job):
    config, out = job.with_name("payload.toml"), job.with_name("path.geojson")
    planned = json.loads(cli("task", "preview", job, "-c", config, HOME, "--json", "--out", out).stdout)
    path_m = np.column_stack(HOME_FRAME.to_ne(*np.array(planned["path_deg"]).T))
    length_m = np.linalg.norm(np.diff(path_m, axis=0), axis=1).sum()
    assert length_m / 6 < planned["seconds"] < 1.5 * length_m / 6
    assert 0.8 < planned["detection_probability"] < 0.96 and planned["reachable_share"] < 1
    assert np.abs(np.linspace(path_m[:-1], path_m[1:], 100) - (80, 0)).max(axis=2).min() > 15
    names = [feature["properties"]["name"] for feature in json.loads(out.read_text())["features"]]
    assert names == ["area: North field", "keep-out zone: NO FLY - mast", "last known position", "path"]


def test_a_task_is_sent_to_the_service_and_outlives_its_being_killed(cli, job):
    folder, ports = job.parent, [free_port() for _ in range(3)]
    (folder / "scenario.toml").write_text(SCENARIO)
    wiring = ("--link", f"udpout:127.0.0.1:{ports[0]}", "--frames", f"127.0.0.1:{ports[1]}")
    (folder / "run.toml").write_text(
        SETTINGS.replace("640,", f'640, source = "stream:127.0.0.1:{ports[1]}",')
        + f'link = {{ url = "udpin:127.0.0.1:{ports[0]}" }}'
    )
    link = ("--link", f"udpin:127.0.0.1:{ports[2]}", "--wait", 200)
    with started(folder, "sim", "scenario.toml", *wiring, "--radio", f"udpout:127.0.0.1:{ports[2]}"):
        with started(folder, "run", "--config", "run.toml"):
            said = cli("task", "send", job, *link).stdout
            assert 'Task 1 "Ridge" is in force' in said and "NO FLY - mast" in said and "blue, jacket" in said
        job.write_text("max_height_m = 61")
        with started(folder, "run", "--config", "run.toml"):
            assert "can only narrow" in cli("task", "send", job, *link, status=1).stderr
            shown = json.loads(cli("task", "show", *link, "--json").stdout)
    assert (shown["number"], shown["task"]["name"], shown["task"]["max_height_m"]) == (1, "Ridge", 60)


def keep_saving(path):
    for number in range(1, 10**9):
        save_task(path, SavedTask(number, (TASK, FULL)[number % 2]))


def test_a_kill_in_the_middle_of_a_save_leaves_one_whole_task(tmp_path):
    rng, path = random.Random(0), tmp_path / "task.json"
    for _ in range(20):
        path.unlink(missing_ok=True)
        process = multiprocessing.get_context("fork").Process(target=keep_saving, args=(path,))
        process.start()
        wait_for(path.exists)
        time.sleep(rng.uniform(0, 0.01))
        os.kill(process.pid, signal.SIGKILL)
        process.join()
        saved = stored_task(tmp_path)
        assert saved.tasking == (TASK, FULL)[saved.number % 2]


def test_the_preflight_check_says_that_a_task_overrides_the_settings(tmp_path):
    pipeline = Pipeline(Settings(), Assets(LENS))
    assert not list(check_task(pipeline, tmp_path))
    save_task(tmp_path / "task.json", SavedTask(4, TASK))
    assert 'task 4 "first" is in force' in next(check_task(pipeline, tmp_path)).detail
    (tmp_path / "task.json").write_text("{}")
    assert next(check_task(pipeline, tmp_path)).verdict.value == "fail"


def test_each_areas_map_is_kept_over_a_restart_for_what_was_sought_there(tmp_path):
    other = replace(TASK, areas=(zone(-300j),))

    def run(*tasks, level=0):
        """The probability that each task's map has, before this run searches it."""
        pipeline, found = Pipeline(Settings(), Assets(LENS)), []
        with contextlib.closing(MapKeeper(Settings(), pipeline, tmp_path)) as keeper:
            for number, task in enumerate(tasks):
                keeper.keep(pipeline.step(number, None, [NewTasking(number, task, 1)]))
                wait_for(lambda: keeper._found)
                keeper.keep(pipeline.step(number + 0.5, None, keeper.inputs(number + 0.5)))
                search_map = pipeline.search.map
                found.append(round(search_map.detection_probability, 2))
                whole = tuple(slice(0, side) for side in search_map.grid.shape)
                search_map.merge(whole, np.full(search_map.grid.shape, level * (number + 1), np.uint8))
        return found

    assert run(TASK, other, level=51) == [0, 0]
    moved = replace(TASK, last_known_deg=position(200j))
    assert run(replace(TASK, colours=("red",)), moved, other, replace(other, target_size_m=2.0)) == [
        0,
        0.2,
        0.4,
        0,
    ]


def test_finds_and_verdicts_survive_a_change_of_colours_in_the_settings_file(tmp_path):
    def keeper(colour):
        settings = Settings(detect={"colours": [colour]})
        reporter = SimpleNamespace(say=lambda *_: None)
        return contextlib.closing(TargetKeeper(settings, None, tmp_path / "flight-0001.mcap", reporter))

    now_s = time.monotonic()
    find = target(3, 10, 10, last_seen_s=now_s, accepted=True)
    with keeper("red") as first:
        first.save(now_s, [find], None)
    with keeper("blue") as second:
        (saved,) = second.inputs(time.monotonic(), [Position(now_s, 1.0, *position(0j), 600, 16, (0, 0, 0))])
    assert saved.targets == (find,)
