"""What kind of aircraft a heartbeat describes, and the name of its flight mode."""

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import VTOL_TYPES, Autopilot, Heartbeat

PLANE_TYPES = frozenset({mav.MAV_TYPE_FIXED_WING, *VTOL_TYPES})
GENERIC_MULTIROTOR = 43
COPTER_TYPES = frozenset(
    {
        mav.MAV_TYPE_QUADROTOR,
        mav.MAV_TYPE_COAXIAL,
        mav.MAV_TYPE_HELICOPTER,
        mav.MAV_TYPE_HEXAROTOR,
        mav.MAV_TYPE_OCTOROTOR,
        mav.MAV_TYPE_TRICOPTER,
        mav.MAV_TYPE_DECAROTOR,
        mav.MAV_TYPE_DODECAROTOR,
        GENERIC_MULTIROTOR,
    }
)
AIRCRAFT_TYPES = PLANE_TYPES | COPTER_TYPES | {mav.MAV_TYPE_GENERIC, mav.MAV_TYPE_AIRSHIP}
AUTOPILOTS = {mav.MAV_AUTOPILOT_ARDUPILOTMEGA: Autopilot.ARDUPILOT, mav.MAV_AUTOPILOT_PX4: Autopilot.PX4}

FAILSAFE_STATES = (mav.MAV_STATE_CRITICAL, mav.MAV_STATE_EMERGENCY, mav.MAV_STATE_FLIGHT_TERMINATION)

PX4_MAIN_MODES = {
    1: "MANUAL",
    2: "ALTCTL",
    3: "POSCTL",
    5: "ACRO",
    6: "OFFBOARD",
    7: "STABILIZED",
    10: "TERMINATION",
}
PX4_AUTO = 4
PX4_AUTO_MODES = {
    1: "READY",
    2: "TAKEOFF",
    3: "LOITER",
    4: "MISSION",
    5: "RTL",
    6: "LAND",
    8: "FOLLOW_TARGET",
    9: "PRECLAND",
    10: "VTOL_TAKEOFF",
}


def is_from_aircraft(heartbeat: Message, component: int) -> bool:
    """Ground stations, trackers, gimbals and companions send heartbeats too, some naming an autopilot."""
    if heartbeat.type not in AIRCRAFT_TYPES or heartbeat.autopilot == mav.MAV_AUTOPILOT_INVALID:
        return False
    return component == mav.MAV_COMP_ID_AUTOPILOT1 or (
        heartbeat.autopilot in AUTOPILOTS and heartbeat.type != mav.MAV_TYPE_GENERIC
    )


def ardupilot_mode(number: int, is_plane: bool) -> str:
    enum = "PLANE_MODE" if is_plane else "COPTER_MODE"
    entry = mav.enums[enum].get(number)
    if entry is None or entry.name.endswith("ENUM_END"):
        return f"MODE_{number}"
    return str(entry.name.removeprefix(f"{enum}_"))


def _mode(heartbeat: Message, autopilot: Autopilot) -> str:
    number = heartbeat.custom_mode
    if autopilot is Autopilot.ARDUPILOT and heartbeat.type in PLANE_TYPES | COPTER_TYPES:
        return ardupilot_mode(number, heartbeat.type in PLANE_TYPES)
    if autopilot is Autopilot.PX4:
        main, sub = number >> 16 & 0xFF, number >> 24
        return (PX4_AUTO_MODES.get(sub) if main == PX4_AUTO else PX4_MAIN_MODES.get(main)) or f"MODE_{number}"
    return f"MODE_{number}"


def read_heartbeat(heartbeat: Message, system_id: int, received_s: float) -> Heartbeat:
    autopilot = AUTOPILOTS.get(heartbeat.autopilot, Autopilot.OTHER)
    armed = bool(heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
    is_plane = heartbeat.type in PLANE_TYPES
    mode, in_failsafe = _mode(heartbeat, autopilot), heartbeat.system_status in FAILSAFE_STATES
    return Heartbeat(received_s, autopilot, is_plane, mode, armed, system_id, heartbeat.type, in_failsafe)
