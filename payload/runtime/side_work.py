"""The service's part in the detectors beside the loop: their threads, and the thermal camera."""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing

from payload.adapters.cameras import Camera, CameraState, open_camera
from payload.adapters.priority import yield_to_the_loop
from payload.errors import InputError
from payload.pipeline import Assets
from payload.records.detections import Detections
from payload.records.frame import Frame
from payload.runtime.detector_feeder import DetectorFeeder
from payload.settings import CameraSettings, Settings


def thermal_as_main(settings: Settings) -> Settings:
    """Settings in which the thermal camera is the only one, for the code that opens and checks a camera."""
    thermal = settings.thermal
    if thermal.source in (settings.camera.source, settings.stereo.source):
        raise InputError(f"thermal.source is {thermal.source}, which is another camera's; leave it out")
    camera = {"source": thermal.source, "fps": thermal.fps, "pixel_format": thermal.pixel_format}
    camera["loop_file"] = settings.camera.loop_file
    return Settings(camera=CameraSettings.model_validate(camera))


class SideWork:
    def __init__(self, settings: Settings, assets: Assets, stack: ExitStack, wait: bool) -> None:
        """With `wait`, the detectors are loaded now, and a bad one stops the service from starting."""

        def make_worker(name: str) -> Executor:
            worker = ThreadPoolExecutor(1, name, initializer=yield_to_the_loop)
            stack.callback(worker.shutdown, cancel_futures=True)
            return worker

        self._feeder = DetectorFeeder(settings, assets, make_worker)
        if wait:
            self._feeder.load()
        self._camera: Camera | None = None
        if assets.thermal_lens:
            camera = open_camera(thermal_as_main(settings), assets.thermal_lens)
            self._camera = stack.enter_context(closing(camera))

    def collect(self, now_s: float) -> list[Detections]:
        health = self._camera.health if self._camera else None
        is_down = health and health.state in (CameraState.FAILED, CameraState.STUCK)
        return self._feeder.collect(now_s, health.reason if health and is_down else "")

    def offer(self, now_s: float, frame: Frame | None, thermal_too: bool) -> None:
        """A thermal camera that is set up wrongly must not end the colour search, so it is only reported."""
        try:
            second = self._camera.newest() if self._camera and thermal_too else None
        except InputError:
            second = None
        self._feeder.offer(now_s, frame, second)
