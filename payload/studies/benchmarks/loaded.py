"""The flights of the `deadlines` benchmark, with live video and a model that takes 200 ms a frame as well."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from payload.adapters.flight_log import layout
from payload.adapters.formats.markers.model_file import load_model
from payload.errors import InputError
from payload.extras import describe_extra, installed
from payload.records.arrays import Image
from payload.records.detections import Detections
from payload.settings import Settings
from payload.studies.benchmarks.deadlines import SIZE_PX, judge, usual_flights
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.timed_flight import Flown, fly
from payload.studies.support.toy_models import write_toy_model
from payload.studies.support.video_probe import VideoProbe

MODEL_S = 0.2
FIRST_LOAD, ROUNDS = 20, 3


def _model_s(path: Path, load: int, picture: Image) -> float:
    """Writes the model, and gives its processor time for one frame."""
    write_toy_model(path, load=load)
    model, times_s = load_model(Settings(model={"file": path, "tiled": False}).model), []
    for _ in range(ROUNDS):
        began_s = time.process_time()
        model.detect(picture)
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def run(bench: Bench) -> Iterator[Row]:
    def work(kind: str, span: Flown) -> Iterator[Row]:
        frames = sum(span.began_s <= arrived_s < span.ended_s for arrived_s, _ in probe.frames)
        heard = (record for step in span.read(layout.STEP) for record in step.telemetry)
        results = sum(isinstance(record, Detections) and not record.fault for record in heard)
        yield Row(f"{kind}: video frames sent", frames / span.seconds, "/s")
        yield Row(f"{kind}: frames searched by the model", results / span.seconds, "/s")

    if not installed("onnx", "onnxruntime"):
        raise InputError(f"this benchmark needs {describe_extra('dev')}")
    with tempfile.TemporaryDirectory(prefix="payload-") as folder, contextlib.closing(VideoProbe()) as probe:
        path, picture = Path(folder) / "slow.onnx", bench.picture(*SIZE_PX).bgr
        load = FIRST_LOAD
        for _ in range(2):
            load = max(round(load * MODEL_S / _model_s(path, load, picture)), 1)
        yield Row("the model's time for a frame", 1e3 * _model_s(path, load, picture), "ms")
        tables: dict[str, dict[str, object]] = {
            "model": {"file": path, "tiled": False},
            "video": {"address": probe.address},
        }
        for name, flight in usual_flights(bench, tables).items():
            with fly(flight) as result:
                yield from judge(name, result)
                yield from work(name, result)


BENCHMARK = Benchmark("Deadlines met as in deadlines, with live video and a 200 ms model too", run)
