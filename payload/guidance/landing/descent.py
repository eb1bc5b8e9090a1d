"""The states from the survey to the ground."""

import math

import numpy as np

from payload.guidance.detours import is_clear_for_copter
from payload.guidance.landing import paths
from payload.guidance.landing.coverage import glide_offset_m
from payload.guidance.landing.inspector import Inspection, InspectionRequest
from payload.guidance.landing.phase import DONE, Phase, Step
from payload.guidance.landing.site_watch import MOVING_GROUND
from payload.guidance.landing.states import Exit, LandingEvent
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.requests import Land, Move
from payload.records.step import VehicleState

ANSWER_S = 6.0  # for a pair to come and be judged
PAIRS_A_LOOK, PAIRS_A_CHECK = 2, 3  # a gust or a flash can spoil one
SITE_FENCE_MARGIN_M = 5.0
AT_HEIGHT_M = 0.7
MAX_HOLD_S = 3.0
MAX_HOLDS = 4
STEADY_S = 0.5
LOOK_AHEAD_S = 0.7
LULL_SHARE = 0.6  # of the glide slope's tolerance
LULL_PATIENCE_S = 10.0
LULL_ABOVE_M = 0.2  # it waits this far above the height at which the landing mode takes over
SINKING_M_S = 0.15
AIM_BELOW_M = 0.25  # so that it passes that height at 0.3 m/s
LULL_LEAN_RAD = math.radians(12)  # ArduCopter detects no landing while it leans by over 15°
RESTING_S, RESTING_M = 3.0, 0.15  # its slowest descent covers twice as much, and a barometer wanders less
RESTING_BELOW_M = 0.7  # higher up, ArduCopter's LAND may hover to wait for a landing target
REPEAT_S = 2.0
LAND_MODE_S = 7.0


class Inspecting(Phase):
    """Asks for stereo pairs until one shows a site, or enough have shown none."""

    pairs = 1

    def enter(self, situation: Situation) -> None:
        self._pairs_left = self.pairs
        self._question: InspectionRequest | None = None

    @property
    def wants_stereo(self) -> bool:
        return self._question is not None

    def inspect(self, situation: Situation, preferred: Array) -> Inspection | Exit | None:
        attempt, navigator, now_s = self.attempt, self.navigator, situation.now_s
        if self._question is None:
            height_m = None if navigator.positioner.ground_down_m is None else navigator.height_m
            moving = attempt.watch.points_to_avoid(situation, preferred if attempt.finding else None)
            self._question = InspectionRequest(now_s, preferred.copy(), (*attempt.refused, *moving), height_m)
        if now_s - self._question.asked_s > ANSWER_S:
            return Exit(
                LandingEvent.ABORT, "stereo is too slow" if attempt.inspector.busy else "no stereo pair comes"
            )
        finding = attempt.inspector.poll(self._question, navigator.sight, navigator.range_at_exposure_m)
        if finding is None:
            return None
        self._question, self._pairs_left = None, self._pairs_left - 1
        if situation.vehicle and situation.vehicle.range_m is None and finding.ground_down_m is not None:
            navigator.positioner.hear_ground(finding.ground_down_m)
        reason = finding.reason
        if finding.site is not None:
            fence, site_ne_m = situation.fence, navigator.to_map(finding.site)
            here_m = complex(*navigator.to_map(navigator.position))
            if fence.boundary_margin_m(*site_ne_m) < SITE_FENCE_MARGIN_M:
                reason = "the site is too near the fence"
            elif fence.zones_ne_m and not (
                fence.contains(*site_ne_m) and is_clear_for_copter(fence, here_m, complex(*site_ne_m))
            ):
                reason = "the site is in or beyond a keep-out zone"
            else:
                return finding
        if self._pairs_left:
            return None
        if not finding.faulty and attempt.watch.ground_moves_at(preferred):
            return Exit(LandingEvent.NO_SITE, MOVING_GROUND, is_warning=True)
        return Exit(LandingEvent.ABORT if finding.faulty else LandingEvent.NO_SITE, reason)

    def plan_next_check(self, floor_m: float) -> None:
        """One step lower, or at the floor if that is hardly further."""
        from_m = min(self.attempt.next_check_m, self.navigator.height_m + AT_HEIGHT_M)
        next_m = from_m - self.approach.check_every_m
        self.attempt.next_check_m = floor_m if next_m < floor_m + 2 * AT_HEIGHT_M else next_m


