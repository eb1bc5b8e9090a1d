import pytest

from payload.adapters.flight_log.saved_targets import Saved, load_targets, save_targets
from payload.errors import InputError
from payload.records.targets import Target
from payload.records.telemetry import Position, UtcTime
from payload.runtime.resume_check import ResumeCheck

UTC_S, HOUR_S = 1.8e9, 3600.0
TARGET = Target(3, "red", True, 9, 47.0, 8.0, 400.0, (0.0, 0.0), ((2.0, 0.1), (0.1, 1.0)), 900.0, 950.0)
SAVED = Saved("first boot", 1000.0, UTC_S - 1000, ("red",), (TARGET,))


def verdict(gap_s, rebooted, north_deg=0.0, gps_time=True):
    """After a reboot, the monotonic clock reads 30 s. `north_deg` of None is a silent autopilot."""
    now_s = 30.0 if rebooted else SAVED.saved_s + gap_s
    recall = ResumeCheck(SAVED, "second boot" if rebooted else SAVED.boot_id, 6 * HOUR_S, now_s)
    for second in range(20):
        t_s, heard = now_s + second, []
        if north_deg is not None:
            heard += [Position(t_s, 0.0, 47.0 + north_deg, 8.0, 480.0, 80.0, (0.0, 0.0, 0.0))]
            heard += [UtcTime(t_s, UTC_S + gap_s + second)] * (gps_time and second == 2)
        if (decided := recall.hear(t_s, heard)) is not None:
            return decided
        assert recall.holds_frames == (north_deg is not None)
    return None


def test_a_restart_in_flight_takes_them_back_far_from_them_or_with_no_link():
    assert verdict(4, False, north_deg=0.5, gps_time=False) == verdict(4, False, None) == [TARGET]


def test_after_a_new_battery_their_times_move_to_the_new_clock():
    [target] = verdict(HOUR_S, rebooted=True)
    assert (target.id, target.last_seen_s) == (3, pytest.approx(30 - HOUR_S - 50))


@pytest.mark.parametrize("rebooted", [False, True])
def test_they_are_left_days_later_or_elsewhere(rebooted):
    assert "old" in verdict(7 * HOUR_S, rebooted)
    assert "place" in verdict(HOUR_S, rebooted, north_deg=0.2)
    assert "place" in verdict(4, rebooted, north_deg=-94.0)
    assert verdict(HOUR_S, rebooted, None) is None


def test_after_a_reboot_nothing_but_gps_time_is_believed():
    assert "GPS time" in verdict(60, rebooted=True, gps_time=False)
    assert "old" in verdict(-HOUR_S, rebooted=True)


def test_a_saved_file_that_is_changed_in_any_byte_is_refused(tmp_path):
    path = tmp_path / "resume.json"
    save_targets(path, SAVED)
    whole = path.read_bytes()
    assert load_targets(path) == SAVED
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError):
                load_targets(path)
