"""The autopilot's decisions: modes, arming, the mission and the failsafes. It sees only its estimate."""

import math
from collections import deque
from collections.abc import Callable

from payload.adapters.mavlink.dialect import mav
from payload.records.arrays import Vec3
from payload.records.telemetry import VtolState
from payload.sim.aircraft.airframes import CopterDemand, PlaneDemand
from payload.sim.aircraft.copter_control import CopterControl
from payload.sim.aircraft.descent import LandMode
from payload.sim.aircraft.estimator import Estimator
from payload.sim.aircraft.globe import Globe
from payload.sim.aircraft.mission import Item, StoredMission
from payload.sim.aircraft.modes import Mode, mode_numbers
from payload.sim.aircraft.motion import MotionState, Trajectory
from payload.sim.aircraft.plane_control import PlaneControl
from payload.sim.scenario import Aircraft

GUIDED_TIMEOUT_S = 3.0  # ArduCopter's GUID_TIMEOUT
OFFBOARD_TIMEOUT_S = 1.0  # PX4's COM_OF_LOSS_T
FAILSAFE_AFTER_S = 1.0  # without a position
FAILSAFE_PAUSE_S = 4.0  # before that landing starts down
DISARM_AFTER_LANDING_S, DISARM_WHEN_IDLE_S = 2.0, 10.0
RETURN_HEIGHT_M = 15.0  # at least
TAKE_OFF_HEIGHT_M = 50.0  # when a mode asks for a take-off and nothing gives its height
CLIMBED_WITHIN_M = 1.0
TRANSITION_S = 3.0
MAX_TEXTS = 1000


