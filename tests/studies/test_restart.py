import re
from pathlib import Path

from payload.studies.experiments import restart

UNIT = Path(__file__).resolve().parents[2] / "systemd" / "payload.service"


def test_the_study_waits_as_long_as_the_unit_does():
    assert (
        float(re.search(r"^RestartSec=(.*)$", UNIT.read_text(), re.MULTILINE)[1]) == restart.RESTART_DELAY_S
    )
