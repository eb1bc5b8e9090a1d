"""The camera, its lens and how it is mounted."""

import ipaddress
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, PositiveInt, ValidationInfo, model_validator

from payload.settings.section import Section, SettingsPath, expanded

SOURCE_FORMS = "picamera2[:N], v4l2:DEVICE, csi[:N], gstreamer:PIPELINE, stream:127.0.0.1:PORT or file:PATH"

Degrees = Annotated[float, Field(ge=-360, le=360)]
Arm = Annotated[float, Field(ge=-50, le=50)]  # metres


def loopback_address(text: str) -> tuple[str, int]:
    """Read HOST:PORT. Frames are stamped on this machine's clock, so the host must be this machine."""
    host, _, port = text.rpartition(":")
    host = "127.0.0.1" if host in ("", "localhost") else host
    try:
        if ipaddress.IPv4Address(host).is_loopback and 0 <= int(port) <= 65535:
            return host, int(port)
    except ValueError:
        pass
    raise ValueError(f"a frame stream needs a loopback address such as 127.0.0.1:5601, not {text!r}")


def _in_full(source: str, info: ValidationInfo) -> str:
    """Check a source and spell it as KIND:WHERE."""
    source = source.strip()
    kind, _, where = (f"v4l2:{source}" if source.startswith("/dev/") else source).partition(":")
    kind, where = kind.lower(), where.strip()
    folder = (info.context or {}).get("folder") or Path()
    if kind in ("picamera2", "csi") and (where or "0").isdecimal():
        return f"{kind}:{int(where or 0)}"
    if kind == "v4l2" and where.isdecimal():
        return f"v4l2:/dev/video{where}"
    if kind in ("v4l2", "file") and where:
        return f"{kind}:{folder / expanded(Path(where))}"
    if kind == "gstreamer" and where:
        return f"gstreamer:{where}"
    if kind == "stream":
        return "stream:{}:{}".format(*loopback_address(where))
    raise ValueError(f"should be {SOURCE_FORMS}")


CameraSource = Annotated[str, AfterValidator(_in_full)]


class CameraSettings(Section):
    calibration: SettingsPath | None = None
    width: int | None = Field(None, ge=16, le=16384)  # by default the lens file's size, or else 1280x960
    height: int | None = Field(None, ge=16, le=16384)
    hfov_deg: float = Field(60.0, ge=0.1, lt=180)  # of the ideal lens that serves when there is no file
    mount_deg: tuple[Degrees, Degrees, Degrees] = (0.0, -90.0, 0.0)
    lever_arm_m: tuple[Arm, Arm, Arm] = (0.0, 0.0, 0.0)  # forward, right, down from the reported position
    gimbal: bool = False  # the gimbal's reported attitude then takes the place of mount_deg

    source: CameraSource = "picamera2:0"
    fps: float = Field(30.0, ge=0.1, le=240)
    frame_deadline_s: float = Field(1.0, ge=0.05, le=120)  # never less than three frames
    drop_repeats: bool = True  # a picture identical to the last means a frozen camera
    exposure_s: float | None = Field(None, ge=1e-5, le=1)  # automatic by default
    readout_s: float | None = Field(None, ge=0, le=0.2)  # by default 0, or a Pi sensor mode's own
    sensor_mode: tuple[PositiveInt, PositiveInt] | None = None  # Pi: by default the one with the widest view
    focus_m: float | None = Field(None, ge=0.05)  # Pi with a focus motor: infinity by default
    pixel_format: str = Field("MJPG", pattern=r"^[A-Za-z0-9 ]{4}$")  # V4L2
    loop_file: bool = False

    @model_validator(mode="after")
    def _size_is_whole(self) -> "CameraSettings":
        if (self.width is None) != (self.height is None):
            raise ValueError("width and height must be given together")
        return self