class SimAutopilot:
    def __init__(
        self, aircraft: Aircraft, globe: Globe, estimator: Estimator, say: Callable[[str], None]
    ) -> None:
        self.aircraft, self.globe, self.estimator = aircraft, globe, estimator
        self.px4 = aircraft.autopilot == "px4"
        self.mission = StoredMission(aircraft, globe)
        self.descent = LandMode()
        self.history = Trajectory(self.estimate)
        self.vtol = VtolState[aircraft.vtol.upper()] if aircraft.vtol else None
        self._transition_end_s = math.inf
        self.control = self._new_control()
        self.texts: deque[str] = deque(maxlen=MAX_TEXTS)
        self.touchdown: MotionState | None = (
            None  # the true state just before touchdown, for tests and studies
        )
        self.range_m: float | None = None
        self.rc_pulses_us = [1500] * 4 + [1000] * 14
        self.setpoint_heard_s = -math.inf
        self.armed = self.flying = not self.estimate.on_ground
        self.climbing_to_m: float | None = None  # the down coordinate at which a take-off ends
        self.mission_done = False
        self._say = say
        self._lost_since_s = math.inf
        self._grounded_since_s = self.estimate.t_s
        self._enter(aircraft.mode)

    @property
    def estimate(self) -> MotionState:
        return self.estimator.state

    @property
    def hovers(self) -> bool:
        """A VTOL flies on its rotors through both transitions."""
        return self.aircraft.kind == "copter" or self.vtol not in (None, VtolState.FORWARD)

    @property
    def target_ned_m(self) -> Vec3 | None:
        """The point that ArduPilot reports. A copter has none while it takes off or follows a velocity."""
        point = self.control.destination
        if self.mode is Mode.MANUAL or (self.aircraft.kind == "copter" and self.mode is Mode.LAND):
            return None
        return None if self.aircraft.kind == "copter" and point == self._take_off_ned_m else point

    def _new_control(self) -> PlaneControl | CopterControl:
        return (CopterControl if self.hovers else PlaneControl)(self.aircraft, self.estimate)

    def transition(self, to_hover: bool) -> None:
        if self.vtol not in (None, VtolState.HOVER if to_hover else VtolState.FORWARD):
            self._transition_end_s = self.estimate.t_s + TRANSITION_S
            self._set_vtol(VtolState.TO_HOVER if to_hover else VtolState.TO_FORWARD)

    def _set_vtol(self, state: VtolState) -> None:
        self.vtol = state
        if self.hovers != isinstance(self.control, CopterControl):
            self.control = self._new_control()
            self._enter(self.mode)

    def fly_to(self, point_ned_m: Vec3) -> None:
        """A ground station's "fly here", which ArduPilot flies in GUIDED and PX4 in HOLD."""
        if self.flying and self.set_mode(Mode.LOITER if self.px4 else Mode.GUIDED):
            self.climbing_to_m = None
            self.control.go_to(point_ned_m)

    def cancel_take_off(self) -> None:
        """Possible only before it has left the ground."""
        self.flying, self.climbing_to_m = False, None
        self.control.hold(self.estimate)

    @property
    def on_vision(self) -> bool:
        return self.estimator.on_vision

    @property
    def height_m(self) -> float:
        """Above home."""
        return -self.estimate.position_ned_m[2] - self.globe.home.alt_amsl_m

    @property
    def can_navigate(self) -> bool:
        """A plane can go on without a position, by its airspeed and compass."""
        return self.estimator.position_ok or self.aircraft.kind == "plane"

    @property
    def knows_it_landed(self) -> bool:
        control = self.control
        missed = self.armed and isinstance(control, CopterControl) and control.misses_landing(self.touchdown)
        return self.estimate.on_ground and not missed

    def say(self, text: str) -> None:
        self.texts.append(text)
        self._say(text)

    def arm(self, armed: bool = True) -> bool:
        """Refused in the air, and when the mode needs a position and there is none."""
        if armed == self.armed:
            return True
        if not self.estimate.on_ground or (
            armed and not self.estimator.position_ok and self.mode is not Mode.MANUAL
        ):
            self.say("Arming refused" if armed else "Disarming refused: not landed")
            return False
        self.armed, self.flying, self._grounded_since_s = armed, False, self.estimate.t_s
        self.touchdown = None if armed else self.touchdown
        if isinstance(self.control, CopterControl):
            self.control.spool_up(self.estimate.t_s)
        self.say("Arming motors" if armed else "Disarming motors")
        self._enter(self.mode)
        return True

    def set_mode(self, mode: Mode) -> bool:
        refusal = self._refusal(mode)
        if refusal:
            self.say(f"Mode change to {mode.name} failed: {refusal}")
        elif mode is not self.mode:
            self._enter(mode)
        return not refusal

    def _refusal(self, mode: Mode) -> str | None:
        if mode not in mode_numbers(self.aircraft.autopilot, self.aircraft.kind):
            return "no such mode"
        if mode not in (Mode.MANUAL, Mode.LAND) and not self.can_navigate:
            return "requires position"
        if self.px4 and mode is Mode.GUIDED and self._setpoint_age_s > OFFBOARD_TIMEOUT_S:
            return "no setpoints"
        return None

    @property
    def _setpoint_age_s(self) -> float:
        return self.estimate.t_s - self.setpoint_heard_s

    def _enter(self, mode: Mode) -> None:
        self.mode = mode
        self.control.hold(self.estimate)
        self.climbing_to_m = None
        self._take_off_ned_m: Vec3 | None = None
        self._item: Item | None = None
        self._leg_end: Vec3 = self.estimate.position_ned_m
        self._following: Vec3 | None = None
        if mode is Mode.MANUAL or not self.can_navigate:
            self.control.coast(self.estimate)
        elif mode is Mode.RTL:
            self.control.go_to((0.0, 0.0, -self.globe.home.alt_amsl_m - max(self.height_m, RETURN_HEIGHT_M)))
        elif mode is Mode.TAKEOFF:
            self.take_off(self.globe.home.alt_amsl_m + TAKE_OFF_HEIGHT_M)
        elif mode is Mode.AUTO and self.mission.item is None:
            self.mission.restart()

    def take_off(self, alt_amsl_m: float) -> None:
        self.control.take_off(self.estimate, -alt_amsl_m)
        self.climbing_to_m, self.flying = -alt_amsl_m, self.armed
        self._take_off_ned_m = self.control.destination

    def restart_item(self) -> None:
        """The mission's current item has been changed from outside."""
        if self.mode is Mode.AUTO:
            self._item, self._leg_end = None, self.estimate.position_ned_m

    def step(self) -> PlaneDemand | CopterDemand | None:
        """What the airframe should do for one tick, or None with the motors off or idle."""
        if self.estimate.t_s >= self._transition_end_s:
            self._transition_end_s = math.inf
            self._set_vtol(VtolState.HOVER if self.vtol is VtolState.TO_HOVER else VtolState.FORWARD)
        estimate, control = self.estimate, self.control
        self.history.add(estimate)
        if (
            self.climbing_to_m is not None
            and estimate.position_ned_m[2] < self.climbing_to_m + CLIMBED_WITHIN_M
        ):
            self.climbing_to_m, self._leg_end = None, estimate.position_ned_m
            if self.px4 and self.mode is Mode.TAKEOFF:
                self.mode = Mode.LOITER
        if self.px4 and self.mode is Mode.GUIDED and self._setpoint_age_s > OFFBOARD_TIMEOUT_S:
            self.say("Failsafe: offboard setpoints lost")
            self._enter(Mode.LOITER)
        if isinstance(control, CopterControl) and self.aircraft.kind == "copter":
            self._mind_copter(control)
        if not self.armed:
            return None
        if self.mode is Mode.AUTO and self.climbing_to_m is None:
            self._fly_mission()
        self._mind_ground()
        spooling = isinstance(control, CopterControl) and estimate.t_s < control.spooled_s
        return control.step(estimate) if self.flying and not spooling else None

    def _mind_copter(self, control: CopterControl) -> None:
        estimate, jump = self.estimate, self.estimator.jump_ne_m
        if jump != (0.0, 0.0):
            control.follow_jump(jump)
            self.descent.follow_jump(jump)
        self._lost_since_s = math.inf if self.estimator.position_ok else min(self._lost_since_s, estimate.t_s)
        if self.armed and control.navigating and estimate.t_s - self._lost_since_s > FAILSAFE_AFTER_S:
            self.say("EKF Failsafe: changed to LAND Mode")
            if self.mode is not Mode.LAND:
                self.descent.paused_until_s = estimate.t_s + FAILSAFE_PAUSE_S
            self._enter(Mode.LAND)
        if self.mode is Mode.GUIDED and self._setpoint_age_s > GUIDED_TIMEOUT_S:
            control.stop_moving()
        if self.mode is Mode.RTL and control.leg_done(estimate, None):
            self._enter(Mode.LAND)
        if self.mode is Mode.LAND:
            self.descent.steer(control, estimate, self.range_m or self.height_m)

    def _mind_ground(self) -> None:
        if not self.estimate.on_ground or (self.flying and self.climbing_to_m is not None):
            self._grounded_since_s = self.estimate.t_s
            return
        self.flying = False
        if not self.knows_it_landed:
            self._grounded_since_s = self.estimate.t_s
        patience_s = DISARM_AFTER_LANDING_S if self.mode is Mode.LAND else DISARM_WHEN_IDLE_S
        if self.estimate.t_s - self._grounded_since_s > patience_s:
            self.arm(False)

    def _fly_mission(self) -> None:
        """At most one item a tick, so that a loop of jumps cannot hang it."""
        if self._item is None:
            self._start_item()
        elif self._item.command != mav.MAV_CMD_NAV_LOITER_UNLIM and self.control.leg_done(
            self.estimate, self._following
        ):
            if self._item.command == mav.MAV_CMD_NAV_LAND and self.set_mode(Mode.LAND):
                return
            self.mission.advance()
            self._start_item()

    def _start_item(self) -> None:
        self._item, item, here = None, self.mission.item, self.estimate.position_ned_m
        if item is None:
            self._end_mission()
            return
        self.mission_done = False
        position = self.mission.place_ned_m(item, here)
        if item.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            self.set_mode(Mode.RTL)
        elif position is None:
            if item.command == mav.MAV_CMD_DO_CHANGE_SPEED:
                self.change_speed(item.parameters[1])
            self.mission.advance()
        elif item.command == mav.MAV_CMD_NAV_TAKEOFF:
            self.take_off(-position[2])
            self.mission.advance()
        elif self.estimate.on_ground:
            if position[2] < here[2] - CLIMBED_WITHIN_M and self.touchdown is None:
                self.take_off(-position[2])
        else:
            self._start_leg(item, position)

    def _start_leg(self, item: Item, place: Vec3) -> None:
        if item.command == mav.MAV_CMD_NAV_LOITER_UNLIM:
            self.control.go_to(place)
        else:
            place = (*place[:2], self._leg_end[2]) if item.command == mav.MAV_CMD_NAV_LAND else place
            self.control.fly_leg(self._leg_end, place)
        self._item, self._leg_end, self._following = item, place, self.mission.following_ned_m(place)

    def _end_mission(self) -> None:
        """ArduPlane returns home. The others wait at the last waypoint."""
        if self.mission_done or len(self.mission.items) <= self.mission.first:
            return
        self.mission_done = True
        self.control.go_to(self._leg_end)
        if self.aircraft.kind == "plane" and not self.px4:
            self.say("Mission complete, changing mode to RTL")
            self.set_mode(Mode.RTL)

    def change_speed(self, speed_m_s: float) -> bool:
        aircraft = self.aircraft
        in_range = aircraft.min_airspeed_m_s <= speed_m_s <= aircraft.max_airspeed_m_s
        if not (in_range if aircraft.kind == "plane" else 0 < speed_m_s < math.inf):
            return False
        self.control.speed_m_s = speed_m_s
        return True
