import pytest

from payload.errors import InputError
from payload.studies.campaign.plan import make_plan
from payload.studies.experiments.mismatch import draw, run
from payload.studies.study import Trial
from payload.studies.support.mismatches import MISMATCHES


def test_it_plans_a_thousand_faulty_searches_and_two_hundred_without_a_fault():
    jobs = make_plan("mismatch").jobs()
    drawn = [draw(job.trial) for job in jobs]
    counts = [len(names) for names, _ in drawn]
    assert (counts.count(1) + counts.count(2), counts.count(0)) == (1000, 200)
    assert {(name, draft.kind) for names, draft in drawn for name in names} == {
        (name, kind) for name in MISMATCHES for kind in ("plane", "copter")
    }


def test_a_trial_tells_a_named_fault_from_a_sound_flight():
    faulty, sound = (run(Trial(6, {"faulty": kind, "only": "moved_home"})) for kind in (True, False))
    assert (faulty["named"], faulty["too_low"], sound["warned"], sound["located"]) == (1, 0, 0, 1)


def test_an_unknown_mismatch_is_refused():
    with pytest.raises(InputError, match="fogged"):
        draw(Trial(0, {"faulty": True, "only": "foged"}))
