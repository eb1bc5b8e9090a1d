"""Live video, and how late a ground station shows it."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from payload.settings.section import AnyCase, Section

USUAL_PORT = 5600  # where QGroundControl and Mission Planner listen
MAX_ADDRESSES = 4


def split_address(text: str) -> tuple[str, int]:
    """Read IP[:PORT]. A host name would need a lookup, which can stall or fail in the field."""
    host, colon, port = text.strip().lower().removeprefix("udp://").partition(":")
    try:
        address = ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host)
        number = int(port) if colon else USUAL_PORT
    except ValueError:
        number = 0
    if not 1 <= number <= 65535:
        raise ValueError(f"should be an IPv4 address and a port, such as 192.168.1.5:5600, not {text!r}")
    return str(address), number


def _destination(text: str) -> str:
    host, port = split_address(text)
    if host == "0.0.0.0":
        raise ValueError("should be the address of the computer that shows the video, not 0.0.0.0")
    return f"{host}:{port}"


Destinations = Annotated[
    tuple[Annotated[str, AfterValidator(_destination)], ...],
    BeforeValidator(lambda value: ((value,) if value.strip() else ()) if isinstance(value, str) else value),
    AfterValidator(lambda addresses: tuple(dict.fromkeys(addresses))),
]


class VideoSettings(Section):
    address: Destinations = Field(
        (),
        max_length=MAX_ADDRESSES,
        description="Where to send H.264 over RTP, as IP:PORT or a list of up to four. Ground stations are "
        "told the first one's port. Default: no video.",
    )
    width: int = Field(
        640, ge=160, le=1920, description="The video's width in pixels. A narrower frame is not enlarged."
    )
    fps: float = Field(15.0, ge=1, le=60, description="The video's highest frame rate.")
    bitrate_kbit_s: int = Field(1500, ge=100, le=20_000, description="The rate to each address.")
    encoder: Annotated[Literal["auto", "jetson", "v4l2", "x264"], AnyCase] = Field(
        "auto", description="`auto` takes the first that works of Jetson's, V4L2's (a Pi 4) and x264."
    )
    marks: bool = Field(True, description="Ring and name the finds in the video and in snapshots.")
    delay_s: float = Field(
        0.3,
        ge=0,
        le=3,
        description="From an exposure until a ground station's tap on that picture reaches the payload. "
        "The monitor names the frame, so its taps do not use this.",
    )
    delay_sigma_s: float = Field(
        0.1, ge=0, le=2, description="The uncertainty of `delay_s`. It widens the ellipse of such a tap."
    )
