"""A real `payload replay` of a card of 20-megapixel photos, from reading the files to the report."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from payload.errors import InputError
from payload.runtime.outputs import TARGETS_NAME
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.photo_card import SITE, PhotoCard, markers_ne_m

WIDTH_PX = 5472
PHOTOS_PER_SECOND_ASKED = 500  # so that --seconds 0.2 makes a card of 100
LEAST_PHOTOS = 4
FOUND_WITHIN_M = 2.0


@dataclass(frozen=True, slots=True)
class _Replay:
    elapsed_s: float
    processor_s: float
    peak_mb: float
    card_mb: float
    misses_m: list[float]  # from each marker to the nearest confirmed find


def _replay(card: PhotoCard, count: int) -> _Replay:
    with tempfile.TemporaryDirectory(prefix="payload-") as scratch:
        photos, out, said = (Path(scratch, name) for name in ("DCIM", "out", "said.txt"))
        card.write(photos, count)
        began_s = time.monotonic()
        with said.open("wb") as text:
            command = [sys.executable, "-m", "payload", "replay", str(photos), "--out", str(out)]
            process = subprocess.Popen(command, stdout=text, stderr=text)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        elapsed_s = time.monotonic() - began_s
        if process.returncode:
            raise InputError(f"the replay failed: {said.read_text(errors='replace')[-500:]}")
        features = json.loads((out / TARGETS_NAME).read_text())["features"]
        card_mb = sum(path.stat().st_size for path in photos.iterdir()) / 1e6
    confirmed = (each["geometry"]["coordinates"] for each in features if each["properties"]["confirmed"])
    found_m = np.reshape([SITE.to_ne(lat_deg, lon_deg) for lon_deg, lat_deg in confirmed], (-1, 2))
    misses_m = np.linalg.norm(markers_ne_m(count)[:, None] - found_m, axis=2).min(axis=1, initial=np.inf)
    return _Replay(
        elapsed_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, card_mb, misses_m.tolist()
    )


def run(bench: Bench) -> Iterator[Row]:
    count = max(round(PHOTOS_PER_SECOND_ASKED * bench.seconds), LEAST_PHOTOS)
    ground = bench.picture(WIDTH_PX, WIDTH_PX)
    card = PhotoCard(ground.bgr)
    tenth, whole = _replay(card, max(count // 10, 1)), _replay(card, count)
    note = f"{count} photos of {whole.card_mb / count:.1f} MB, from {ground.source}"
    yield Row("photos a second", count / whole.elapsed_s, "1/s", note)
    yield Row("photos a second of processor time", count / whole.processor_s, "1/s", "all threads together")
    yield Row("peak resident", whole.peak_mb, "MB", f"{tenth.peak_mb:.0f} MB for a tenth of the card")
    yield Row.growth("photos", whole.processor_s, tenth.processor_s, "processor time, with the start-up")
    found = sum(miss_m <= FOUND_WITHIN_M for miss_m in whole.misses_m)
    yield Row(f"markers confirmed within {FOUND_WITHIN_M:g} m", found, "", f"of {len(whole.misses_m)}")


BENCHMARK = Benchmark("Replay of a card of 500 photos of 20 megapixels; needs 5 GB of temporary files", run)
