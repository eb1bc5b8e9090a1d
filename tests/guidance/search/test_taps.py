import math

import numpy as np
import pytest

from payload.records.camera import Tap
from payload.records.telemetry import Order
from tests.guidance.search.test_mission import Trip, box


@pytest.mark.parametrize("on_find", ["watch", "revisit"])
def test_a_tap_does_not_divert_a_search_but_its_find_can_be_watched(on_find):
    trips = [Trip("copter", box(-200, -40, 200, 40), path="lawnmower", on_find=on_find) for _ in range(2)]
    for trip, taps in zip(trips, ([], [(0.8, 0.3)]), strict=True):
        trip.fly(4)
        trip.flight.pipeline.step(trip.flight.now_s, None, [Tap(trip.flight.now_s, point) for point in taps])
        trip.fly(8)
    untapped, tapped = trips
    (find,) = tapped.flight.pipeline.targets()
    assert (
        find.confirmed
        and np.allclose(tapped.track, untapped.track, atol=0.01)
        and tapped.states[-1] == "searching"
    )

    tapped.order(Order.WATCH, find.id)
    position_ne_m = tapped.flight.local.to_ne(find.lat_deg, find.lon_deg)
    assert math.dist(tapped.fly(20)[-1, :2], position_ne_m) < 30 and tapped.states[-1] == "watching"