class Look(Inspecting):
    pairs = PAIRS_A_LOOK

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt = self.attempt
        answer = self.inspect(
            situation, attempt.goal if attempt.approval.site is None else attempt.approval.site
        )
        if not isinstance(answer, Inspection):
            return answer or attempt.move_to(situation.now_s, attempt.at_survey_height(attempt.station))
        attempt.adopt(answer)
        attempt.next_check_m = self.navigator.height_m
        self.plan_next_check(min(self.approach.commit_height_m, attempt.next_check_m))
        return DONE


class Survey(Phase):
    def enter(self, situation: Situation) -> None:
        self._target = self.attempt.stations[0] if self.attempt.stations else None
        if self._target is not None:
            self.allow_time_for(self.attempt.at_survey_height(self._target))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if self._target is None:
            return Exit(LandingEvent.ABORT, f"no site within {self.approach.survey_radius_m:g} m")
        target = self.attempt.at_survey_height(self._target)
        if not self.hovers_at(target, vehicle):
            return self.attempt.move_to(situation.now_s, target)
        self.attempt.station = self.attempt.stations.popleft()
        return DONE


class Handover(Phase):
    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        self.navigator.use_vision()
        if self.navigator.source.on_vision or not self.navigator.feeds_vision:
            return DONE
        return self.attempt.move(situation.now_s)


class Gliding(Phase):
    def aside_m(self) -> float:
        return math.dist(self.navigator.position[:2], self._slope_at(self.navigator.height_m)[:2])

    def on_slope(self) -> bool:
        return self.aside_m() <= paths.glide_tolerance_m(self.navigator.height_m)

    def glide(self, now_s: float, vehicle: VehicleState, to_height_m: float, careful: bool = True) -> Move:
        """Along the glide slope. When careful, the descent waits for the aircraft to be on it."""
        attempt, height_m = self.attempt, self.navigator.height_m
        target = self._slope_at(height_m)
        target[2] = attempt.site[2] - to_height_m
        down = min(
            attempt.velocity_to(target)[2], paths.descent_limit_m_s(height_m, self.aside_m() * careful)
        )
        is_near_ground = height_m <= self.approach.dead_reckoning_height_m
        gain_per_s = paths.NEAR_GROUND_GAIN_PER_S if is_near_ground else paths.ACROSS_GAIN_PER_S
        target[:2] = self._slope_at(height_m - down / gain_per_s)[:2]  # leads a sloping path
        north, east, _ = attempt.velocity_to(target, gain_per_s)
        attempt.trail.drop(self.navigator.position)
        velocity = paths.against_gusts(
            (north, east, down), vehicle.velocity_ned_m_s, attempt.settings.vehicle
        )
        return attempt.move(now_s, velocity)

    def _slope_at(self, height_m: float) -> Array:
        return self.attempt.site + glide_offset_m(self.approach, self.attempt.slope_ne, height_m)


class Glide(Gliding):
    def enter(self, situation: Situation) -> None:
        self.allow_time_for(self.attempt.site - (0.0, 0.0, self.attempt.next_check_m))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if abs(self.navigator.height_m - self.attempt.next_check_m) < AT_HEIGHT_M and self.on_slope():
            return DONE
        return self.glide(situation.now_s, vehicle, self.attempt.next_check_m)


class Check(Inspecting, Gliding):
    pairs = PAIRS_A_CHECK

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt, site = self.attempt, self.attempt.site.copy()
        answer = self.inspect(situation, site)
        if answer is None:
            return self.glide(situation.now_s, vehicle, attempt.next_check_m)
        if isinstance(answer, Exit) and answer.event is not LandingEvent.NO_SITE:
            return answer
        if attempt.was_disturbed and (isinstance(answer, Exit) or not attempt.is_same_site(answer)):
            return attempt.give_up_site("the site has not cleared")
        if isinstance(answer, Exit):
            return self._refuse(site, answer)
        if not attempt.adopt(answer):  # it is checked again from its own glide slope, at this height
            why = "hazard at the site" if answer.preferred_is_hazardous else "site not fully seen"
            return self._refuse(
                site, Exit(LandingEvent.DONE, f"{why}, moving it"), answer.preferred_is_hazardous
            )
        if attempt.site_is_safe and attempt.next_check_m <= self.approach.commit_height_m:
            return Exit(LandingEvent.COMMIT)
        if attempt.next_check_m <= self.approach.lowest_check_m:
            return self._refuse(site, Exit(LandingEvent.NO_SITE, "the site cannot be shown to be safe"))
        committing = attempt.next_check_m <= self.approach.commit_height_m
        self.plan_next_check(self.approach.lowest_check_m if committing else self.approach.commit_height_m)
        return DONE

    def _refuse(self, site: Array, onward: Exit, for_good: bool = True) -> Exit:
        self.attempt.refused += [site] if for_good else []
        return self.attempt.count_refusal(onward)


