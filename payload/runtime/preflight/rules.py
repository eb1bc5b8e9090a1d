"""What each feature needs of the autopilot's parameters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from payload.adapters.mavlink.px4_plane import NPFG_DAMPING, NPFG_PERIOD_S
from payload.records.telemetry import Autopilot, Heartbeat
from payload.runtime.preflight.findings import CheckVerdict
from payload.settings import Settings
from payload.settings.vehicle import VehicleSettings

FAIL, WARNING, OK = CheckVerdict.FAIL, CheckVerdict.WARNING, CheckVerdict.OK
ROUNDING = 1e-3  # of a value that travelled as a float32
LAST_RC_OPTION = 16
NO_ACTION = "the payload stops, and the aircraft only waits"
NO_RC_FAILSAFE = "the payload steers on when the pilot's radio is lost"


@dataclass(frozen=True, slots=True)
class Wanted:
    text: str
    accepts: Callable[[float], bool]


@dataclass(frozen=True, slots=True)
class Rule:
    name: str
    wanted: Wanted
    verdict: CheckVerdict  # if it is broken
    otherwise: str  # and what then happens
    if_missing: CheckVerdict = WARNING  # firmware renames parameters, and small boards leave features out


def _one_of(*values: int) -> Wanted:
    return Wanted(" or ".join(map(str, values)), lambda value: value in values)


def _at_most(limit: float) -> Wanted:
    return Wanted(f"{limit:g} or less", lambda value: value <= limit + ROUNDING)


def _at_least(limit: float) -> Wanted:
    return Wanted(f"{limit:g} or more", lambda value: value >= limit - ROUNDING)


def _about(wanted: float, tolerance: float) -> Wanted:
    return Wanted(f"{wanted:g}", lambda value: abs(value - wanted) <= tolerance)


def rules_for(settings: Settings, lands: bool, beat: Heartbeat) -> list[Rule]:
    lands = lands and not beat.is_plane
    if beat.autopilot is Autopilot.PX4:
        return list(_px4(settings, lands, beat.is_plane))
    if beat.autopilot is Autopilot.ARDUPILOT:
        failsafes = _ardupilot_failsafes(beat.is_plane) if settings.guidance.enabled else ()
        return [*_ardupilot(settings, lands, beat.is_plane), *failsafes]
    return []


def _ardupilot(settings: Settings, lands: bool, is_plane: bool) -> Iterator[Rule]:
    if settings.camera.gimbal:
        yield Rule("MNT1_TYPE", Wanted("the gimbal's type", bool), WARNING, "the autopilot knows no gimbal")
    if not settings.guidance.enabled:
        return
    if channel := settings.guidance.rc_channel:
        another = Wanted("another channel, or change guidance.rc_channel", lambda value: value != channel)
        yield Rule("FLTMODE_CH", another, FAIL, "the payload's switch also changes the flight mode")
        if channel <= LAST_RC_OPTION:
            yield Rule(f"RC{channel}_OPTION", _one_of(0), WARNING, "the payload's switch has a second job")
    if is_plane:
        vehicle = settings.vehicle
        refused = "it refuses airspeeds that [vehicle] allows"
        yield Rule("AIRSPEED_MIN", _or_vehicle(_at_most(vehicle.min_airspeed_m_s)), FAIL, refused)
        yield Rule("AIRSPEED_MAX", _or_vehicle(_at_least(vehicle.max_airspeed_m_s)), FAIL, refused)
        bank = _or_vehicle(_at_least(vehicle.max_bank_deg))
        yield Rule("ROLL_LIMIT_DEG", bank, WARNING, "turns are wider than the payload plans")
        return
    yield Rule("GUID_TIMEOUT", _at_most(3), FAIL, "the aircraft flies on for that long if the payload dies")
    if not lands:
        return
    approach = settings.approach
    if approach.feeds_vision:
        yield from _ardupilot_vision(settings.link.gps_source_set, settings.link.vision_source_set)
    if approach.sends_landing_target:
        verdict = WARNING if approach.feeds_vision else FAIL
        ignored = "the touchdown does not follow the landing target"
        yield Rule("PLND_ENABLED", _one_of(1), verdict, ignored, if_missing=verdict)
        yield Rule("PLND_TYPE", _one_of(1), verdict, ignored)
    waits = "with no landing target in sight, LAND hovers or climbs to try again"
    yield Rule("PLND_STRICT", _one_of(0), WARNING, waits, if_missing=OK)


def _failsafe(name: str, wanted: Wanted, otherwise: str) -> Rule:
    """Not every firmware has each of these."""
    return Rule(name, wanted, WARNING, otherwise, if_missing=OK)


def _without_bit(bit: int) -> Wanted:
    return Wanted(f"a value without bit {bit}", lambda value: not int(value) >> bit & 1)


def _ardupilot_failsafes(is_plane: bool) -> Iterator[Rule]:
    """The payload stops at every failsafe, so one that takes no action leaves nobody flying."""
    returns = Wanted("1 (RTL)", bool)
    yield _failsafe("FENCE_ACTION", returns, f"at a fence breach {NO_ACTION}")
    level = Wanted("a monitor that measures current, such as 4", lambda value: value not in (0, 3))
    yield _failsafe("BATT_MONITOR", level, "the payload cannot keep a reserve for the way home")
    battery = Wanted("1 (RTL)" if is_plane else "2 (RTL)", bool)
    yield _failsafe("BATT_FS_LOW_ACT", battery, f"on a low battery {NO_ACTION}")
    if not is_plane:
        yield _failsafe("FS_THR_ENABLE", returns, NO_RC_FAILSAFE)
        yield _failsafe("FS_OPTIONS", _without_bit(2), f"when the radio is lost {NO_ACTION}")
        return
    leaves_guided = Wanted(returns.text, lambda value: value not in (6, 7))
    late = (
        "the return stays in GUIDED, so it can begin 3 s late and the payload's last request can replace it"
    )
    yield _failsafe("FENCE_ACTION", leaves_guided, late)
    yield _failsafe("THR_FAILSAFE", _one_of(1), NO_RC_FAILSAFE)
    yield _failsafe("FS_LONG_ACTN", returns, f"when the radio is lost {NO_ACTION}")
    yield Rule(
        "Q_GUIDED_MODE", _one_of(0), FAIL, "it hovers at the payload's points, which stops the task", OK
    )


def _px4_failsafes() -> Iterator[Rule]:
    acts = Wanted("2 (hold) or 3 (return)", lambda value: value > 1)
    yield _failsafe("GF_ACTION", acts, "the payload steers on through the autopilot's fence")
    yield _failsafe("COM_LOW_BAT_ACT", Wanted("3 (return)", bool), "it does not return on a low battery")
    survives = Wanted("1 (hold), 2 (return) or 3 (land)", lambda value: 1 <= value <= 3)
    yield _failsafe("NAV_RCL_ACT", survives, "when the radio is lost, it stops the motors or does nothing")
    yield _failsafe("COM_RCL_EXCEPT", _without_bit(2), NO_RC_FAILSAFE)


def _or_vehicle(wanted: Wanted) -> Wanted:
    """These limits are the airframe's, so it is usually the settings that should give way."""
    return replace(wanted, text=f"{wanted.text} only if the airframe allows; else narrow [vehicle] to it")


