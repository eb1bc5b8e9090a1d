"""`payload check` against real autopilots."""

import json

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.records.telemetry import Order
from tests.sitl import test_plane
from tests.sitl.ardupilot import ardupilot_only
from tests.sitl.test_copter import field_of_boxes

pytestmark = pytest.mark.timeout(900)

KEY = bytes(range(32))
FORGOTTEN = {
    "ardupilot": {"VISO_TYPE", "EK3_SRC2_POSXY", "EK3_SRC2_YAW"},
    "px4": {"EKF2_EV_QMIN", "COM_OBL_RC_ACT"},
}


def faults(field, cli, status):
    """The details of all that is not in order, by topic."""
    report = json.loads(cli("check", "--config", field.config, "--json", status=status).stdout)
    found = {topic: [] for topic in ("link", "rates", "clock", "parameters")}
    for check in report["checks"]:
        if check["verdict"] != "ok" and check["topic"] in found:
            found[check["topic"]].append(check["detail"])
    return found


@pytest.mark.parametrize("loaded", [True, False], ids=["loaded", "forgotten"])
def test_it_names_exactly_the_parameters_that_a_landing_lacks(airfield, autopilot, cli, loaded):
    field = field_of_boxes(airfield, 0)
    field.boot(*field.pilot_class.VISION_FILES * loaded)
    if autopilot == "px4" and not loaded:
        field.pilot.set_parameter("EKF2_EV_QMIN", 50)
        field.pilot.set_parameter("COM_OBL_RC_ACT", 0)
    field.power_cameras()
    found = faults(field, cli, status=0 if loaded else 1)
    assert found["link"] + found["rates"] + found["clock"] == []
    assert {detail.split()[0] for detail in found["parameters"]} == (
        set() if loaded else FORGOTTEN[autopilot]
    )


@ardupilot_only
def test_it_finds_every_parameter_that_a_plane_needs(airfield, cli):
    field = airfield(test_plane.SCENARIO, test_plane.SETTINGS | {"search": {}})
    field.boot()
    field.power_cameras()
    assert not any(faults(field, cli, status=0).values())


def test_it_says_whether_signed_orders_pass_through_the_autopilot(airfield, autopilot, cli):
    scenario = {
        "duration_s": 900,
        "aircraft": {"kind": "copter"},
        "camera": {"rate_hz": 5, "delivery_s": [0, 0]},
    }
    settings = {
        "camera": {"width": 320, "height": 240, "fps": 5},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "link": {"signing_key_file": "key"},
    }
    field = airfield(scenario, settings)
    (field.folder / "key").write_text(KEY.hex())
    field.boot()
    field.power_cameras()
    field.pilot.sign_with(KEY)
    damages = autopilot == "px4"
    link_faults = faults(field, cli, status=int(damages))["link"]
    assert [fault.split(":")[0] for fault in link_faults] == ["only bad signatures arrive"] * damages
    field.start_service().wait_ready()
    field.pilot.until(lambda: "link ok" in field.service.status, 30)
    assert (field.pilot.answer_to(Order.ABORT) == mav.MAV_RESULT_DENIED) == damages
