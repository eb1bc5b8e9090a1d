"""The parameter files that are shipped for PX4."""

from pathlib import Path

import pytest

from payload.adapters.mavlink.px4_plane import NPFG_DAMPING, NPFG_PERIOD_S
from payload.records.telemetry import Autopilot, Heartbeat
from payload.runtime.preflight.findings import CheckVerdict
from payload.runtime.preflight.parameters import check_parameters
from payload.runtime.preflight.rules import rules_for
from payload.settings import Settings

FOLDER = Path(__file__).parents[3] / "config" / "autopilot"
TYPES = {"6": int, "9": float}  # PX4 refuses a value of any other type than the parameter's own


def read(kind):
    lines = (FOLDER / f"px4-{kind}.params").read_text().splitlines()
    rows = [line.split("\t") for line in lines if not line.startswith("#")]
    return {name: TYPES[number](value) for _, _, name, value, number in rows}


@pytest.mark.parametrize("kind", ["copter", "plane"])
def test_they_pass_the_rules(kind):
    settings = Settings(guidance={"enabled": True}, vehicle={"kind": kind})
    rules = rules_for(settings, True, Heartbeat(0.0, Autopilot.PX4, kind == "plane", "LOITER", False))
    assert [finding.verdict for finding in check_parameters(rules, read(kind))] == [CheckVerdict.OK]


def test_the_planes_guidance_is_what_its_setpoints_are_placed_for():
    assert (read("plane")["NPFG_PERIOD"], read("plane")["NPFG_DAMPING"]) == (NPFG_PERIOD_S, NPFG_DAMPING)