def _ardupilot_vision(gps_set: int, vision_set: int) -> Iterator[Rule]:
    ignored, vision = "vision positions are ignored", f"EK3_SRC{vision_set}"
    yield Rule("AHRS_EKF_TYPE", _one_of(3), FAIL, "only EKF3 can change its source in flight")
    yield Rule("VISO_TYPE", _one_of(1), FAIL, ignored, if_missing=FAIL)
    yield Rule("VISO_DELAY_MS", _at_most(30), WARNING, "positions, which are sent up to date, count as old")
    yield Rule(f"{vision}_POSXY", _one_of(6), FAIL, ignored, if_missing=FAIL)
    yield Rule(f"{vision}_VELXY", _one_of(0, 5), WARNING, "it awaits a velocity that vision does not give")
    yield Rule(f"{vision}_POSZ", _one_of(1, 2), FAIL, "on vision it has no height that outlasts GPS")
    yield Rule(f"{vision}_YAW", _one_of(1, 2, 3), FAIL, "on vision it has no heading")
    yield Rule(f"EK3_SRC{gps_set}_POSXY", _one_of(3), FAIL, "the return to GPS selects something else")
    yield Rule(
        "EK3_SRC_OPTIONS", _without_bit(0), WARNING, "a failing GPS's velocity is still used on vision"
    )
    yield Rule("FS_EKF_ACTION", _one_of(1, 2, 3), FAIL, "nothing happens if the payload dies on vision")


