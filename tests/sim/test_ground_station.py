import random
from collections import Counter

from payload.adapters.mavlink.texts import Texts
from payload.records.requests import StatusText
from payload.sim.aircraft.wire import Channel
from payload.sim.ground_station import GroundStation
from payload.sim.scenario import Radio


def test_long_texts_are_shown_whole_and_one_that_lost_its_end_is_not_dropped():
    station, texts = GroundStation(Channel(Radio(), random.Random(0)), 1), Texts(2.0, Counter())
    for text in ("a" * 60, "b" * 60, "c" * 50):
        texts.submit(StatusText(0.0, text), 0.0)
    messages = texts.poll(0.0)
    del messages[3]
    for message in messages:
        station.hear(message)
    assert list(station.texts) == ["a" * 60, "b" * 50, "c" * 50]
