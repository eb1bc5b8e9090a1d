"""How the service is doing, as one record for the log, the ground station and `systemctl status`."""

from dataclasses import dataclass
from enum import Enum, IntEnum


class Part(Enum):
    """The value is the part's bit in the number that the ground station gets."""

    CAMERA = 1
    LINK = 2
    CLOCK = 4
    POSITION = 8
    LOOP = 16
    LOG = 32
    COMPUTER = 64
    WORKERS = 128


class Shed(IntEnum):
    """What is given up under overload. Each includes those before it. The landing tracker is never shed."""

    NOTHING = 0
    RECORDING = 1  # and the tracking of ground features
    SOME_DETECTION = 2
    MOST_DETECTION = 3


@dataclass(frozen=True, slots=True)
class Problem:
    part: Part
    text: str  # keeps its wording while the problem lasts
    detail: str = ""  # may change

    def __str__(self) -> str:
        return f"{self.part.name.lower()}: {self.text}" + (f" ({self.detail})" if self.detail else "")


@dataclass(frozen=True, slots=True)
class Health:
    """Rates and the slowest step are since the last record, and counts since the start. None is not known."""

    now_s: float
    problems: tuple[Problem, ...] = ()
    loop_hz: float = 0.0
    slowest_step_s: float = 0.0
    steps: int = 0
    missed_deadlines: int = 0
    shed: Shed = Shed.NOTHING
    camera_fps: float = 0.0
    frame_age_s: float | None = None  # of the newest frame, when the loop took it
    link_connected: bool = False
    rates_hz: tuple[tuple[str, float], ...] = ()  # by MAVLink message
    clock_synchronised: bool = False
    data_age_s: float | None = None  # of the aircraft's attitude and position
    disk_free_mb: float | None = None
    memory_mb: float | None = None
    temperature_c: float | None = None
    throttled: bool = False
    confirmed_targets: int = 0
    counts: tuple[tuple[str, int], ...] = ()  # of everything dropped, refused or restarted
