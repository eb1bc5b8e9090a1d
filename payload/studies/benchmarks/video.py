"""The delay from exposure until a viewer on this machine has the picture, with a real `payload run`.

It includes the simulated camera's delivery and drawing. A real link and a screen add their own.
"""

import contextlib
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from payload.adapters.cameras.gstreamer import GStreamerSource
from payload.adapters.cameras.source import CameraFault
from payload.adapters.flight_log import layout
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.video.stamps import from_ticks
from payload.errors import InputError
from payload.extras import GROUND_EXTRA, installed
from payload.settings.camera import CameraSettings
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import Tables, ThreadedSimulator
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.deadlines import GROUND_PX
from payload.studies.benchmarks.harness import Bench, Benchmark, BenchTiming, Row
from payload.studies.support.video_probe import VideoProbe

SIZE_PX, RATE_HZ = (640, 480), 15.0
LEAST_S, WAIT_S = 5.0, 0.1
CLIENT = (
    "udpsrc address=127.0.0.1 port={} caps=application/x-rtp,encoding-name=H264 ! rtph264depay ! "
    "avdec_h264 max-threads=1"
)
SCENARIO = {
    "aircraft": {"kind": "copter", "height_m": 30, "waypoints": [(0, 0, 30), (60, 0, 30)], "repeat": True},
    "camera": {"rate_hz": RATE_HZ},
    "markers": [{"north_m": 20, "east_m": 3}],
}


def _free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _delays(label: str, next_exposure_s: Callable[[], float | None], seconds: float) -> Row:
    delays_s, end_s = [], time.monotonic() + seconds
    while time.monotonic() < end_s:
        if (exposed_s := next_exposure_s()) is not None:
            delays_s.append(time.monotonic() - exposed_s)
    if not delays_s:
        raise InputError("no video arrived: the encoder does not work, or the machine is too busy")
    return Row.timed(label, BenchTiming.of(delays_s), note=f"{len(delays_s)} frames in {seconds:.0f} s")


def _in_gstreamer(port: int, probe: VideoProbe, seconds: float) -> Row:
    def next_exposure_s() -> float | None:
        """The client stamps a frame when its packets arrive, and so does the probe, which knows its name."""
        if (frame := client.read(WAIT_S)) is None:
            return None
        return min(probe.frames[-200:], key=lambda times_s: abs(times_s[0] - frame.exposed_s))[1]

    with contextlib.closing(GStreamerSource(CLIENT.format(port), CameraSettings())) as client:
        try:
            return _delays("exposure to a decoded frame in GStreamer", next_exposure_s, seconds)
        except (InputError, CameraFault) as error:
            raise InputError(f"{error}. The client needs gstreamer1.0-libav") from error


def _in_monitor(port: int, probe: VideoProbe, seconds: float) -> Row:
    from payload.ground.camera.video import VideoReceiver

    def next_exposure_s() -> float | None:
        if (picture := receiver.picture(probe.source, shown[-1], WAIT_S)) is None:
            return None
        shown.append(picture.ticks)
        return from_ticks(picture.ticks, time.monotonic())

    shown: list[int | None] = [None]
    with contextlib.closing(VideoReceiver("127.0.0.1", port)) as receiver:
        return _delays("exposure to the monitor's JPEG for the browser", next_exposure_s, seconds)


def run(bench: Bench) -> Iterator[Row]:
    if not installed("av"):
        raise InputError(f"this benchmark needs {GROUND_EXTRA}")
    port, seconds = _free_port(), max(bench.seconds, LEAST_S)
    with tempfile.TemporaryDirectory(prefix="payload-") as folder, contextlib.ExitStack() as parts:
        probe = parts.enter_context(contextlib.closing(VideoProbe()))
        tables: Tables = {
            "camera": {"width": SIZE_PX[0], "height": SIZE_PX[1]},
            "vehicle": {"kind": "copter"},
            "video": {"address": [probe.address, f"127.0.0.1:{port}"], "fps": RATE_HZ},
        }
        ground = bench.picture(GROUND_PX, GROUND_PX).bgr
        simulator = ThreadedSimulator(Path(folder), Scenario.model_validate(SCENARIO), tables, ground)
        parts.enter_context(contextlib.closing(simulator))
        service = parts.enter_context(contextlib.closing(ServiceProcess(simulator.config)))
        service.wait_ready()
        simulator.start()
        service.wait_until(lambda: len(probe.frames) > RATE_HZ)
        yield _in_gstreamer(port, probe, seconds)
        yield _in_monitor(port, probe, seconds)
        service.stop()
        steps = (step for _, step in FlightLog(simulator.logs / "flight-0001.mcap").read(layout.STEP))
        ages_s = [step.now_s - step.frame.exposed_s for step in steps if step.frame]
        yield Row.timed("of which, until the loop has the frame", BenchTiming.of(ages_s))


BENCHMARK = Benchmark("The delay of live video, from exposure to a decoded picture", run)
