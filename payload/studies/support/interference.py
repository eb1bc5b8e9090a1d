"""Everything that may happen to a guided flight, in a random order."""

import heapq
import itertools
import math
import random
from collections.abc import Callable

from payload.adapters.mavlink.dialect import mav
from payload.records.telemetry import Order
from payload.sim.aircraft.modes import Mode
from payload.sim.flight import Flight
from payload.sim.scenario import Fault, Radio
from payload.studies.support.flight_rules import SWITCH_CHANNEL, RulesOfFlight
from payload.studies.support.operator import Operator

EVERY_S = 1.4  # between two events, on average
SETTLE_S = 1.5
MUST_STOP_S = {"lag": 4.5, "twin": 3.0}  # into the fault
MAX_SOUND_LOSS = 0.1


class Interference:
    def __init__(self, flight: Flight, rng: random.Random, task: Order) -> None:
        self._flight, self._sim, self._rng, self._task = flight, flight.sim, rng, task
        self._vehicle, self._radio = flight.sim.vehicle, flight.scenario.link
        self.operator = Operator(self._vehicle, rng, stamps=rng.random() < 0.65)
        self.rules = RulesOfFlight(flight, self.operator.clicks)
        self.story: list[str] = []
        self._later: list[tuple[float, int, Callable[[], object]]] = []
        self._count = itertools.count()
        self._under_way: dict[str, float] = {}  # faults, with when they began
        self._recent: list[bytes] = []  # packets that reached the payload
        self._quiet_until_s = (
            0.0  # a "fly here" as the mode changes cannot be told from the mode's own target
        )
        self._events: list[tuple[float, Callable[[], object]]] = [
            (6, self.start),
            (2, lambda: self.order(Order.PAUSE)),
            (2, lambda: self.order(Order.RESUME)),
            (2, lambda: self.order(Order.ABORT)),
            (0.5, lambda: self.order(rng.choice((Order.SEARCH, Order.WATCH, Order.LAND, Order.APPROVE)))),
            (2, self._take_over),
            (2.5, self._flip_switch),
            (1, self._fly_here),
            (1, self._fail_safe),
            (1, self._lose_rc),
            (3, self._repeat_packets),
            (1.5, self._spoil_link),
            (1, self._restart),
            (0.6, self._upset_airframe),
        ]

    def step(self, is_eventful: bool = True) -> None:
        flight, rng = self._flight, self._rng
        while self._later and self._later[0][0] <= flight.now_s:
            heapq.heappop(self._later)[2]()
        if is_eventful and rng.random() < 1 / (EVERY_S * flight.settings.loop.rate_hz):
            self.happen()
        self.operator.tick(flight.now_s)
        if "twin" in self._under_way:
            self._send_twin()
        for name, within_s in MUST_STOP_S.items():
            if flight.now_s - self._under_way.get(name, math.inf) > within_s and self._is_only(name):
                self.rules.overrule(-math.inf)
        result = flight.step()
        self._recent = (self._recent + [data for _, data in flight.arrivals])[-400:]
        is_sound = not self._under_way and self._radio.loss <= MAX_SOUND_LOSS
        self.rules.judge(result, is_sound)
        for tag in self.rules.answers:
            if rng.random() > 0.25:
                self.operator.hear_answer(tag)

    def happen(self) -> None:
        weights, events = zip(*self._events, strict=True)
        self._rng.choices(events, weights)[0]()

    def _is_only(self, name: str) -> bool:
        return set(self._under_way) == {name} and not {"outage", "reboot", "kill"} & self.rules.happened

    def _note(self, text: str) -> None:
        self.story.append(f"{self._flight.now_s:.1f} s: {text}")

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._later, (self._flight.now_s + delay_s, next(self._count), action))

    def _during(self, name: str, seconds: float, switch: Callable[[bool], object]) -> None:
        if name in self._under_way:
            return
        self._note(f"{name} for {seconds:.1f} s")
        self._under_way[name] = self._flight.now_s
        self.rules.disturb(name)
        switch(True)

        def end() -> None:
            switch(False)
            del self._under_way[name]
            self.rules.disturb(name)

        self.after(seconds, end)

    def _fault(self, name: str, fault: Fault, seconds: float) -> None:
        self._during(name, seconds, lambda on: self._sim.set_fault(fault, on))

    # People

    def start(self) -> None:
        if self._sim.autopilot.mode is not Mode.GUIDED:
            self.set_mode(Mode.GUIDED)
        if not self._sim.autopilot.armed:
            self.after(self._rng.uniform(0, 1.5), self._sim.arm)
        self.order(self._task)

    def order(self, order: Order) -> None:
        self._note(order.name)
        self.operator.give(order, self._flight.now_s)

    def set_mode(self, mode: Mode) -> None:
        self._note(f"the pilot selects {mode.name}")
        self.rules.disturb("mode")
        self._sim.set_mode(mode)
        self._quiet_until_s = self._flight.now_s + SETTLE_S

    def _take_over(self) -> None:
        modes = [Mode.LOITER, Mode.RTL, Mode.GUIDED] + [Mode.LAND] * (
            self._flight.scenario.aircraft.kind == "copter"
        )
        self.set_mode(self._rng.choice(modes))
        if self._rng.random() < 0.8:
            self.after(self._rng.uniform(0.1, 2), lambda: self.set_mode(Mode.GUIDED))

    def _flip_switch(self) -> None:
        pulses_us = self._sim.autopilot.rc_pulses_us
        pulses_us[SWITCH_CHANNEL - 1] = self._rng.choice((1000, 1500, 2000, 2000))
        self._note(f"switch to {pulses_us[SWITCH_CHANNEL - 1]}")

    def _fly_here(self) -> None:
        autopilot, rng = self._sim.autopilot, self._rng
        if (
            self._flight.now_s < self._quiet_until_s
            or not autopilot.flying
            or autopilot.mode is not Mode.GUIDED
        ):
            return
        north_m, east_m, height_m = rng.uniform(-100, 100), rng.uniform(-100, 100), rng.uniform(40, 70)
        self._note("fly here")
        self.rules.disturb("fly here")
        self._sim.fly_to(north_m, east_m, height_m)
        self.rules.foreign.append((north_m, east_m, -self._vehicle.globe.home.alt_amsl_m - height_m))
        self.rules.unreported = int(not autopilot.px4)

    # The aircraft

    def _fail_safe(self) -> None:
        failsafes, position = self._vehicle.failsafes, self._flight.truth.position_ned_m
        self.rules.disturb("failsafe")
        if self._rng.random() < 0.4:
            failsafes.battery_percent = self._rng.choice((5.0, 25.0))
            self._note(f"battery at {failsafes.battery_percent}%")
        elif failsafes.fence_radius_m is None:
            self._note("the fence is breached")
            failsafes.fence_radius_m = max(math.hypot(*position[:2]) - 5, 1.0)
            self.after(0.0, self._note_fence_return)
            self.after(self._rng.uniform(0.5, 4), lambda: setattr(failsafes, "fence_radius_m", 5000.0))

    def _note_fence_return(self) -> None:
        if self._vehicle.failsafes.given.fence_action == "guided":
            self.rules.foreign.insert(0, (0.0, 0.0, self._sim.autopilot.estimate.position_ned_m[2]))

    def _lose_rc(self) -> None:
        self._fault("rc lost", Fault.RC_LOST, self._rng.choice((0.2, 0.4, 0.8, 2.5)))

    def _upset_airframe(self) -> None:
        autopilot, rng = self._sim.autopilot, self._rng
        if autopilot.vtol:
            self._note("transition")
            self.rules.disturb("transition")
            autopilot.transition(not autopilot.hovers)
        elif autopilot.estimate.on_ground:
            self._note("disarm and arm")
            self.rules.disturb("disarm")
            self._sim.arm(False)
            self.after(rng.uniform(0.5, 2), self._sim.arm)
        else:
            self._fault("gps off", Fault.GPS_OFF, rng.uniform(1, 6))

    def _restart(self) -> None:
        if self._rng.random() < 0.75:
            self._fault("kill", Fault.PAYLOAD_KILLED, self._rng.uniform(0.2, 2))
        else:
            self._during("reboot", 3.0, lambda on: self._sim.set_fault(Fault.AUTOPILOT_REBOOT, on))

    # The link

    def _repeat_packets(self) -> None:
        """A router delivers again some telemetry, or an order that may be long past."""
        rng, first = self._rng, self._rng.randrange(len(self._recent) + 1)
        orders = list(self.operator.clicks)
        self._note("packets are repeated")
        self.rules.happened.add("repeats")
        packets = rng.sample(orders, min(len(orders), 2)) + self._recent[first : first + rng.choice((3, 30))]
        for data in filter(self.rules.may_repeat, packets):
            self._vehicle.downlink.send(data, self._flight.now_s)

    def _spoil_link(self) -> None:
        rng = self._rng
        match rng.randrange(5):
            case 0:
                self._fault("outage", Fault.LINK_LOST, rng.uniform(0.3, 5))
            case 1:
                self._change_radio("lag", rng.uniform(1, 7), Radio(latency_s=rng.uniform(0.4, 1.0)))
            case 2:
                self._change_radio("loss", rng.uniform(1, 5), Radio(loss=0.5))
            case 3:
                self._during("deaf", rng.uniform(1, 9), lambda on: setattr(self._vehicle.uplink, "cut", on))
            case 4:
                self._during("twin", rng.uniform(1, 5), lambda on: None)

    def _change_radio(self, name: str, seconds: float, radio: Radio) -> None:
        def switch(on: bool) -> None:
            for channel in (self._vehicle.uplink, self._vehicle.downlink):
                channel.change(radio if on else self._radio)

        if not {"lag", "loss"} & set(self._under_way):
            self._during(name, seconds, switch)

    def _send_twin(self) -> None:
        """The position of another aircraft that has the same system id."""
        home, now_s = self._vehicle.globe.home, self._flight.now_s
        where = (
            round(home.lat_deg * 1e7) + 60_000,
            round(home.lon_deg * 1e7),
            round(home.alt_amsl_m * 1e3) + 50_000,
        )
        boot_ms = round(1000 * self._vehicle.boot_s(now_s)) + 600_000 * (self._flight.scenario.seed % 2)
        message = mav.MAVLink_global_position_int_message(boot_ms, *where, 50_000, 0, 0, 0, 0)
        self._vehicle.downlink.send(bytes(message.pack(mav.MAVLink(None, 1, 1))), now_s)
