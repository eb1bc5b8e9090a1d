"""A little of each long run in docs/results/service.md. `payload campaign` runs them in full."""

import logging

import pytest

from payload.studies.experiments import bad_files, bad_packets, endurance
from payload.studies.study import Trial


def test_bad_packets_leave_the_session_and_the_pipeline_working():
    measured = bad_packets.run(Trial(1, {"packets": 500}))
    assert measured["steered"] and measured["recovered"]
    assert (measured["forbidden"], measured["not_finite"]) == (0, 0)


@pytest.mark.parametrize(("kind", "files"), [("settings", 40), ("lens", 15), ("log", 10)])
def test_a_mutated_file_is_refused_or_used(kind, files, caplog):
    caplog.set_level(logging.ERROR, "payload")  # so that the level which the study sets is put back
    assert 0 < bad_files.run(Trial(0, {"kind": kind, "files": files}))["used"] < files


def test_the_endurance_flight_meets_its_markers():
    measured = endurance.run(Trial(0, {"hours": 0.008, "settle_min": 0.05, "rate_hz": 5}))
    assert measured["memory_mb"] > 0 < measured["step_ms"] and measured["worst_error_m"] < 15
