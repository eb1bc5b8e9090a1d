"""What the camera tests share."""

from contextlib import closing

from payload.adapters.cameras import open_camera
from payload.geometry.lens import Lens
from payload.settings import Settings


def opened(source, size=(64, 48), stereo=None, **camera):
    """A deadline that a busy test machine cannot miss, unless the test sets its own."""
    settings = Settings(camera={"source": source, "frame_deadline_s": 60, **camera}, stereo=stereo or {})
    return closing(open_camera(settings, Lens.ideal(*size, 1.0)))
