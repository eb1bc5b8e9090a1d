import numpy as np

from payload.estimation.targets import crowding
from payload.estimation.targets.track_lifecycle import MAX_TRACKS
from payload.records.requests import StatusText
from tests.estimation.targets.passes import Survey

# A pass at one frame in 2.5 s sees each of these once or twice, which confirms none.
GLIMPSED = [(25.0 * row - 500, 17.0 * column - 34 + row % 3) for row in range(41) for column in range(5)]
SLOW = {"markers": GLIMPSED, "headings_deg": (0,), "half_pass_s": 30, "rate_hz": 1, "speed_m_s": 40}


def texts(survey):
    return [r.text for result in survey.results for r in result.requests if isinstance(r, StatusText)]


def test_a_tentative_find_that_the_filter_has_no_room_for_is_still_listed():
    survey = Survey(**SLOW)
    survey.fly()
    targets = survey.pipeline.targets()
    assert len(targets) > 2 * MAX_TRACKS
    for index in range(0, len(GLIMPSED), 7):
        assert min(np.hypot(*survey.error_ne_m(target, index)) for target in targets) < 2
    assert not any("Too many" in text for text in texts(survey))


def test_the_operator_is_told_when_even_that_list_is_full(monkeypatch):
    monkeypatch.setattr(crowding, "MAX_SET_ASIDE", 10)
    survey = Survey(**SLOW)
    survey.fly()
    assert "Too many finds: the weakest are being dropped" in texts(survey)


def test_the_operator_is_told_when_a_frame_holds_more_than_can_be_followed():
    markers = [(6.0 * row - 27, 8.0 * column - 36) for row in range(10) for column in range(10)]
    survey = Survey(markers=markers, headings_deg=(0,), half_pass_s=0.3)
    survey.fly()
    assert "Too many blobs: some finds may be missed" in texts(survey)
