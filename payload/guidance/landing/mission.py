"""The landing as a task: takes orders, runs the state machine and watches for what must interrupt it."""

import math
from collections import deque

from payload.estimation.navigation.vision_position import FrameUse
from payload.geometry.lens import StereoRig
from payload.guidance.assignment import Assignment
from payload.guidance.landing import arrival, departure, descent, route, waiting
from payload.guidance.landing.attempt import Attempt
from payload.guidance.landing.heading import Weather
from payload.guidance.landing.inspector import Inspection, Inspector
from payload.guidance.landing.navigator import LandingNavigator
from payload.guidance.landing.phase import Phase
from payload.guidance.landing.site_approval import SiteApproval
from payload.guidance.landing.states import (
    ABORTING,
    AT_REST,
    KEEPS_CLEARANCE,
    ON_THE_WAY,
    STOPS_AT_ONCE,
    TRANSITIONS,
    WATCHING,
    Exit,
    LandingEvent,
    LandingState,
    resumed,
)
from payload.guidance.task import Situation, Workers
from payload.records.requests import ABOUT_TASK, Request, Severity, StatusText
from payload.records.step import ClearCircle, TaskStatus, VehicleState
from payload.records.telemetry import STOPPING_ORDERS, Autopilot, OperatorCommand, Order
from payload.settings import Settings
from payload.vision.tracking import tracker

PHASES: dict[LandingState, type[Phase]] = {
    LandingState.WAIT_ARMED: arrival.WaitArmed,
    LandingState.TAKE_OFF: arrival.Climb,
    LandingState.ROUTE: arrival.FlyRoute,
    LandingState.APPROVAL: waiting.Approval,
    LandingState.SPIRAL: arrival.Spiral,
    LandingState.ALIGN: arrival.Align,
    LandingState.LOOK: descent.Look,
    LandingState.SURVEY: descent.Survey,
    LandingState.HANDOVER: descent.Handover,
    LandingState.SITE_APPROVAL: waiting.AwaitSiteApproval,
    LandingState.GLIDE: descent.Glide,
    LandingState.CHECK: descent.Check,
    LandingState.FINAL: descent.Final,
    LandingState.TOUCHDOWN: descent.Touchdown,
    LandingState.HOLD: descent.Hold,
    LandingState.GIVE_WAY: waiting.GiveWay,
    LandingState.CLIMB_BACK: departure.ClimbBack,
    LandingState.PAUSED: Phase,
    LandingState.RETREAT: departure.Retreat,
    LandingState.REGAIN_GPS: departure.RegainGps,
    LandingState.RALLY: departure.Rally,
}
AWAITING = {
    Order.RESUME: (LandingState.PAUSED,),
    Order.APPROVE: (LandingState.APPROVAL, LandingState.SITE_APPROVAL),
}
MAX_TRANSITIONS_A_STEP = 8
STATELESS_S = 3.0  # without the aircraft's state for this long, the landing stops
LONG_BLIND_S = 4.0


