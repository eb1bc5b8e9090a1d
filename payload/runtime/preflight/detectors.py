"""Whether the thermal camera delivers, and the user's model runs and is quick enough."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from payload.errors import InputError
from payload.pipeline import Assets
from payload.records.detections import MODEL
from payload.runtime.detector_feeder import load_detector
from payload.runtime.preflight import camera
from payload.runtime.preflight.findings import CheckResult, fail, ok, skipped, warning
from payload.runtime.side_work import thermal_as_main
from payload.settings import Settings
from payload.stages.side_detectors import side_setups
from payload.vision import HotSpotDetector
from payload.vision.yolo.detector import YoloDetector

SLOW_S, TOO_SLOW_S = 1.0, 6.0  # a find needs three frames, and the aircraft's poses are kept for 12 s
FASTER = "lower model.scale, raise model.threads, or use a smaller model"


def check_model(settings: Settings, assets: Assets) -> list[CheckResult]:
    """Raises InputError for a model that `payload run` would refuse."""
    setup = next((each for each in side_setups(settings, assets) if each.name == MODEL), None)
    if setup is None:
        return []
    model, size = load_detector(setup, settings), (setup.lens.width, setup.lens.height)
    assert isinstance(model, YoloDetector)
    began_s = time.monotonic()
    model.detect(np.full((*size[::-1], 3), 100, np.uint8))
    took_s, tiles = time.monotonic() - began_s, len(model.tiles(size))
    found = (
        f"{model.layout.value} layout, seeking {', '.join(setup.labels)}; "
        f"{took_s * 1e3:.0f} ms a frame, in {tiles} tile{'' if tiles == 1 else 's'}"
    )
    if took_s > TOO_SLOW_S:
        return [fail(f"{found}, which is too slow to locate anything", FASTER)]
    if took_s > SLOW_S:
        return [warning(f"{found}, so a target may pass before three frames show it", FASTER)]
    return [ok(found)]


def check_thermal(settings: Settings, assets: Assets, wait_s: float, is_held: bool) -> Iterator[CheckResult]:
    """`is_held` says that a running service has the cameras."""
    if assets.thermal_lens is None:
        return
    if is_held:
        yield skipped("the service has the cameras")
        return
    alone, own = thermal_as_main(settings), replace(assets, lens=assets.thermal_lens, rig=None)
    probe = camera.view(alone, own, wait_s)
    for result in camera.check_camera(probe, alone, own):
        yield replace(
            result, fix=result.fix.replace("[camera]", "[thermal]").replace("camera.f", "thermal.f")
        )
    if isinstance(probe, camera.CameraProbe) and probe.last and probe.last.image is not None:
        try:
            HotSpotDetector().detect(probe.last.image)
        except InputError as error:
            yield fail(str(error), "change the camera's palette, or check thermal.source")
