import re
import subprocess
import sys
from pathlib import Path

from payload.studies.experiments import restart

UNIT = Path(__file__).resolve().parents[2] / "systemd" / "payload.service"


def test_the_study_waits_as_long_as_the_unit_does():
    assert (
        float(re.search(r"^RestartSec=(.*)$", UNIT.read_text(), re.MULTILINE)[1]) == restart.RESTART_DELAY_S
    )


def test_a_start_imports_no_library_that_a_landing_can_do_without():
    """Any one of them would take much of the time in which a restart must feed vision again."""
    heavy = {
        "casadi",
        "matplotlib",
        "nicegui",
        "onnxruntime",
        "rasterio",
        "rich",
        "scipy.linalg",
        "scipy.optimize",
    }
    script = "import sys, payload.runtime.service, payload.guidance.landing.mission; print(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
