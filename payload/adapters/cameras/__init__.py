"""Cameras of every kind behind one small interface: `open_camera(settings, lens).newest()`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from payload.adapters.cameras.capture import Camera, CameraHealth, CameraState, FaultLimits
from payload.adapters.cameras.exposure import exposure_limit_s
from payload.adapters.cameras.gstreamer import GStreamerSource, jetson_pipeline
from payload.adapters.cameras.pair import CameraPair, SideBySide
from payload.adapters.cameras.picamera import SYNC_PATIENCE_FRAMES, PiSource, SyncRole, load_picamera2
from payload.adapters.cameras.source import Source
from payload.adapters.cameras.stream import StreamSource
from payload.adapters.cameras.v4l2 import V4l2Source
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.settings import Settings
from payload.settings.camera import CameraSettings

__all__ = ["Camera", "CameraHealth", "CameraState", "open_camera"]

FIRST_FRAME_S = 10.0
LEAST_DEADLINE_FRAMES = 3


def open_camera(settings: Settings, lens: Lens) -> Camera:
    """Start capturing frames of the lens's size. A camera that is not there yet is waited for."""
    if not lens.size_known:
        raise InputError("the lens file states no image size: set camera.width and camera.height")
    return Camera(_views(settings, lens), lens, _fault_limits(settings))


def _views(settings: Settings, lens: Lens) -> Callable[[], Source]:
    camera = settings.camera.model_copy(update={"max_exposure_s": exposure_limit_s(settings, lens)})
    second, size = settings.stereo.source, (lens.width, lens.height)
    if settings.stereo.side_by_side:
        open_both = _opener(camera.source, (2 * lens.width, lens.height), camera)
        return lambda: SideBySide(open_both())
    if second is None or _kind(camera.source) == "stream":
        return _opener(camera.source, size, camera)
    if second == camera.source:
        raise InputError(f"camera.source and stereo.source are both {second}")
    synchronised = _is_pi_pair(settings)
    open_left = _opener(camera.source, size, camera, "Server" if synchronised else None)
    open_right = _opener(second, size, camera, "Client" if synchronised else None)
    return partial(
        CameraPair,
        open_left,
        open_right,
        camera.fps,
        by_order=_kind(camera.source) == _kind(second) == "file",
    )


def _opener(
    source: str, size: tuple[int, int], camera: CameraSettings, sync: SyncRole | None = None
) -> Callable[[], Source]:
    kind, _, where = source.partition(":")
    if kind == "picamera2":
        return partial(PiSource, load_picamera2(), int(where), size, camera, sync)
    if kind == "v4l2":
        return partial(V4l2Source, where, size, camera)
    if kind == "csi":
        return partial(GStreamerSource, jetson_pipeline(int(where), size, camera), camera)
    if kind == "gstreamer":
        return partial(GStreamerSource, where, camera)
    if kind == "stream":
        return partial(StreamSource, where)
    if not Path(where).exists():
        raise InputError(f"there is no video or folder {where} to play as the camera")
    from payload.adapters.cameras.recordings import Playback  # brings in Pillow, which a flight does not need

    return partial(Playback, Path(where), camera)


def _fault_limits(settings: Settings) -> FaultLimits:
    camera = settings.camera
    if _kind(camera.source) == "file":
        return FaultLimits()
    deadline_s = max(camera.frame_deadline_s, LEAST_DEADLINE_FRAMES / camera.fps)
    first_s = (
        FIRST_FRAME_S + deadline_s + (SYNC_PATIENCE_FRAMES / camera.fps if _is_pi_pair(settings) else 0.0)
    )
    if _kind(camera.source) == "stream":
        # A simulated camera without noise repeats its picture whenever the aircraft stands still.
        return FaultLimits(first_s, deadline_s, drop_repeats=False, waits_for_sender=True)
    return FaultLimits(first_s, deadline_s, camera.drop_repeats)


def _is_pi_pair(settings: Settings) -> bool:
    return _kind(settings.camera.source) == _kind(settings.stereo.source or "") == "picamera2"


def _kind(source: str) -> str:
    return source.partition(":")[0]
