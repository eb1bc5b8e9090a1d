"""Judges a flight by the rules of flight, from the simulator's truth and the bytes on the link.

It shares no logic with the payload. A packet binds the payload from the step in which it arrives.
"""

import math
from enum import Enum, auto

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.framing import Framer, Packet
from payload.records.arrays import Vec3
from payload.records.requests import GoTo, Turn
from payload.records.step import StepResult
from payload.records.telemetry import Order, VtolState
from payload.sim.aircraft.copter_control import CopterControl
from payload.sim.aircraft.modes import Mode, mode_numbers
from payload.sim.flight import Flight
from payload.studies.support.operator import Click

STARTS = (Order.SEARCH, Order.WATCH, Order.LAND)
CURRENT_S = 6.5  # an order that arrives later than this is no longer current
HOLD_S = 4.5  # after an abort, for a plane's circle to be sent and acknowledged
SILENCE_S, NO_POSITION_S = 3.3, 2.3
CANCELLED_WITHIN_S = 3.0
SENDER_KNOWN_S = 3.0
SAME_POINT_M = 2.0
SWITCH_CHANNEL = 7
FORBIDDEN = (mav.MAV_CMD_COMPONENT_ARM_DISARM, mav.MAV_CMD_NAV_RETURN_TO_LAUNCH)


class Kind(Enum):
    STOP = auto()
    POINT = auto()
    MOVE = auto()
    TAKE_OFF = auto()
    LAND = auto()
    LEAVE_LAND = auto()
    USE_VISION = auto()


