import re
import subprocess
import sys
from pathlib import Path

from payload.studies.experiments import restart

UNIT = Path(__file__).resolve().parents[2] / "systemd" / "payload.service"
COMMAND = "payload.cli.main", "payload.cli.commands.run"


def test_the_study_waits_as_long_as_the_unit_does():
    assert (
        float(re.search(r"^RestartSec=(.*)$", UNIT.read_text(), re.MULTILINE)[1]) == restart.RESTART_DELAY_S
    )


def imported_by(*modules):
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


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
        "scipy.ndimage",
        "scipy.optimize",
        "scipy.sparse",
        "scipy.spatial",
        "scipy.special",
        "scipy.stats",
        "payload.estimation.survey",
        "payload.runtime.preflight",
        "payload.runtime.replay",
    }
    missions = "payload.guidance.landing.mission", "payload.guidance.search.mission"
    assert not heavy & imported_by(*COMMAND, "payload.runtime.service", *missions)


def test_the_link_can_open_before_the_pipeline_is_imported():
    imported = imported_by(*COMMAND, "payload.adapters.mavlink.link")
    assert not imported & {"payload.pipeline", "payload.stages", "payload.vision", "mcap"}
