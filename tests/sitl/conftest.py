import contextlib
import os
from pathlib import Path

import pytest

from tests.sitl.airfield import Airfield


@pytest.fixture
def airfield(tmp_path):
    """Makes an Airfield from a scenario's and the settings' tables, and clears it away afterwards."""
    if not (binaries := os.environ.get("ARDUPILOT_SITL")):
        pytest.skip("needs ARDUPILOT_SITL, the folder with ArduPilot's arducopter and arduplane")
    binaries = Path(binaries).expanduser().resolve()
    for name in ("arducopter", "arduplane"):
        if not os.access(binaries / name, os.X_OK):
            pytest.fail(f"ARDUPILOT_SITL is {binaries}, which has no program {name}", pytrace=False)
    with contextlib.ExitStack() as fields:
        yield lambda *tables: fields.enter_context(contextlib.closing(Airfield(binaries, tmp_path, *tables)))


@pytest.fixture
def tell(request, capsys):
    """Prints a flight's figures, whether or not it goes on to pass."""

    def say(**figures):
        with capsys.disabled():
            print(
                f"\n{request.node.name}:", ", ".join(f"{name} {value:.2f}" for name, value in figures.items())
            )

    return say
