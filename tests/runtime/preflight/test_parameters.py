"""The rules, against the autopilots' own defaults and against the simulator."""

import struct
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.mavlink.framing import Framer
from payload.adapters.mavlink.parameters import ParameterReader
from payload.records.telemetry import Autopilot, Heartbeat
from payload.runtime.preflight.findings import CheckVerdict
from payload.runtime.preflight.parameters import check_parameters
from payload.runtime.preflight.rules import rules_for
from payload.settings import Settings
from payload.sim.aircraft.vehicle import SimVehicle
from payload.sim.scenario import Scenario
from tests.adapters.mavlink.peer import pack

SHIPPED = Path(__file__).resolve().parents[3] / "config" / "autopilot"

# As the firmware leaves them.
ARDUCOPTER = {"AHRS_EKF_TYPE": 3, "VISO_TYPE": 0, "VISO_DELAY_MS": 10, "EK3_SRC_OPTIONS": 0, "PLND_TYPE": 0}
ARDUCOPTER |= {"EK3_SRC2_POSXY": 0, "EK3_SRC2_VELXY": 0, "EK3_SRC2_POSZ": 1, "EK3_SRC2_YAW": 0}
ARDUCOPTER |= {"EK3_SRC1_POSXY": 3, "FS_EKF_ACTION": 1, "GUID_TIMEOUT": 3, "PLND_ENABLED": 0}
ARDUCOPTER |= {"FLTMODE_CH": 5, "RC5_OPTION": 0}
PX4 = {"MAV_0_FORWARD": 1, "MAV_1_FORWARD": 1, "MAV_FWDEXTSP": 1, "COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 5}
PX4 |= {"EKF2_EV_CTRL": 0, "EKF2_GPS_CTRL": 7}


def rules(autopilot, kind, channel=None, **tables):
    settings = Settings(guidance={"enabled": True, "rc_channel": channel}, vehicle={"kind": kind}, **tables)
    return rules_for(settings, True, Heartbeat(0.0, Autopilot(autopilot), kind == "plane", "LOITER", False))


def faults(rules, values):
    found = [finding for finding in check_parameters(rules, values) if finding.verdict is not CheckVerdict.OK]
    assert all(finding.fix for finding in found)
    return {rule.name: f.verdict.value for f in found for rule in rules if rule.name in f.detail}


def test_a_new_arducopter_is_not_ready_to_land_on_vision():
    assert faults(rules("ardupilot", "copter", channel=5), ARDUCOPTER) == {
        **dict.fromkeys(["FLTMODE_CH", "VISO_TYPE", "EK3_SRC2_POSXY", "EK3_SRC2_YAW"], "fail"),
    }


def test_both_needs_what_vision_needs_and_would_like_precision_landing():
    assert faults(rules("ardupilot", "copter", approach={"navigation": "both"}), ARDUCOPTER) == {
        **dict.fromkeys(["VISO_TYPE", "EK3_SRC2_POSXY", "EK3_SRC2_YAW"], "fail"),
        **dict.fromkeys(["PLND_ENABLED", "PLND_TYPE"], "warning"),
    }


def test_precision_landing_that_waits_for_a_target_warns():
    values = ARDUCOPTER | {"PLND_ENABLED": 1, "PLND_TYPE": 1, "PLND_STRICT": 1}
    by_target = rules("ardupilot", "copter", approach={"navigation": "landing_target"})
    assert faults(by_target, values) == {"PLND_STRICT": "warning"}


@pytest.mark.parametrize(
    ("navigation", "files"),
    [("landing_target", ["arducopter"]), ("both", ["arducopter", "arducopter-vision"])],
)
def test_the_shipped_files_make_a_new_arducopter_ready(navigation, files):
    lines = [line for name in files for line in (SHIPPED / f"{name}.param").read_text().splitlines()]
    pairs = [line.split(",") for line in lines if line and not line.startswith("#")]
    values = ARDUCOPTER | {name: float(value) for name, value in pairs}
    assert not faults(rules("ardupilot", "copter", approach={"navigation": navigation}), values)


def test_landing_by_target_needs_only_precision_landing():
    by_target = rules("ardupilot", "copter", approach={"navigation": "landing_target"})
    assert faults(by_target, ARDUCOPTER) == {"PLND_ENABLED": "fail", "PLND_TYPE": "fail"}


def test_an_observer_asks_nothing_of_ardupilot():
    beat = Heartbeat(0.0, Autopilot.ARDUPILOT, True, "AUTO", True)
    (finding,) = check_parameters(rules_for(Settings(), False, beat), {})
    assert finding.verdict is CheckVerdict.OK


def test_a_planes_limits_must_hold_the_settings_and_a_renamed_one_only_warns():
    values = {"AIRSPEED_MIN": 14, "AIRSPEED_MAX": 19.99999}
    assert faults(rules("ardupilot", "plane"), values) == {
        "AIRSPEED_MIN": "fail",
        "ROLL_LIMIT_DEG": "warning",
    }


@pytest.mark.parametrize(
    ("name", "value", "verdict"),
    [
        ("COM_OBL_RC_ACT", 7, "fail"),
        ("COM_OBL_RC_ACT", -1, "fail"),
        ("COM_OBL_RC_ACT", 0, "warning"),
        ("COM_OF_LOSS_T", 15, "fail"),
        ("COM_OF_LOSS_T", 0, "warning"),
        ("EKF2_GPS_CTRL", 0, "fail"),
        ("MAV_1_FORWARD", 0, "warning"),
        ("MAV_HB_FORW_EN", 0, "warning"),
        ("EKF2_EV_QMIN", 1, "fail"),
        ("EKF2_EV_NOISE_MD", 1, "fail"),
        ("EKF2_HGT_REF", 0, "warning"),
        ("EKF2_RNG_CTRL", 0, "warning"),
        ("MPC_LAND_CRWL", 0.3, "warning"),
        ("EKF2_EV_DELAY", 175, "warning"),
        ("EKF2_EV_POS_Z", -0.1, "warning"),
    ],
)
def test_px4(name, value, verdict):
    assert faults(rules("px4", "copter"), PX4 | {name: value}) == {name: verdict}


def test_a_px4_plane_must_fly_and_bank_as_the_payload_expects():
    values = PX4 | {"FW_R_LIM": 35, "FW_AIRSPD_TRIM": 22, "NPFG_PERIOD": 15, "NPFG_DAMPING": 0.75}
    assert faults(rules("px4", "plane"), values) == {"FW_AIRSPD_TRIM": "fail", "NPFG_PERIOD": "warning"}


def test_silence_is_one_failure():
    (finding,) = check_parameters(rules("ardupilot", "copter"), {})
    assert finding.verdict is CheckVerdict.FAIL and "answers no request" in finding.detail


@pytest.mark.parametrize("kind", ["plane", "copter"])
@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_the_simulator_passes_over_a_lossy_link(autopilot, kind):
    aircraft = {"kind": kind, "autopilot": autopilot, "mode": "loiter"}
    vehicle, framer = SimVehicle(Scenario(aircraft=aircraft, link={"loss": 0.15}), lambda *_: 0.0), Framer()
    wanted = rules(autopilot, kind, channel=7)
    reader = ParameterReader([rule.name for rule in wanted], Autopilot(autopilot))
    for now_s in (step / 50 for step in range(250)):
        for ask in reader.poll((1, 1), now_s):
            vehicle.uplink.send(pack(ask, 1, 192), now_s)
        vehicle.advance(now_s)
        for packet in framer.feed(b"".join(data for _, data in vehicle.downlink.arrivals(now_s))):
            reader.on_packet(packet)
    assert reader.values and faults(wanted, reader.values) == {}


@pytest.mark.parametrize("value", [0, 7, -1, 0x7F800001])
def test_px4s_integers_are_read_from_their_bytes(value):
    raw = pack(mav.MAVLink_param_value_message(b"SIXTEEN_LETTERS_", 0.0, mav.MAV_PARAM_TYPE_INT32, 1, 0))
    (packet,) = Framer().feed(raw)
    reader = ParameterReader(["SIXTEEN_LETTERS_"], Autopilot.PX4)
    reader.on_packet(packet._replace(payload=struct.pack("<i", value) + packet.payload[4:]))
    assert reader.values == {"SIXTEEN_LETTERS_": value}
    assert reader.poll((1, 1), 10.0) == []


@pytest.mark.parametrize(
    ("autopilot", "kind", "name", "good", "bad", "verdict"),
    [
        ("ardupilot", "plane", "FENCE_ACTION", 1, 6, "warning"),
        ("ardupilot", "copter", "FENCE_ACTION", 4, 0, "warning"),
        ("ardupilot", "plane", "FS_LONG_ACTN", 1, 0, "warning"),
        ("ardupilot", "plane", "THR_FAILSAFE", 1, 2, "warning"),
        ("ardupilot", "copter", "FS_THR_ENABLE", 1, 0, "warning"),
        ("ardupilot", "copter", "FS_OPTIONS", 16, 20, "warning"),
        ("ardupilot", "copter", "BATT_FS_LOW_ACT", 2, 0, "warning"),
        ("ardupilot", "plane", "BATT_MONITOR", 4, 3, "warning"),
        ("ardupilot", "plane", "Q_GUIDED_MODE", 0, 1, "fail"),
        ("px4", "copter", "GF_ACTION", 2, 1, "warning"),
        ("px4", "plane", "COM_LOW_BAT_ACT", 3, 0, "warning"),
        ("px4", "copter", "NAV_RCL_ACT", 2, 6, "warning"),
        ("px4", "copter", "COM_RCL_EXCEPT", 1, 4, "warning"),
    ],
)
def test_the_failsafes_must_act(autopilot, kind, name, good, bad, verdict):
    assert name not in faults(rules(autopilot, kind), {name: good})
    assert faults(rules(autopilot, kind), {name: bad})[name] == verdict
