import pytest

from payload.records.health import Health, Part, Problem, Shed
from payload.runtime.errors import StepErrors
from payload.runtime.shedding import Shedder
from payload.runtime.status import ProblemAnnouncer


def told(problems_at, seconds):
    news = ProblemAnnouncer(0.0)
    healths = (Health(now_s, tuple(problems_at(now_s))) for now_s in range(1, seconds))
    return [(health.now_s, text) for health in healths for text, _ in news.hear(health)]


def test_a_problem_is_said_once_whatever_its_details_and_so_is_its_end():
    def problems_at(now_s):
        return [Problem(Part.CAMERA, "no frames", f"try {now_s}")] * (10 <= now_s < 100)

    assert told(problems_at, 200) == [(10, "camera: no frames (try 10)"), (101, "camera: ok")]


def test_a_flickering_fault_falls_silent_and_the_last_word_is_true():
    said = told(lambda now_s: [Problem(Part.LINK, "no heartbeat")] * (now_s % 20 < 2), 36_000)
    assert len(said) < 12 and said[-1][1] == "link: no heartbeat"


def test_a_link_is_given_time_to_come_up():
    assert not told(lambda now_s: [Problem((Part.LINK, Part.CLOCK)[now_s > 2], "not yet")] * (now_s < 5), 60)


def test_recording_is_shed_first_and_comes_back_last():
    shedder, levels = Shedder(), []
    for missed_share in [0.9, 0.0] * 5 + [0.5] * 20 + [0.0] * 40:
        shedder.update(1.0, missed_share, is_hot=False)
        levels += [shedder.level] * (levels[-1:] != [shedder.level])
    assert levels == [0, 1, 2, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("missed_by_second", "sheds"), [([1, 2] * 5, True), ([3, 0] * 50, False), ([5] * 5, False)]
)
def test_steady_lateness_is_an_overload_and_occasional_stalls_are_not(missed_by_second, sheds):
    shedder = Shedder()
    for missed in missed_by_second:
        shedder.update(1.0, missed / 30, is_hot=False)
    assert bool(shedder.level) == sheds


def test_video_is_shed_before_even_the_recording():
    shedder, levels = Shedder(has_video=True), []
    for missed_share in [0.0] + [0.5] * 20 + [0.0] * 50:
        shedder.update(1.0, missed_share, is_hot=False)
        level = shedder.level, shedder.sheds_video
        levels += [level] * (levels[-1:] != [level])
    assert levels == [(0, False), *((each, True) for each in (0, 1, 2, 3, 2, 1, 0)), (0, False)]


def test_detection_is_thinned_to_a_rate_and_heat_sheds_only_recording():
    def detected(missed_share, is_hot):
        shedder = Shedder()
        for _ in range(30):
            shedder.update(1.0, missed_share, is_hot)
        return shedder.level, sum(shedder.allows_detection(frame / 30) for frame in range(300))

    assert detected(0.0, is_hot=True) == (Shed.RECORDING, 300)
    assert detected(1.0, is_hot=False) == (Shed.MOST_DETECTION, 30)


def test_an_error_is_said_once_and_only_an_unbroken_run_of_them_asks_for_a_restart():
    errors, said, persists = StepErrors(), [], []
    for now_s in (*range(0, 50, 5), *range(60, 75)):
        try:
            raise ValueError(now_s)
        except ValueError as error:
            errors.hear(error)
        said += errors.news(now_s)
        persists += [now_s] * errors.persist(now_s)
    assert len(said) == 1 and "test_status.py" in said[0]
    assert persists == [70, 71, 72, 73, 74] and not errors.persist(80)
