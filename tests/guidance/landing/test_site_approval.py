"""The operator approves a site through the real downlink and the monitor's own logic."""

import math

import cv2
import numpy as np
import pytest

from payload.adapters.downlink.items import SiteOfferItem
from payload.adapters.downlink.updates import StepSummary
from payload.adapters.mavlink.framing import Framer
from payload.ground.monitor.landing_site import site_display
from payload.ground.monitor.orders import OrderStatus
from payload.ground.monitor.station import Station
from payload.guidance.landing.states import LandingState
from payload.records.telemetry import Order
from payload.sim.world import Person
from tests.guidance.landing.flights import Run

REQUIRED = {"approval": "required", "heading_deg": 0}
CALM = {"wind_m_s": 1, "gust_m_s": 0.2}
# The goal is a blank yard, and the only ground that stereo can measure is a roof beside it.
ROOF = {
    "aircraft": {"heading_deg": 0},
    "scene": {
        "patches": [{"size_m": (70, 70)}],
        "sun": {"shadows": False},
        "boxes": [{"east_m": 4, "size_m": (7, 6, 1), "colour": (150, 150, 150), "contrast": 1.0}],
    },
}


class MonitoredRun(Run):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.station = Station(1)
        self.flight.recorder = self

    def record(self, result, frame, telemetry, packets):
        """As the service tells the link of each step, and a radio carries the link to the monitor."""
        now_s = result.now_s
        self.flight.session.submit([StepSummary(now_s, result)], now_s)
        self.station.hear([each for packet in packets for each in Framer().feed(packet.data)], now_s)
        for outgoing in self.station.poll(now_s):
            self.sim.vehicle.downlink.send(outgoing.data, now_s)

    @property
    def aircraft(self):
        return self.station.fleet[1]

    @property
    def display(self):
        return site_display(self.aircraft, self.flight.now_s)

    def give(self, order, number):
        self.aircraft.orders.give(order, number, self.flight.now_s)
        self.until(lambda: self.aircraft.orders.steering.fate is not OrderStatus.SENDING, within_s=3)
        return self.aircraft.orders.steering.fate


def test_the_monitor_shows_each_site_and_approves_that_one_only():
    run = MonitoredRun(REQUIRED, **CALM).until(LandingState.APPROVAL)
    run.until(lambda: run.display.approves, within_s=10)
    first = run.display
    assert cv2.imdecode(np.frombuffer(first.picture.jpeg, np.uint8), cv2.IMREAD_COLOR).shape == (120, 160, 3)
    assert run.give(Order.APPROVE, first.approves) is OrderStatus.ACCEPTED
    run.until(LandingState.GLIDE)
    assert LandingState.SITE_APPROVAL not in run.referee.states

    site = tuple(run.referee.chosen_ned_m[:2])
    run.sim.scene.set_people([Person(from_ne_m=site, to_ne_m=site, colour="white")])
    run.until(LandingState.SITE_APPROVAL).until(lambda: run.display.approves is None, within_s=2)
    run.until(lambda: run.display.approves, within_s=10)
    second, offer = run.display, run.aircraft.receiver.one(SiteOfferItem)
    assert second.picture != first.picture
    assert (
        math.dist(run.flight.local.to_ne(*offer.place_deg), run.referee.chosen_ned_m[:2]) < 3
    )  # GPS's error
    assert run.give(Order.APPROVE, first.approves) is OrderStatus.REFUSED
    assert run.mission.state is LandingState.SITE_APPROVAL
    assert run.give(Order.APPROVE, second.approves) is OrderStatus.ACCEPTED
    run.until(LandingState.GLIDE).until(lambda: run.aircraft.receiver.one(SiteOfferItem) is None, within_s=2)


@pytest.mark.parametrize("answers", [False, True])
def test_approving_the_approach_does_not_approve_a_roof_beside_the_goal(answers):
    run = Run(REQUIRED | {"approval_s": 4}, scenario=ROOF, **CALM).until(LandingState.APPROVAL).wait(2)
    run.sim.order(Order.APPROVE)
    run.until(LandingState.SITE_APPROVAL).wait(1.5)
    assert run.mission.status.offer.from_goal_m > 2
    assert "m from the goal?" in run.texts
    if answers:
        run.sim.order(Order.APPROVE)
    run.until(LandingState.GLIDE if answers else LandingState.RETREAT, within_s=3)
    assert (LandingState.GLIDE in run.referee.states) == answers


def test_a_veto_goes_on_only_after_the_site_has_been_on_offer():
    run = Run(REQUIRED | {"approval": "veto", "approval_s": 3}, scenario=ROOF, **CALM)
    run.until(lambda: run.mission.status.offer)
    offered_s = run.flight.now_s
    run.until(lambda: run.mission.attempt.approval.site is not None)
    assert run.flight.now_s - offered_s >= 1.5
    assert run.mission.state is LandingState.ALIGN
