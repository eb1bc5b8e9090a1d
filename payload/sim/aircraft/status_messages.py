"""What the simulated autopilot says of its own state: mode, failsafes, receiver and target."""

import math

from payload.adapters.mavlink.dialect import Message, mav
from payload.sim.aircraft.autopilot import SimAutopilot
from payload.sim.aircraft.clocks import SimBootClock
from payload.sim.aircraft.failsafes import SimFailsafes
from payload.sim.aircraft.modes import Mode, mode_numbers

STANDARD_VTOL = 22  # PX4's MAV_TYPE; ArduPilot's QuadPlanes call themselves planes
POSITION_ONLY = 0xFDF8
GOOD_RSSI = 200


class StatusMessages:
    def __init__(self, autopilot: SimAutopilot, failsafes: SimFailsafes, clock: SimBootClock) -> None:
        self._autopilot, self._failsafes, self._clock = autopilot, failsafes, clock
        self._pulses_us = list(autopilot.rc_pulses_us)  # the last that the receiver heard

    def heartbeat(self, t_s: float) -> Message:
        autopilot, aircraft = self._autopilot, self._autopilot.aircraft
        frame = mav.MAV_TYPE_FIXED_WING if aircraft.kind == "plane" else mav.MAV_TYPE_QUADROTOR
        state = mav.MAV_STATE_ACTIVE if autopilot.flying else mav.MAV_STATE_STANDBY
        return mav.MAVLink_heartbeat_message(
            STANDARD_VTOL if autopilot.vtol and autopilot.px4 else frame,
            mav.MAV_AUTOPILOT_PX4 if autopilot.px4 else mav.MAV_AUTOPILOT_ARDUPILOTMEGA,
            mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | mav.MAV_MODE_FLAG_SAFETY_ARMED * autopilot.armed,
            mode_numbers(aircraft.autopilot, aircraft.kind)[autopilot.mode],
            mav.MAV_STATE_CRITICAL if self._failsafes.is_critical else state,
            3,
        )

    def sensor_health(self, t_s: float) -> Message:
        estimator, failsafes = self._autopilot.estimator, self._failsafes
        healthy = {
            mav.MAV_SYS_STATUS_AHRS: True,
            mav.MAV_SYS_STATUS_SENSOR_GPS: estimator.gps_working,
            mav.MAV_SYS_STATUS_SENSOR_VISION_POSITION: estimator.vision_healthy,
            mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER: not failsafes.rc_lost,
            mav.MAV_SYS_STATUS_SENSOR_BATTERY: not failsafes.battery_low,
        }
        if failsafes.fence_radius_m and not self._autopilot.px4:
            healthy[mav.MAV_SYS_STATUS_GEOFENCE] = not failsafes.breached
        present, health = sum(healthy), sum(bit for bit, ok in healthy.items() if ok)
        percent = math.ceil(failsafes.battery_percent)
        return mav.MAVLink_sys_status_message(present, present, health, 0, 12600, -1, percent, *[0] * 6)

    def fence(self, t_s: float) -> Message | None:
        failsafes = self._failsafes
        if failsafes.fence_radius_m is None:
            return None
        kind = mav.FENCE_BREACH_BOUNDARY * failsafes.breached
        return mav.MAVLink_fence_status_message(failsafes.breached, failsafes.breaches, kind, 0)

    def rc_channels(self, t_s: float) -> Message:
        failsafes, pulses_us = self._failsafes, self._pulses_us
        if failsafes.rc_signal:
            pulses_us[:] = self._autopilot.rc_pulses_us
        elif failsafes.given.rc_lost_pulse_us is not None:
            pulses_us = [failsafes.given.rc_lost_pulse_us] * len(pulses_us)
        rssi = GOOD_RSSI * failsafes.rc_signal if failsafes.given.rc_reports_strength else 255
        return mav.MAVLink_rc_channels_message(
            self._clock.milliseconds(t_s), len(pulses_us), *pulses_us, rssi
        )

    def landed_state(self, t_s: float) -> Message:
        autopilot, state = self._autopilot, mav.MAV_LANDED_STATE_IN_AIR
        if autopilot.knows_it_landed:
            state = mav.MAV_LANDED_STATE_ON_GROUND
        elif autopilot.mode is Mode.LAND:
            state = mav.MAV_LANDED_STATE_LANDING
        elif autopilot.climbing_to_m is not None:
            state = mav.MAV_LANDED_STATE_TAKEOFF
        vtol_state = autopilot.vtol.value if autopilot.vtol else mav.MAV_VTOL_STATE_UNDEFINED
        return mav.MAVLink_extended_sys_state_message(vtol_state, state)

    def target(self, t_s: float) -> Message | None:
        point = self._autopilot.target_ned_m
        if point is None:
            return None
        lat_e7, lon_e7 = (round(degrees * 1e7) for degrees in self._autopilot.globe.lat_lon_deg(*point[:2]))
        return mav.MAVLink_position_target_global_int_message(
            self._clock.milliseconds(t_s),
            mav.MAV_FRAME_GLOBAL,
            POSITION_ONLY,
            lat_e7,
            lon_e7,
            -point[2],
            *[0] * 8,
        )
