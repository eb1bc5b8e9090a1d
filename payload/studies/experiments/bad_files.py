"""Mutated settings, lens files and logs, and a log cut at every byte.

A file must be refused as bad input, or else be flown or replayed. Any other exception fails its trial.
"""

import logging
import os
import random
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from mcap.reader import make_reader

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.records.telemetry import Order
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.live.threaded_simulator import toml_text, write_area
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support import mutation

AREA_M = ((100, -60), (100, 60), (-100, 60), (-100, -60))
MATRIX = "[600.0, 0.0, 320.0, 0.0, 600.0, 240.0, 0.0, 0.0, 1.0]"
LENS_FILES = (
    f"image_width: 640\nimage_height: 480\ncamera_matrix: {{rows: 3, cols: 3, data: {MATRIX}}}\n"
    "distortion_model: plumb_bob\n"
    "distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 0.05, 0.001, 0.001, 0.0]}\n",
    "cam0:\n  camera_model: pinhole\n  intrinsics: [400.0, 400.0, 320.0, 240.0]\n  resolution: [640, 480]\n"
    "  distortion_model: equidistant\n  distortion_coeffs: [0.01, -0.002, 0.0, 0.0]\n",
    "Dimensions = 640 480\nC = 0.0 0.0 0.0\nA = 0.0 0.0 1.0\nH = 600.0 0.0 320.0\nV = 0.0 600.0 240.0\n"
    "O = 0.0 0.0 1.0\nR = 0.0 -0.1 0.01\n",
)
LENS_NAMES = ("lens.yaml", "camchain.yaml", "lens.cahvor")
SETTINGS_START_BYTES = 6000  # of a log, where no checksum guards them


def _flight(settings: Settings) -> Flight:
    scenario = {
        "duration_s": 2.5,
        "aircraft": {"kind": settings.vehicle.kind, "height_m": 50, "mode": "guided"},
        "camera": {"frames": "blobs"},
        "markers": [{"north_m": 15, "east_m": 5}],
        "events": [{"at_s": 1.5, "order": Order.SEARCH}],
    }
    return Flight(Scenario.model_validate(scenario), settings)


def _fly(config: Path) -> None:
    flight = _flight(load_settings(config)).run()
    flight.pipeline.finish(flight.now_s)


def _every_setting(folder: Path, kind: str) -> bytes:
    given = {
        "loop": {"rate_hz": 10},
        "vehicle": {"kind": kind},
        "camera": {"width": 640, "height": 480},
        "stereo": {"baseline_m": 1.0},
        "guidance": {"enabled": True},
        "search": {"area": write_area(folder / "area.geojson", AREA_M), "target_size_m": 2, "height_m": 50},
    }
    tables = Settings.model_validate(given).model_dump(mode="json", exclude_none=True, exclude={"version"})
    return toml_text(tables).encode()


def _settings(rng: random.Random, folder: Path) -> Callable[[], None]:
    config, whole = folder / "payload.toml", _every_setting(folder, rng.choice(("plane", "copter")))

    def attempt() -> None:
        config.write_bytes(mutation.with_absurd_values(rng, whole))
        _fly(config)

    return attempt


def _lens(rng: random.Random, folder: Path) -> Callable[[], None]:
    def attempt() -> None:
        name, whole = rng.choice(list(zip(LENS_NAMES, LENS_FILES, strict=True)))
        (folder / name).write_bytes(mutation.with_absurd_values(rng, whole.encode()))
        (folder / "payload.toml").write_text(
            toml_text({"camera": {"calibration": name}, "loop": {"rate_hz": 10}})
        )
        _fly(folder / "payload.toml")

    return attempt


def _recorded(folder: Path) -> Path:
    (folder / "lens.yaml").write_text(LENS_FILES[0])
    settings = {"camera": {"calibration": folder / "lens.yaml"}, "loop": {"rate_hz": 10}}
    return _flight(Settings.model_validate(settings)).run_recorded(folder, "whole")


def _log(rng: random.Random, folder: Path) -> Callable[[], None]:
    whole, path = _recorded(folder).read_bytes(), folder / "mutant.mcap"

    def attempt() -> None:
        start, end = rng.choice(((0, SETTINGS_START_BYTES), (SETTINGS_START_BYTES, len(whole))))
        part = bytearray(whole[start:end])
        if rng.random() < 0.5:  # these keep every length right, so more of it is still read
            for _ in range(rng.randint(1, 8)):
                part[rng.randrange(len(part))] = rng.choice(b"0123456789-e\0\xff")
        else:
            part[:] = mutation.with_damaged_bytes(rng, bytes(part))
        path.write_bytes(whole[:start] + part + whole[end:])
        play(open_log(path, None, folder), folder / "out", lambda _: None)

    return attempt


def _cut_at_every_byte(folder: Path) -> dict[str, float]:
    """The MCAP library's index of the whole file says which steps each cut should leave."""
    path = _recorded(folder)
    with path.open("rb") as file:
        reader = make_reader(file)
        times_ns = [message.log_time for _, _, message in reader.iter_messages(layout.STEP)]
        summary = reader.get_summary()
    assert summary is not None
    step_id = next(number for number, channel in summary.channels.items() if channel.topic == layout.STEP)
    chunks = [chunk for chunk in summary.chunk_indexes if step_id in chunk.message_index_offsets]
    size, wrong = path.stat().st_size, 0
    for length in range(size - 1, -1, -1):
        os.truncate(path, length)
        ends_ns = (
            each.message_end_time for each in chunks if each.chunk_start_offset + each.chunk_length <= length
        )
        last_ns = max(ends_ns, default=-1)
        try:
            read_ns = [
                layout.nanoseconds(t_s) for _, t_s, _ in FlightLog(path).scanner.messages([layout.STEP])
            ]
        except InputError:
            read_ns = []
        wrong += set(read_ns) != {time_ns for time_ns in times_ns if time_ns <= last_ns}
    return {"cuts": size, "wrong": wrong}


def run(trial: Trial) -> dict[str, float]:
    logging.getLogger("payload").setLevel(logging.ERROR)
    kind, files = trial.parameters["kind"], trial.parameters["files"]
    with tempfile.TemporaryDirectory(prefix="payload-") as folder:
        if kind == "cut":
            return _cut_at_every_byte(Path(folder))
        attempt = {"settings": _settings, "lens": _lens, "log": _log}[kind](
            random.Random(trial.seed), Path(folder)
        )
        refused, slowest_s = 0, 0.0
        for _ in range(files):
            began_s = time.thread_time()
            try:
                attempt()
            except InputError:
                refused += 1
            slowest_s = max(slowest_s, time.thread_time() - began_s)
    return {"files": files, "used": files - refused, "slowest_s": slowest_s}


FIGURES = (
    Figure("files", "files", "sum"),
    Figure("flown or replayed, not refused", "used", "sum", at_least=1),
    Figure("slowest, s", "slowest_s", "max", at_most=30),
)
CUT_FIGURES = (
    Figure("cuts", "cuts", "sum"),
    Figure("that read too much or too little", "wrong", "sum", at_most=0),
)
STUDY = Study(
    "Mutated settings, lens files and logs are refused or used, and a log is cut at every byte",
    2,
    (
        Case("settings", {"kind": "settings", "files": 1000}, FIGURES),
        Case("lens", {"kind": "lens", "files": 500}, FIGURES),
        Case("log", {"kind": "log", "files": 250}, FIGURES),
        Case("cut", {"kind": "cut", "files": 1}, CUT_FIGURES),
    ),
    run,
)