def _px4(settings: Settings, lands: bool, is_plane: bool) -> Iterator[Rule]:
    forwards = Wanted("1 if that instance serves the radio or the payload", bool)
    for name in ("MAV_0_FORWARD", "MAV_1_FORWARD"):
        yield Rule(name, forwards, WARNING, "orders and finds do not pass that port", if_missing=OK)
    yield Rule("MAV_HB_FORW_EN", _one_of(1), WARNING, "ground stations do not see the payload", OK)
    if not settings.guidance.enabled:
        return
    yield from _px4_failsafes()
    yield Rule("MAV_FWDEXTSP", _one_of(1), FAIL, "setpoints are ignored", if_missing=OK)
    yield Rule("COM_OF_LOSS_T", _at_most(3), FAIL, "the aircraft flies on for that long if the payload dies")
    yield Rule("COM_OF_LOSS_T", _at_least(0.5), WARNING, "one late setpoint sets the failsafe off")
    automatic = "3 (return), 4 (land) or 5 (hold)"
    survives = Wanted(automatic, lambda value: 0 <= value <= 5)
    yield Rule("COM_OBL_RC_ACT", survives, FAIL, "if the payload dies, it stops the motors or does nothing")
    unattended = Wanted(automatic, lambda value: value not in (0, 1, 2))
    yield Rule("COM_OBL_RC_ACT", unattended, WARNING, "if the payload dies, the pilot must fly at once")
    if is_plane:
        yield from _px4_plane(settings.vehicle)
    if lands and settings.approach.feeds_vision:
        yield from _px4_vision(settings.link.px4_gps_ctrl)


def _px4_plane(vehicle: VehicleSettings) -> Iterator[Rule]:
    yield Rule("FW_R_LIM", _at_most(vehicle.max_bank_deg), WARNING, "it may bank beyond vehicle.max_bank_deg")
    slow = Wanted("vehicle.max_airspeed_m_s or less", _at_most(vehicle.max_airspeed_m_s).accepts)
    yield Rule("FW_AIRSPD_TRIM", slow, FAIL, "its turns are wider than the payload allows for", OK)
    for name, usual in (("NPFG_PERIOD", NPFG_PERIOD_S), ("NPFG_DAMPING", NPFG_DAMPING)):
        yield Rule(name, _about(usual, usual / 10), WARNING, "it does not bank as the payload asks", OK)


def _px4_vision(gps_ctrl: int | None) -> Iterator[Rule]:
    yield Rule("EKF2_EV_CTRL", _one_of(0), WARNING, "vision is used before it is asked for", FAIL)
    on = Wanted(str(gps_ctrl or 7), lambda value: bool(int(value) & 1))
    yield Rule("EKF2_GPS_CTRL", on, FAIL, "GPS is off, as after a landing that was cut short")
    if gps_ctrl:
        yield Rule("EKF2_GPS_CTRL", _one_of(gps_ctrl), WARNING, "a landing leaves it at link.px4_gps_ctrl")
    yield Rule("EKF2_EV_QMIN", _one_of(0), FAIL, "vision positions are ignored", OK)
    rings = "it ignores the deviation that comes with a position, and its tilt rings at height"
    yield Rule("EKF2_EV_NOISE_MD", _one_of(0), FAIL, rings, OK)
    lingers = "without GPS it misjudges its sink rate, and may linger too low for vision and tip over"
    yield Rule("EKF2_HGT_REF", _one_of(2), WARNING, lingers, OK)
    yield Rule("EKF2_RNG_CTRL", _one_of(1), WARNING, lingers, OK)
    yield Rule("MPC_LAND_CRWL", _at_least(0.5), WARNING, lingers, OK)
    yield Rule("EKF2_EV_DELAY", _at_most(30), WARNING, "positions, sent up to date, count as old", OK)
    for axis in "XYZ":
        twice = "the camera's offset is allowed for twice"
        yield Rule(f"EKF2_EV_POS_{axis}", _about(0, ROUNDING), WARNING, twice, OK)
