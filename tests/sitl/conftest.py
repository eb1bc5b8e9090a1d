import contextlib
import os
from pathlib import Path

import pytest

from tests.sitl.airfield import Airfield
from tests.sitl.ardupilot import ArduPilotPilot
from tests.sitl.px4 import Px4Pilot

PILOTS = {"ardupilot": ArduPilotPilot, "px4": Px4Pilot}


@pytest.fixture(params=PILOTS)
def autopilot(request):
    """A flight for one autopilot alone parametrises this itself."""
    return request.param


@pytest.fixture
def airfield(autopilot, tmp_path):
    """Makes an Airfield from a scenario's and the settings' tables, and clears it away afterwards."""
    pilot = PILOTS[autopilot]
    if not (binaries := os.environ.get(pilot.VARIABLE)):
        pytest.skip(f"needs {pilot.VARIABLE}, the folder with {' and '.join(pilot.PROGRAMS)}")
    binaries = Path(binaries).expanduser().resolve()
    for name in pilot.PROGRAMS:
        if not os.access(binaries / name, os.X_OK):
            pytest.fail(f"{pilot.VARIABLE} is {binaries}, which has no program {name}", pytrace=False)
    with contextlib.ExitStack() as fields:
        yield lambda *tables: fields.enter_context(
            contextlib.closing(Airfield(pilot, binaries, tmp_path, *tables))
        )


@pytest.fixture
def tell(request, capsys):
    """Prints a flight's figures, whether or not it goes on to pass."""

    def say(**figures):
        with capsys.disabled():
            print(
                f"\n{request.node.name}:", ", ".join(f"{name} {value:.2f}" for name, value in figures.items())
            )

    return say