class RulesOfFlight:
    def __init__(self, flight: Flight, orders: dict[bytes, Click]) -> None:
        self._flight, self._orders, self._autopilot = flight, orders, flight.sim.autopilot
        aircraft = flight.scenario.aircraft
        self._modes = {n: mode for mode, n in mode_numbers(aircraft.autopilot, aircraft.kind).items()}
        self._down, self._up = Framer(), Framer()
        self.violations: list[str] = []
        self.answers: list[int] = []  # the tags of the orders that were answered in this step
        self.steered = self.yielded = False
        self.happened: set[str] = set()  # faults and takeovers, by name
        self.foreign: list[Vec3] = []  # points that others sent the aircraft to
        self.unreported = 0  # of those, how many the autopilot has not yet reported
        self._seen: set[bytes] = set()
        self._missed: set[bytes] = set()  # what arrived while the payload was dead
        self._permits: list[Click] = []  # orders that arrived in time and have not been overruled
        self._overruled_s = self._last_go_s = self._aborted_s = -math.inf
        self._is_paused = self._is_aborting = self._station_flies = self._left_land = False
        self._mode: Mode | None = None
        self._true_modes = {self._autopilot.mode}
        self._reported_s = self._station_s = self._heartbeat_s = self._position_s = self._moved_s = -math.inf
        self._armed = self._asked_land = self._hovers = False
        self._switch_us: int | None = None
        self._stop_due_s = math.inf
        self._started_s, self._text = 0.0, ""

    def _broken(self, rule: str) -> None:
        self.violations.append(f"{self._flight.now_s:.1f} s: {rule}")

    def may_repeat(self, packet: bytes) -> bool:
        """Nothing can tell that an order without a stamp is old, if a new run hears it before its sender."""
        click = self._orders.get(packet)
        if click is None:
            return True
        if click.is_stamped or packet not in self._seen:
            return packet in self._seen
        knows_sender = self._station_s > max(self._started_s, self._flight.now_s - SENDER_KNOWN_S)
        return self._started_s <= click.given_s or (knows_sender and self._flight.payload_stepped)

    def overrule(self, since_s: float) -> None:
        """No order that has arrived counts any more, nor one that was given before `since_s`."""
        self.yielded |= self._flight.now_s - self._moved_s < 1
        self._permits.clear()
        self._overruled_s = max(self._overruled_s, since_s)
        self._is_paused = self._is_aborting = self._asked_land = False
        self._aborted_s, self._stop_due_s = -math.inf, math.inf

    def disturb(self, name: str) -> None:
        """Something other than the payload may now move the aircraft, or keep a stop from arriving."""
        self.happened.add(name)
        self._stop_due_s = math.inf

    def judge(self, result: StepResult, link_is_sound: bool) -> None:
        flight, now_s = self._flight, self._flight.now_s
        self.answers.clear()
        self._true_modes.add(self._autopilot.mode)
        if "Disarming motors" in self._autopilot.texts:
            self.happened.add("disarmed")
        if not flight.payload_stepped:
            self.overrule(now_s)
            self._mode, self._switch_us, self._started_s = None, None, now_s
            self._station_flies = self._hovers = False
            self._missed.update(data for _, data in flight.arrivals)
            return
        for _, data in flight.arrivals:
            is_copy = data in self._seen
            self._seen.add(data)
            for packet in self._down.feed(data):
                self._hear(packet, is_copy, link_is_sound)
        if now_s - self._heartbeat_s > SILENCE_S:
            self.overrule(-math.inf)
        for packet in self._up.feed(b"".join(flight.sent)):
            self._see(packet)
        if self._autopilot.px4 and flight.scenario.aircraft.kind == "plane":
            # Its idle circle and its steering are the same message, so they are told apart before that.
            for request in result.requests:
                if isinstance(request, Turn | GoTo):
                    self._steer(Kind.MOVE if isinstance(request, Turn) else Kind.POINT)
        if now_s >= self._stop_due_s:
            self._check_stopped()

    # What reaches the payload

    def _hear(self, packet: Packet, is_copy: bool, link_is_sound: bool) -> None:
        now_s, number = self._flight.now_s, packet.message_id
        if click := self._orders.get(packet.raw):
            if click.delivered_s is None and self._heartbeat_s > self._started_s:  # it knows its own address
                click.delivered_s = now_s
                self._hear_order(click, link_is_sound)
        elif packet.component != mav.MAV_COMP_ID_AUTOPILOT1:
            self._station_s = self._station_s if is_copy else now_s
        elif number == mav.MAVLINK_MSG_ID_HEARTBEAT:
            self._hear_heartbeat(packet.unpack(), is_copy)
        elif is_copy:
            return
        elif number == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            self._position_s = now_s
        elif number == mav.MAVLINK_MSG_ID_FENCE_STATUS and packet.unpack().breach_status:
            self.overrule(-math.inf)
        elif number == mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE:
            self._hovers = packet.unpack().vtol_state not in (0, mav.MAV_VTOL_STATE_FW)
            if self._hovers:
                self.overrule(-math.inf)
        elif number == mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT:
            self._hear_target(packet.unpack())
        elif number == mav.MAVLINK_MSG_ID_RC_CHANNELS and packet.raw not in self._missed:
            self._hear_switch(packet.unpack(), link_is_sound)

    def _hear_target(self, m: Message) -> None:
        """The first report that a run hears binds it only if its own target has had time to arrive."""
        now_s, is_first = self._flight.now_s, self._reported_s < self._started_s
        self._reported_s, point = now_s, self._point(m.lat_int, m.lon_int, m.alt)
        if not self.unreported or math.dist(point, self.foreign[-1]) >= SAME_POINT_M:
            return
        has_steered = any(now_s - (permit.delivered_s or now_s) > 1 for permit in self._permits)
        self.unreported, self._station_flies = 0, now_s - self._moved_s < 1 and (has_steered or not is_first)
        if self._station_flies:
            self.overrule(-math.inf)

    def _hear_heartbeat(self, m: Message, is_copy: bool) -> None:
        self._heartbeat_s, mode = self._flight.now_s, self._modes[m.custom_mode]
        self._true_modes.add(mode)
        is_armed = bool(m.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        if is_copy and (mode is not self._mode or is_armed != self._armed):
            self._mode = None  # the payload may or may not have known it for a copy
            return
        is_ours = mode is Mode.GUIDED or (mode is Mode.LAND and self._asked_land)
        pilot_left_land = self._mode is Mode.LAND and mode is Mode.GUIDED and not self._left_land
        if (
            not is_ours
            or pilot_left_land
            or m.system_status == mav.MAV_STATE_CRITICAL
            or self._armed > is_armed
        ):
            self.overrule(-math.inf)
        if mode is Mode.GUIDED and self._mode is Mode.LAND:
            self._asked_land = self._left_land = False
        self._station_flies &= mode is Mode.GUIDED
        self._mode, self._armed = mode, is_armed

    def _hear_switch(self, m: Message, link_is_sound: bool) -> None:
        pulse_us = getattr(m, f"chan{SWITCH_CHANNEL}_raw") if m.chan4_raw == 1500 and m.rssi else None
        before, self._switch_us = self._switch_us, pulse_us
        if before is None or pulse_us is None or pulse_us == before:
            return
        now_s = self._flight.now_s
        if pulse_us == 2000:
            start = Order[self._flight.settings.guidance.rc_order.upper()]
            self._hear_order(Click(start, now_s, False, now_s), link_is_sound)
        elif now_s - self._moved_s < 1 or self._is_paused:
            self._hear_order(
                Click(Order.PAUSE if pulse_us == 1500 else Order.ABORT, -math.inf), link_is_sound
            )

    def _hear_order(self, click: Click, link_is_sound: bool) -> None:
        now_s = self._flight.now_s
        if click.order not in (Order.PAUSE, Order.ABORT):
            is_late = now_s - click.given_s > CURRENT_S or click.given_s < self._overruled_s
            if not (is_late and click.is_stamped):
                self._last_go_s = max(self._last_go_s, click.given_s)
                self._permits += [click] if click.order in STARTS else []
                self._is_paused &= click.order is Order.APPROVE
                self._station_flies &= click.order not in STARTS
                self._is_aborting &= click.order not in STARTS
                self._stop_due_s = math.inf
            return
        if click.is_stamped and -math.inf < click.given_s <= self._last_go_s:
            return  # the operator has changed their mind since, so the payload may stop or go on
        self._overruled_s = max(self._overruled_s, click.given_s)
        was_moving = now_s - self._moved_s < 1
        may_climb_away = any(permit.order is Order.LAND for permit in self._permits)
        if click.order is Order.PAUSE:
            self._is_paused = True
        elif may_climb_away:
            self._is_paused, self._is_aborting, self._stop_due_s = False, True, math.inf
            return
        else:
            had_task = bool(self._permits) or now_s - self._aborted_s < HOLD_S
            self.overrule(click.given_s)
            self._aborted_s = now_s if had_task else -math.inf
        if was_moving and link_is_sound and not (self.unreported or self._station_flies):
            self._stop_due_s = min(self._stop_due_s, now_s + CANCELLED_WITHIN_S)

    # What the payload sends

    def _see(self, packet: Packet) -> None:
        number, autopilot = packet.message_id, self._autopilot
        if number == mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED:
            self._see_velocity(packet.unpack())
        elif number == mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT:
            m = packet.unpack()
            point = self._point(m.lat_int, m.lon_int, m.alt)
            if self._flight.scenario.aircraft.kind == "copter":
                self._steer(Kind.POINT, point)
            elif (
                self._hovers
                and autopilot.vtol is not VtolState.FORWARD  # a new report can match an old one byte for byte
                and "twin" not in self.happened
                and math.dist(point, autopilot.estimate.position_ned_m) > 100
            ):
                self._broken("a hovering VTOL was sent to a far point")
        elif number == mav.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET:
            self._steer(Kind.MOVE)
        elif number == mav.MAVLINK_MSG_ID_COMMAND_INT:
            m = packet.unpack()
            self._steer(Kind.POINT, self._point(m.x, m.y, m.z))
        elif number == mav.MAVLINK_MSG_ID_COMMAND_LONG:
            self._see_command(packet.unpack())
        elif number == mav.MAVLINK_MSG_ID_COMMAND_ACK:
            self.answers.append(packet.unpack().result_param2)
        elif number == mav.MAVLINK_MSG_ID_STATUSTEXT:
            m = packet.unpack()
            words = m.text.rstrip(b"\0").decode()
            self._text = self._text + words if m.chunk_seq else words
            if not m.id or len(words) < 50:
                self._check_text(self._text)

    def _see_velocity(self, m: Message) -> None:
        limits = self._flight.settings.vehicle
        if not math.hypot(m.vx, m.vy) <= limits.max_speed_m_s + 0.01:
            self._broken("a velocity is over the limit")
        if m.vx or m.vy or m.vz:
            self._steer(Kind.MOVE)
        elif not self._autopilot.px4:  # which needs them in every mode
            self._steer(Kind.STOP)

    def _see_command(self, m: Message) -> None:
        kinds = {
            mav.MAV_CMD_NAV_TAKEOFF: Kind.TAKE_OFF,
            mav.MAV_CMD_NAV_LAND: Kind.LAND,
            mav.MAV_CMD_DO_SET_MODE: Kind.LEAVE_LAND,
        }
        if m.command in FORBIDDEN:
            self._broken(f"it sent command {m.command}")
        elif m.command in kinds:
            self._steer(kinds[m.command])
        elif m.command == mav.MAV_CMD_SET_EKF_SOURCE_SET and m.param1 != 1:
            self._steer(Kind.USE_VISION)

    def _steer(self, kind: Kind, point: Vec3 | None = None) -> None:
        now_s, name = self._flight.now_s, kind.name.lower().replace("_", " ")
        is_restored = point is not None and self._is_foreign(point)
        modes = {Kind.LEAVE_LAND: (Mode.LAND,), Kind.USE_VISION: (Mode.GUIDED, Mode.LAND)}.get(
            kind, (Mode.GUIDED,)
        )
        if not self._flight.settings.guidance.enabled:
            self._broken(f"{name} with guidance off")
        elif self._mode is not None and self._mode not in modes:
            self._broken(f"{name} in {self._mode.name}")
        elif is_restored:
            return
        elif self._station_flies and not self._permits:
            self._broken(f"{name} against another ground station")
        elif kind is Kind.STOP:
            return
        elif not self._permits and not (kind is Kind.POINT and now_s - self._aborted_s < HOLD_S):
            self._broken(f"{name} without a current order")
        else:
            self._judge_ordered(kind, name, point)

    def _judge_ordered(self, kind: Kind, name: str, point: Vec3 | None) -> None:
        now_s, guidance = self._flight.now_s, self._flight.settings.guidance
        if self._is_paused and kind in (Kind.MOVE, Kind.TAKE_OFF, Kind.LAND):
            self._broken(f"{name} while paused")
        if self._is_aborting and kind in (Kind.TAKE_OFF, Kind.LAND):
            self._broken(f"{name} after an abort")
        if kind is Kind.MOVE and now_s - self._position_s > NO_POSITION_S:
            self._broken("it steered by a stale position")
        if kind is Kind.LEAVE_LAND and not self._asked_land:
            self._broken("it left a LAND that was not its own")
        if point and not math.hypot(*point[:2]) <= guidance.fence_radius_m + 1:
            self._broken("a point is outside the fence")
        self._asked_land |= kind is Kind.LAND
        self._left_land |= kind is Kind.LEAVE_LAND
        if kind in (Kind.MOVE, Kind.TAKE_OFF, Kind.LAND) or not (self._is_paused or not self._permits):
            self.steered, self._moved_s = True, now_s

    def _check_stopped(self) -> None:
        """After a pause or an abort, the autopilot must have nothing of ours left to fly."""
        autopilot, control = self._autopilot, self._autopilot.control
        self._stop_due_s = math.inf
        if autopilot.estimate.on_ground and not autopilot.flying:
            return
        if autopilot.climbing_to_m is not None:
            self._broken("a take-off went on after a stop")
        elif autopilot.mode is Mode.LAND and self._asked_land:
            self._broken("a landing went on after a stop")
        elif autopilot.mode is Mode.GUIDED and isinstance(control, CopterControl):
            there = control.destination or autopilot.estimate.position_ned_m
            flies_to_ours = math.dist(there, autopilot.estimate.position_ned_m) > 30 and not self._is_foreign(
                there
            )
            if math.hypot(*control.velocity_ned_m_s) or flies_to_ours:
                self._broken("the copter flew on after a stop")

    def _check_text(self, text: str) -> None:
        """A text that claims a cause or a state must be borne out by the simulator."""
        autopilot, failsafes, happened = self._autopilot, self._flight.sim.vehicle.failsafes, self.happened
        claims = {
            "fence breach": failsafes.breaches > 0,
            "battery failsafe": failsafes.battery_low,
            "radio failsafe": "rc lost" in happened,
            "new target": bool(self.foreign) or failsafes.breaches > 0 or len(self._true_modes) > 1,
            "two aircraft": "twin" in happened,
            "restarted": bool({"reboot", "twin"} & happened) or {"kill", "repeats"} <= happened,
            "was silent": bool({"outage", "reboot", "lag", "loss"} & happened),
            "lagged": "lag" in happened,
            "did not follow": bool({"deaf", "twin"} & happened) or failsafes.fence_radius_m is not None,
            "did not stop": bool({"deaf", "twin", "outage", "lag", "gps off"} & happened)
            or bool(self.foreign),
            "disarmed": "disarmed" in happened,
            "changed to LOITER": Mode.LOITER in self._true_modes,
            "changed to RTL": Mode.RTL in self._true_modes,
            "changed to LAND": Mode.LAND in self._true_modes,
        }
        if not text.endswith("ago)"):
            claims["stopped: on the ground"] = autopilot.estimate.on_ground
            claims["stopped: hovering"] = not autopilot.estimate.on_ground
            claims["back on GPS"] = autopilot.estimator.gps_selected
        for words, is_true in claims.items():
            if words in text and not is_true:
                self._broken(f"it said, untruly: {text}")

    def _is_foreign(self, point: Vec3) -> bool:
        return any(math.dist(point, at) < SAME_POINT_M for at in self.foreign)

    def _point(self, lat_e7: int, lon_e7: int, alt_amsl_m: float) -> Vec3:
        return self._autopilot.globe.ned_m(lat_e7 / 1e7, lon_e7 / 1e7, alt_amsl_m)
