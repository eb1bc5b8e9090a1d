"""What the stages are given: the assets once, and a `StepInput` at every step."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from payload.geometry.area import Area
from payload.geometry.lens import Lens, StereoRig
from payload.geometry.terrain import Terrain
from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.records.telemetry import Telemetry
from payload.vision import ColourClassifier

OnError = Callable[[Exception], None]


@dataclass(frozen=True, slots=True, eq=False)
class Assets:
    """What the files named in the settings hold."""

    lens: Lens
    terrain: Terrain | None = None
    rig: StereoRig | None = None
    classifier: ColourClassifier | None = None
    fence: Array | None = None  # corners as rows of latitude and longitude
    search_area: Area | None = None
    keep_out: tuple[Array, ...] = ()  # the zones in the fence's file, each a ring like the fence
    thermal_lens: Lens | None = None  # of a thermal camera beside the main one


@dataclass(frozen=True, slots=True, eq=False)
class StepInput:
    now_s: float
    frame: Frame | None
    telemetry: Sequence[Telemetry]  # received since the last step
    detect: bool = True  # without it the frame goes only to the tasks
    flight_over: bool = False  # the last step: use what still waits, and end any task


@contextlib.contextmanager
def surviving(on_error: OnError | None) -> Iterator[None]:
    """Hand an error to `on_error` and carry on after the block. Without one, it is raised."""
    try:
        yield
    except Exception as error:
        if on_error is None:
            raise
        on_error(error)