class Final(Gliding):
    def enter(self, situation: Situation) -> None:
        self._low_s = math.inf
        self.allow_time_for(self.attempt.site)

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        navigator, approach = self.navigator, self.approach
        careful = not navigator.blind  # dead reckoning only gets worse by waiting
        low_m = approach.touchdown_height_m if navigator.feeds_vision else approach.dead_reckoning_height_m
        is_low, now_s = navigator.height_m <= low_m, situation.now_s
        if vehicle.on_ground or (is_low and not careful):
            return DONE
        if not navigator.feeds_vision:  # no lull would last through the autopilot's slow descent from here
            return (
                DONE
                if is_low and self.on_slope()
                else self.glide(now_s, vehicle, low_m if is_low else 0.7 * low_m, careful)
            )
        if navigator.height_m <= low_m + LULL_ABOVE_M:
            self._low_s = min(self._low_s, now_s)
        if careful and self._low_s <= now_s and not self._in_a_lull(now_s, vehicle):
            return self.glide(now_s, vehicle, low_m + LULL_ABOVE_M)
        # The landing mode does not steer back to the site, so it takes over an aircraft that is sinking.
        if is_low and (vehicle.velocity_ned_m_s[2] >= SINKING_M_S or now_s - self._low_s > LULL_PATIENCE_S):
            return DONE
        return self.glide(now_s, vehicle, low_m - AIM_BELOW_M, careful)

    def _in_a_lull(self, now_s: float, vehicle: VehicleState) -> bool:
        """Over the site, nearly level and not drifting off. The limits relax the longer it waits."""
        offset_m = (self.navigator.position - self.attempt.site)[:2]
        coming_m = offset_m + LOOK_AHEAD_S * np.array(vehicle.velocity_ned_m_s[:2])
        slack = 1 + (now_s - self._low_s) / LULL_PATIENCE_S
        allowed_m = slack * LULL_SHARE * paths.glide_tolerance_m(self.navigator.height_m)
        is_level = math.hypot(*vehicle.attitude_rad[:2]) <= slack * LULL_LEAN_RAD
        return is_level and math.hypot(*coming_m) <= allowed_m and math.hypot(*offset_m) <= 2 * allowed_m


class Touchdown(Phase):
    """The autopilot's own landing mode detects the ground, and disarms."""

    def enter(self, situation: Situation) -> None:
        self._asked_s = -math.inf
        self._moved_s, self._down_m = self.entered_s, self.navigator.position[2]

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        now_s, heartbeat = situation.now_s, vehicle.heartbeat
        if heartbeat is None:
            return None
        if not heartbeat.armed or (vehicle.on_ground and not heartbeat.guided):
            return DONE
        if self._is_resting(now_s, heartbeat.guided):
            # With no position to hold, it levels its demand and so detects the landing.
            self.navigator.positioner.stop()
            return Exit(LandingEvent.DONE, "down but still armed: disarm it")
        if not heartbeat.guided or now_s - self._asked_s < REPEAT_S:
            return None
        if now_s - self.entered_s > LAND_MODE_S:
            return Exit(LandingEvent.ABORT, "the autopilot will not land")
        self._asked_s = now_s
        return Land(now_s)

    def _is_resting(self, now_s: float, is_guided: bool) -> bool:
        """The landing mode has stopped descending, as low as the legs allow."""
        down_m = self.navigator.position[2]
        if is_guided or abs(down_m - self._down_m) > RESTING_M:
            self._moved_s, self._down_m = now_s, down_m
        is_low = self.navigator.height_m <= min(self.approach.touchdown_height_m, RESTING_BELOW_M)
        return is_low and now_s - self._moved_s > RESTING_S


class Hold(Phase):
    """If sight comes back, the site may have slipped meanwhile, so it is checked again."""

    def enter(self, situation: Situation) -> None:
        self.attempt.holds += 1
        self._blind_s = self.entered_s

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if self.navigator.blind:
            self._blind_s = situation.now_s
        if self.attempt.holds > MAX_HOLDS or self._blind_s - self.entered_s > MAX_HOLD_S:
            return Exit(LandingEvent.ABORT, "tracking is lost")
        return DONE if situation.now_s - self._blind_s >= STEADY_S else self.attempt.move(situation.now_s)
