"""The simulated autopilot's fence, battery and radio failsafes."""

import math

from payload.sim.aircraft.autopilot import SimAutopilot
from payload.sim.aircraft.modes import Mode
from payload.sim.aircraft.motion import TICK_S
from payload.sim.scenario import Failsafes

RC_TIMEOUT_S = 1.0


class SimFailsafes:
    """Each acts once, when it begins. The pilot may then select another mode."""

    def __init__(self, given: Failsafes, autopilot: SimAutopilot) -> None:
        self.given, self._autopilot = given, autopilot
        self.fence_radius_m = given.fence_radius_m
        self.battery_percent = given.battery_percent
        self.rc_signal = True
        self.breached = self.battery_low = self.rc_lost = False
        self.breaches = 0
        self._rc_heard_s = 0.0

    @property
    def is_critical(self) -> bool:
        """What the heartbeat says. ArduPilot's leaves out the fence, and PX4's shows only an action."""
        autopilot = self._autopilot
        if autopilot.px4:
            return autopilot.mode is Mode.RTL and (self.breached or self.battery_low or self.rc_lost)
        return self.battery_low or self.rc_lost

    def is_outside(self, north_m: float, east_m: float) -> bool:
        return self.fence_radius_m is not None and math.hypot(north_m, east_m) > self.fence_radius_m

    def tick(self, t_s: float) -> None:
        autopilot, given = self._autopilot, self.given
        if given.battery_endurance_s and autopilot.flying:
            self.battery_percent = max(self.battery_percent - 100 * TICK_S / given.battery_endurance_s, 0.0)
        if self.battery_percent < given.battery_low_percent and not self.battery_low:
            self.battery_low = True
            self._act("Battery failsafe", given.battery_action)

        self._rc_heard_s = t_s if self.rc_signal else self._rc_heard_s
        was_lost, self.rc_lost = self.rc_lost, t_s - self._rc_heard_s > RC_TIMEOUT_S
        if self.rc_lost and not was_lost:
            self._act("Radio failsafe", given.rc_action)

        was_breached, self.breached = self.breached, self.is_outside(*autopilot.estimate.position_ned_m[:2])
        if self.breached and not was_breached:
            self.breaches += 1
            self._act("Circle fence breached", given.fence_action)

    def _act(self, text: str, action: str) -> None:
        autopilot = self._autopilot
        autopilot.say(text)
        if not autopilot.flying:
            return
        if action == "return":
            autopilot.set_mode(Mode.RTL)
        elif action == "guided":
            autopilot.fly_to((0.0, 0.0, autopilot.estimate.position_ned_m[2]))
