"""The camera, its lens and how it is mounted."""

import ipaddress
from pathlib import Path
from typing import Annotated, Literal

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
    calibration: SettingsPath | None = Field(
        None, description="The lens file. Default: the stereo calibration's left lens, or else an ideal lens."
    )
    width: int | None = Field(
        None,
        ge=16,
        le=16384,
        description="Frame width in pixels. Give it together with `height`. Default: the lens file's, or "
        "1280.",
    )
    height: int | None = Field(
        None, ge=16, le=16384, description="Frame height in pixels. Default: the lens file's, or 960."
    )
    hfov_deg: float = Field(
        60.0,
        ge=0.1,
        lt=180,
        description="The ideal lens's horizontal field of view. Unused with a lens file.",
    )
    mount_deg: tuple[Degrees, Degrees, Degrees] = Field(
        (0.0, -90.0, 0.0),
        description="Roll, pitch and yaw from the body. Zeros look forward; the default looks down, with "
        "the nose at the top of the image.",
    )
    lever_arm_m: tuple[Arm, Arm, Arm] = Field(
        (0.0, 0.0, 0.0),
        description="The camera's offset forward, right and down from the point whose position the "
        "autopilot reports.",
    )
    gimbal: bool = Field(False, description="Use the gimbal's reported attitude instead of `mount_deg`.")

    source: CameraSource = Field(
        "picamera2:0",
        description="The camera: picamera2[:N], v4l2:DEVICE, csi[:N], gstreamer:PIPELINE, "
        "stream:127.0.0.1:PORT or file:PATH.",
    )
    fps: float = Field(30.0, ge=0.1, le=240, description="The frame rate to ask for.")
    frame_deadline_s: float = Field(
        1.0,
        ge=0.05,
        le=120,
        description="The camera is reopened after this long without a frame, or three frame times if that "
        "is longer. The first frame gets 10 s more.",
    )
    drop_repeats: bool = Field(
        True,
        description="Treat a picture identical to the last as a frozen camera. Blank pictures, streams and "
        "files are exempt.",
    )
    exposure_s: float | None = Field(
        None,
        ge=1e-5,
        le=1,
        description="A fixed exposure, for picamera2, v4l2 and csi. Sunshine needs about 0.0002. Default: "
        "automatic, up to `max_exposure_s`.",
    )
    readout_s: float | None = Field(
        None,
        ge=0,
        le=0.2,
        description="A rolling shutter's time from first row to last. Default: 0, or on a Pi the sensor "
        "mode's.",
    )
    sensor_mode: tuple[PositiveInt, PositiveInt] | None = Field(
        None,
        description="[width, height] of the sensor mode, for picamera2 and csi. Default on a Pi: the mode "
        "with the widest view.",
    )
    focus_m: float | None = Field(
        None, ge=0.05, description="The focus distance of a Pi camera with a focus motor. Default: infinity."
    )
    pixel_format: str = Field(
        "MJPG", pattern=r"^[A-Za-z0-9 ]{4}$", description="V4L2's four-letter format code, such as YUYV."
    )
    loop_file: bool = Field(False, description="Play a `file:` source again when it ends.")
    gimbal_angles: Literal["auto", "horizon", "servo", "body"] = Field(
        "auto",
        description="What the gimbal's roll and pitch are measured from: the `horizon`, or the airframe, "
        "with the roll axis outside the pitch axis (`servo`) or inside it (`body`). `auto` takes "
        "ArduPilot's MNT1_TYPE 1 for `servo`, and any other gimbal for `horizon`.",
    )
    gimbal_pointing: Literal["off", "fixed", "sweep"] = Field(
        "fixed",
        description="How the payload points a gimbal in a search: `fixed` at `mount_deg`, or with a `sweep` "
        "to each side. Either points it at the target in a watch. `off` leaves it to the operator.",
    )
    follow_zoom: bool | None = Field(
        None, description="Scale the lens by the zoom that the camera reports. Default: only on a gimbal."
    )
    optical_zoom: float | None = Field(
        None,
        gt=1,
        le=100,
        description="The camera's longest focal length over its shortest, for one that reports only a zoom "
        "level, as cameras behind ArduPilot do. Calibrate the lens at its widest.",
    )

    max_exposure_s: float | None = Field(
        None,
        ge=1e-4,
        le=1,
        description="The limit of automatic exposure, for picamera2 and csi. Default: what keeps motion blur "
        "to 1.5 pixels, from the lens, the vehicle's greatest speed and `search.height_m`.",
    )

    @property
    def follows_zoom(self) -> bool:
        return self.gimbal or self.optical_zoom is not None if self.follow_zoom is None else self.follow_zoom

    @model_validator(mode="after")
    def _size_is_whole(self) -> "CameraSettings":
        if (self.width is None) != (self.height is None):
            raise ValueError("width and height must be given together")
        return self