class LandingMission:
    def __init__(self, settings: Settings, rig: StereoRig, workers: Workers) -> None:
        self._settings, self._rig = settings, rig
        self.navigator = LandingNavigator(settings, rig.left, workers.change)
        self._inspector = Inspector(settings, rig, workers.vision)
        self._weather = Weather()
        self.state = self._paused_in = self._announced = LandingState.IDLE
        self.attempt: Attempt | None = None
        self._phase: Phase | None = None  # made at the state's first step
        self._texts: list[Request] = []
        self._known_s = -math.inf
        self._had_range = self._warned_blind = False
        self._approval = SiteApproval()
        self._circle: ClearCircle | None = None
        self._circled: Inspection | None = None
        self._shadow_radius_m = settings.approach.aircraft_span_m / 2 + math.hypot(
            *settings.camera.lever_arm_m
        )

    @property
    def active(self) -> bool:
        return self.state not in AT_REST

    @property
    def may_fly_low(self) -> bool:
        return self.state not in KEEPS_CLEARANCE

    @property
    def wants_stereo(self) -> bool:
        """Whether it is waiting for a frame with a right image."""
        rechecks = (
            self.state is LandingState.FINAL and self.attempt is not None and self.attempt.watch.wants_stereo
        )
        return (
            rechecks or (self._phase is not None and self._phase.wants_stereo)
        ) and not self._inspector.busy

    @property
    def status(self) -> TaskStatus:
        positioner, figures = self.navigator.positioner, {}
        if self.active and self.navigator.located:
            figures["height_m"] = self.navigator.height_m
        if positioner.running:
            figures |= {"coherence": positioner.coherence, "blind_s": positioner.blind_s}
            figures["on_vision"] = self.navigator.source.on_vision
            figures |= {f"frames_{use.name.lower()}": positioner.frames[use] for use in FrameUse}
        if self.attempt and self.attempt.finding and self.active:
            figures["smallest_hazard_m"] = self.attempt.finding.smallest_hazard_m
        known = tuple((name, float(value)) for name, value in figures.items() if math.isfinite(value))
        return TaskStatus(
            "landing", self.state.name.lower(), known, offer=self._approval.offer, circle=self._circle
        )

    def warm_up(self) -> None:
        tracker.warm_up()
        self._inspector.warm_up()

    def retask(self, assignment: Assignment) -> None:
        """For the next landing. The aircraft takes no task during one."""
        self._settings = assignment.settings

    def refusal(self, order: Order, situation: Situation) -> str | None:
        if order is Order.LAND:
            return "a landing is under way" if self.active else self._begin_refusal(situation)
        if not self.active or self.attempt is None:
            return "no landing is under way"
        fits = order in STOPPING_ORDERS or self.state in AWAITING.get(order, ())
        return None if fits else f"not while {self.state.value}"

    def obey(self, command: OperatorCommand, situation: Situation) -> str | None:
        order, state = command.order, self.state
        if refusal := self.refusal(order, situation):
            return refusal
        if order is Order.LAND:
            return self._begin(situation)
        assert self.attempt is not None
        if order is Order.ABORT:
            self._abort(self.attempt, situation)
        elif order is Order.PAUSE:
            if state is not LandingState.PAUSED:
                self._paused_in = state
                self._fire(Exit(LandingEvent.PAUSE), situation)
        elif order is Order.RESUME:
            self._enter(resumed(self._paused_in))
        elif state is LandingState.APPROVAL:
            refusal = self._approval.approve_approach(command.target_id)
            self.attempt.approved = refusal is None
            return refusal
        else:
            return self._approval.approve_site(command.target_id, situation.now_s)
        return None

    def _abort(self, attempt: Attempt, situation: Situation) -> None:
        """An abort during an abort cancels the flight to the rally point, but not the climb."""
        doing = self._paused_in if self.state is LandingState.PAUSED else self.state
        if doing in STOPS_AT_ONCE:
            self._fire(Exit(LandingEvent.STOP), situation)
        elif doing is LandingState.RETREAT:
            attempt.flies_to_rally = False
            self._tell(situation, "it will hover after the climb", Severity.NOTICE)
            self._enter(LandingState.RETREAT)
        else:
            self._fire(Exit(LandingEvent.ABORT, "by order"), situation)

    def release(self, reason: str, situation: Situation) -> list[Request]:
        """It goes on feeding vision for as long as the autopilot is on it."""
        if self.active:
            self._fire(Exit(LandingEvent.RELEASE), situation)
            self._announced = self.state
        return []

    def resume_vision(self, situation: Situation) -> bool:
        """Without GPS, the autopilot's failsafe would land it drifting with the wind."""
        navigator, vehicle = self.navigator, situation.vehicle
        if vehicle is None or vehicle.gps_ok is not False or vehicle.on_ground:
            return False
        if not (navigator.feeds_vision and navigator.located):
            return False
        navigator.positioner.start()
        self._tell(situation, "no GPS, so vision is fed again", Severity.WARNING)
        return True

    def step(self, situation: Situation) -> list[Request]:
        navigator, vehicle, requests = self.navigator, situation.vehicle, []
        self._weather.hear(situation)
        navigator.positioner.shadow = self._weather.own_shadow(situation, self._shadow_radius_m)
        navigator.sense(situation)
        self._warn_if_lost(situation)
        offer = self._approval.offer
        if self.active and vehicle is not None and navigator.located:
            self._known_s = situation.now_s
            requests = self._run(situation, vehicle)
        elif self.active and situation.now_s - self._known_s > STATELESS_S:
            self._fire(Exit(LandingEvent.RELEASE, "no position from the autopilot"), situation)
        if not self.active:
            navigator.use_gps()
        self._note_circle(situation)
        if self.state is not self._announced:
            self._announced = self.state
            self._tell(situation, self.state.value, Severity.INFO, ABOUT_TASK)
        if (new := self._approval.offer) is not None and new is not offer:
            where = f"{new.lat_deg:.6f}, {new.lon_deg:.6f}, {new.from_goal_m:.0f} m from the goal"
            self._tell(situation, f"approve site {new.number} at {where}?", Severity.NOTICE)
        texts, self._texts = self._texts, []
        return [*navigator.requests(situation), *requests, *texts, *self._inspector.take_reports()]

    def _note_circle(self, situation: Situation) -> None:
        """It is placed once for each check, so that it does not wander with the position's noise."""
        attempt, navigator = self.attempt, self.navigator
        finding = attempt.finding if attempt and self.active and navigator.positioner.site else None
        if finding is not self._circled:
            self._circled, self._circle = finding, None
            if attempt and finding:
                lat_deg, lon_deg = map(float, situation.local.to_lat_lon(*navigator.to_map(attempt.site)))
                self._circle = ClearCircle(lat_deg, lon_deg, 2 * attempt.watch.radius_m, attempt.site_is_safe)

    def _begin_refusal(self, situation: Situation) -> str | None:
        settings, navigator, vehicle = self._settings, self.navigator, situation.vehicle
        if vehicle is None or not navigator.located:
            return "no local position from the autopilot"
        if refusal := route.unfit(settings) or route.out_of_bounds(settings, situation, vehicle):
            return refusal
        if vehicle.heartbeat and vehicle.heartbeat.autopilot is Autopilot.PX4 and not navigator.feeds_vision:
            return "PX4 does not follow a landing target"
        on_ground = route.is_on_ground(vehicle)
        if on_ground and not (settings.approach.waypoints or settings.approach.site):
            return "on the ground with no site or waypoints"
        if not navigator.has_gps and (on_ground or not navigator.feeds_vision):
            return "it needs GPS"
        return None

    def _begin(self, situation: Situation) -> str | None:
        settings, navigator, vehicle = self._settings, self.navigator, situation.vehicle
        assert vehicle is not None
        waypoints, on_ground = route.plan_route(settings, situation, vehicle), route.is_on_ground(vehicle)
        if waypoints is None:
            return "there is no way to the site round the keep-out zones"
        here = navigator.position
        self.attempt = Attempt(
            settings, self._rig, navigator, self._inspector, self._weather, deque(waypoints), here, here
        )
        self._approval.site, self.attempt.approval = None, self._approval
        self.attempt.drop_site()
        self._known_s = situation.now_s
        self._fire(Exit(LandingEvent.BEGIN_ON_GROUND if on_ground else LandingEvent.BEGIN), situation)
        return None

    def _run(self, situation: Situation, vehicle: VehicleState) -> list[Request]:
        assert self.attempt is not None
        self._mind_sensors(situation, vehicle)
        is_watching = self.state in WATCHING and not vehicle.on_ground
        if is_watching and (leaving := waiting.watch_site(self.attempt, self.state, situation)):
            self._fire(leaving, situation)
        for _ in range(MAX_TRANSITIONS_A_STEP):
            if not self.active:
                break
            self._phase = phase = self._phase or PHASES[self.state](self.attempt, situation)
            step = self._interruption(phase, situation) or phase.step(situation, vehicle)
            if not isinstance(step, Exit):
                committed = self.state in (LandingState.FINAL, LandingState.TOUCHDOWN)
                homing = committed and self._settings.approach.sends_landing_target
                target = self.navigator.positioner.landing_target(situation.poses) if homing else None
                return [request for request in (target, step) if request is not None]
            self._fire(step, situation)
        return []

    def _warn_if_lost(self, situation: Situation) -> None:
        """With neither vision nor GPS every choice drifts, and only the pilot can do better."""
        navigator, vehicle = self.navigator, situation.vehicle
        is_lost = navigator.blind and navigator.located and not navigator.has_gps
        self._warned_blind &= is_lost
        if not is_lost or self._warned_blind or vehicle is None or vehicle.on_ground:
            return
        landing = self.attempt if self.state in (LandingState.FINAL, LandingState.TOUCHDOWN) else None
        if not (landing and landing.may_land_blind):
            outlook = f"may land {landing.blind_drift_m:.1f} m off" if landing else "drifting"
            self._tell(situation, f"no vision or GPS, {outlook}: take control", Severity.ERROR)
            self._warned_blind = True

    def _mind_sensors(self, situation: Situation, vehicle: VehicleState) -> None:
        """Keep the autopilot on whichever source of position still works."""
        navigator = self.navigator
        if navigator.vision_failure or navigator.positioner.blind_s > LONG_BLIND_S:
            if self.state in ABORTING:
                navigator.use_gps()
        elif not navigator.has_gps and not vehicle.on_ground and navigator.feeds_vision:
            navigator.use_vision()
        had_range, self._had_range = self._had_range, vehicle.range_m is not None
        if (
            had_range
            and not self._had_range
            and self.state in (LandingState.GLIDE, LandingState.CHECK, LandingState.FINAL)
        ):
            self._tell(situation, "no rangefinder, using stereo range", Severity.WARNING)

    def _interruption(self, phase: Phase, situation: Situation) -> Exit | None:
        navigator, state = self.navigator, self.state
        if situation.now_s > phase.deadline_s:
            return Exit(LandingEvent.ABORT, f"too long {state.value}")
        if state in ABORTING or state is LandingState.TOUCHDOWN:
            return None
        is_blind_final = state is LandingState.FINAL and navigator.blind
        if is_blind_final and (phase.attempt.may_land_blind or not navigator.has_gps):
            # It may go on if it will stay inside the checked circle, or if a climb would have no position to
            # hold.
            return None
        # A paused aircraft must not set off by itself, so it is left hovering.
        give_up = LandingEvent.RELEASE if state is LandingState.PAUSED else LandingEvent.ABORT
        if navigator.vision_failure:
            return Exit(give_up, navigator.vision_failure, is_warning=True)
        if navigator.blind and (state, LandingEvent.BLIND) in TRANSITIONS:
            return Exit(LandingEvent.BLIND)
        if navigator.positioner.blind_s > LONG_BLIND_S and state in ON_THE_WAY | {
            LandingState.PAUSED,
            LandingState.GIVE_WAY,
        }:
            return Exit(give_up, "tracking is lost")
        return None

    def _fire(self, leaving: Exit, situation: Situation) -> None:
        if leaving.event is LandingEvent.ABORT:
            self._tell(situation, f"abort: {leaving.reason}", Severity.WARNING)
        elif leaving.reason:
            self._tell(situation, leaving.reason, Severity.WARNING if leaving.is_warning else Severity.NOTICE)
        self._enter(TRANSITIONS[self.state, leaving.event])

    def _enter(self, state: LandingState) -> None:
        self.state, self._phase = state, None
        self._approval.withdraw()

    def _tell(self, situation: Situation, text: str, severity: Severity, subject: str = "") -> None:
        self._texts.append(StatusText(situation.now_s, f"Landing: {text}", severity, subject))
