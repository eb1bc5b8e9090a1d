"""A flight that has been flown, as the steps that the pipeline would be given."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from payload.adapters.flight_log.layout import LoggedAdjustment, Picture
from payload.adapters.mavlink.link import RawPacket
from payload.pipeline import Assets
from payload.records.frame import Frame
from payload.records.telemetry import Telemetry
from payload.settings import Settings


@dataclass(frozen=True, slots=True)
class ReplayStep:
    now_s: float
    progress: float  # from 0 to 1
    frame: Frame | None = None
    telemetry: Sequence[Telemetry] = ()
    packets: Sequence[RawPacket] = ()
    pictures: Sequence[tuple[str, Picture]] = ()  # carried over to the new log
    final: bool = False


@dataclass(frozen=True, slots=True)
class Recording:
    settings: Settings
    assets: Assets
    utc_offset_s: float | None
    steps: Iterable[ReplayStep]
    is_log: bool = False  # a payload log, whose targets a replay reproduces unless it is told otherwise
    adjustment: LoggedAdjustment | None = None  # in a log that an earlier replay left
    warnings: Sequence[str] = ()  # given while it was opened, such as of skipped photos
