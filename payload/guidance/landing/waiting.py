"""The states that wait: for the operator's approval, or for a site to clear."""

from payload.guidance.landing.attempt import Attempt
from payload.guidance.landing.descent import AT_HEIGHT_M, Gliding, Inspecting
from payload.guidance.landing.inspector import Inspection
from payload.guidance.landing.phase import ARRIVED_M, DONE, Phase, Step
from payload.guidance.landing.site_watch import MOVING_GROUND
from payload.guidance.landing.states import Exit, LandingEvent, LandingState
from payload.guidance.task import Situation
from payload.records.step import VehicleState

PREVIEW_PAIRS = 5  # the aircraft may still be braking
QUIET_S = 2.0
CLEARING_S = 20.0
MOST_GIVE_WAYS = 3  # at one site


class Asking(Phase):
    def offer(self, situation: Situation, finding: Inspection) -> None:
        assert finding.site is not None
        attempt, seen_s = self.attempt, finding.sight.frame.exposed_s
        lat_deg, lon_deg = map(float, situation.local.to_lat_lon(*self.navigator.to_map(finding.site)))
        attempt.approval.propose(finding.site, seen_s, (lat_deg, lon_deg), attempt.goal, situation.now_s)
        attempt.inspector.show(finding)

    def time_is_up(self, now_s: float) -> Exit | None:
        """Silence is consent to a `veto` only for a site that was on offer for most of the wait."""
        approval, wait_s = self.attempt.approval, self.approach.approval_s
        if now_s - self.entered_s < wait_s:
            return None
        if self.approach.approval != "veto":
            return Exit(LandingEvent.ABORT, "no approval came")
        if now_s - approval.offered_s >= wait_s / 2:
            approval.grant()
        return DONE


class Approval(Asking, Inspecting):
    """Of the approach. From low enough it looks for a site meanwhile, so that one approval may serve both."""

    pairs = PREVIEW_PAIRS

    def enter(self, situation: Situation) -> None:
        super().enter(situation)
        self._is_looking = self.navigator.height_m <= self.approach.survey_height_m + 3 * ARRIVED_M

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if self.attempt.approved or self.approach.approval == "none":
            return DONE
        if self._is_looking and (answer := self.inspect(situation, self.attempt.goal)) is not None:
            self._is_looking, self._question = False, None
            if isinstance(answer, Inspection):
                self.offer(situation, answer)
        return self.time_is_up(situation.now_s) or self.attempt.move(situation.now_s)


class AwaitSiteApproval(Asking, Gliding):
    """Every way into a descent passes through here, so a site that has changed is always asked about."""

    def enter(self, situation: Situation) -> None:
        self._height_m = self.navigator.height_m

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt = self.attempt
        if self.approach.approval == "none" or attempt.approval.covers(attempt.site):
            return DONE
        if attempt.approval.offer is None:
            assert attempt.finding is not None
            self.offer(situation, attempt.finding)
        return self.time_is_up(situation.now_s) or self.glide(situation.now_s, vehicle, self._height_m)


def watch_site(attempt: Attempt, state: LandingState, situation: Situation) -> Exit | None:
    """Call at each step over the site. Returns the way out of `state`, if the site is no longer clear."""
    intrusion = attempt.watch.step(situation, attempt.site, is_committed=state is LandingState.FINAL)
    if intrusion and intrusion.stays:
        return attempt.give_up_site(intrusion.reason)
    if state is LandingState.GIVE_WAY:
        return None  # whoever it waits for marks the ground as moving too
    if intrusion:
        return Exit(LandingEvent.INTRUSION, intrusion.reason, is_warning=True)
    if attempt.watch.ground_moves_at(attempt.site):
        attempt.refused.append(attempt.site.copy())
        return attempt.count_refusal(Exit(LandingEvent.NO_SITE, MOVING_GROUND, is_warning=True))
    return None


class GiveWay(Gliding):
    """Climbs to where the whole site is in view, and waits for stillness and a new stereo check."""

    def enter(self, situation: Situation) -> None:
        attempt, approach = self.attempt, self.approach
        attempt.give_ways += 1
        overview_m = min(approach.commit_height_m, approach.survey_height_m)
        attempt.next_check_m = max(self.navigator.height_m, overview_m)
        self.allow_time_for(attempt.site - (0.0, 0.0, attempt.next_check_m))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt, now_s = self.attempt, situation.now_s
        is_quiet = now_s - attempt.watch.disturbed_s >= QUIET_S
        if attempt.give_ways > MOST_GIVE_WAYS or (not is_quiet and now_s - self.entered_s > CLEARING_S):
            return attempt.give_up_site("the site does not stay clear")
        if is_quiet and self.navigator.height_m > attempt.next_check_m - AT_HEIGHT_M:
            return DONE
        return self.glide(now_s, vehicle, attempt.next_check_m)
