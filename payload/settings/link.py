"""The MAVLink connection."""

import re
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, field_validator, model_validator

from payload.errors import InputError
from payload.settings.section import Section, SettingsPath

MIN_BAUD, MAX_BAUD = 9600, 12_000_000
URL_FORMS = (
    "udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT, tcpin:HOST:PORT, /dev/DEVICE[,BAUD] or COM3[,BAUD]"
)

_NETWORK = re.compile(r"(udp|udpin|udpout|tcp|tcpin):(?://)?(\[[0-9a-f:.]+\]|[\w.-]+):(\d{1,5})", re.I | re.A)
_SERIAL = re.compile(
    r"(?:serial:(?://)?)?(/[^,\x00]+?|(?:\\\\\.\\)?COM\d{1,3})(?:(?:,\s*|:(?=\d{4}))(\d{1,9}))?", re.I | re.A
)


@dataclass(frozen=True, slots=True)
class NetworkAddress:
    scheme: str  # udpin, udpout, tcp or tcpin
    host: str
    port: int


@dataclass(frozen=True, slots=True)
class SerialAddress:
    device: str
    baud: int | None


def parse_url(url: str) -> NetworkAddress | SerialAddress:
    if match := _NETWORK.fullmatch(url.strip()):
        scheme, host, port = match[1].lower(), match[2].strip("[]"), int(match[3])
        if not 1 <= port <= 65535:
            raise InputError(f"the port must be from 1 to 65535, not {port}")
        if not all(1 <= len(label) <= 63 for label in host.removesuffix(".").split(".")):
            raise InputError(f"{host} is not a host name or address")
        return NetworkAddress("udpin" if scheme == "udp" else scheme, host, port)
    if match := _SERIAL.fullmatch(url.strip()):
        baud = int(match[2]) if match[2] else None
        if baud is not None and not MIN_BAUD <= baud <= MAX_BAUD:
            raise InputError(f"the baud rate must be from {MIN_BAUD} to {MAX_BAUD}, not {baud}")
        return SerialAddress(match[1], baud)
    raise InputError(f"a connection is written as {URL_FORMS}")


class LinkSettings(Section):
    url: str = Field(
        "udpin:127.0.0.1:14540",
        description=f"{URL_FORMS}.",
    )
    baud: int = Field(
        115_200, ge=MIN_BAUD, le=MAX_BAUD, description="A serial port's rate, unless `url` gives one."
    )
    system_id: int | None = Field(
        None,
        ge=1,
        le=255,
        description="The aircraft's system id. Set it when several share the link. Default: the first "
        "aircraft heard.",
    )
    signing_key_file: SettingsPath | None = Field(
        None, description="A file with the MAVLink 2 signing key. Default: no signing."
    )
    stamped_orders_only: bool = Field(
        False,
        description="Deny orders that do not say when they were given, except pause and abort. The monitor's "
        "orders say so.",
    )

    camera_component: Literal[0, 100, 101, 102, 103, 104, 105] = Field(
        105,
        description="The component id under which ground stations find the camera, or 0 for none. It moves "
        "to a free id if a real camera has this one. ArduPilot's CAM1_TYPE 6 triggers 100.",
    )

    attitude_hz: float = Field(
        30.0,
        ge=2,
        le=200,
        description="The rate to request for the aircraft's and the gimbal's attitude. ArduPlane usually "
        "refuses more than 40.",
    )
    position_hz: float = Field(
        10.0, ge=1, le=100, description="The rate to request for global and local position."
    )
    range_hz: float = Field(10.0, ge=1, le=100, description="The rate to request for the rangefinder.")
    timesync_hz: float = Field(4.0, ge=0.2, le=20, description="How often to send TIMESYNC.")
    vision_hz: float = Field(
        15.0,
        ge=5,
        le=40,
        description="The highest rate of vision positions and landing targets. ArduPilot also copies them "
        "to the radio.",
    )

    report_bytes_per_s: int = Field(
        300,
        ge=20,
        le=100_000,
        description="The budget for target reports. It comes out of `downlink.bytes_per_s`, and is capped "
        "at a third of that.",
    )
    peer_bytes_per_s: int = Field(
        1000, ge=50, le=1_000_000, description="The budget for sharing a search with other aircraft."
    )
    texts_per_s: float = Field(
        2.0,
        ge=0.1,
        le=20,
        description="The budget for status texts, in chunks of 50 characters, after a burst of 6.",
    )

    gps_source_set: Literal[1, 2, 3] = Field(1, description="ArduPilot's EK3_SRCn set that uses GPS.")
    vision_source_set: Literal[1, 2, 3] = Field(2, description="ArduPilot's EK3_SRCn set that uses vision.")
    px4_ev_ctrl: int = Field(
        1, ge=1, le=15, description="PX4's EKF2_EV_CTRL while on vision. It is 0 otherwise."
    )
    px4_gps_ctrl: int | None = Field(
        None,
        ge=1,
        le=15,
        description="If set, PX4's EKF2_GPS_CTRL is 0 while on vision and this value afterwards.",
    )

    mission_folder: SettingsPath | None = Field(
        None,
        description="Where a mission is saved before an upload replaces it. Default: "
        "~/.local/state/payload/missions, or under systemd /var/lib/payload/missions.",
    )

    @field_validator("url")
    @classmethod
    def _url_is_known(cls, url: str) -> str:
        parse_url(url)
        return url

    @model_validator(mode="after")
    def _source_sets_differ(self) -> "LinkSettings":
        if self.gps_source_set == self.vision_source_set:
            raise ValueError("gps_source_set and vision_source_set are the same; change one")
        return self
