import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Event

from payload.adapters import machine
from payload.adapters.cameras import CameraHealth
from payload.adapters.flight_log.recorder import RecorderHealth
from payload.adapters.mavlink.session import LinkHealth
from payload.records.health import Part
from payload.runtime import workers
from payload.runtime.diagnosis import Diagnosis, Readings
from payload.runtime.housekeeper import Housekeeper, MachineReadings
from payload.settings import Settings
from tests.runtime.waiting import wait_for


@contextlib.contextmanager
def keeping(folder, **tables):
    """Gives a function that makes rounds until a condition holds."""
    vision, planner, clock = ThreadPoolExecutor(1), workers.PlannerProcess(), count(0, 10)
    keeper = Housekeeper(Settings(**tables), folder, vision, planner)
    try:
        yield (
            keeper,
            vision,
            planner,
            lambda condition: wait_for(lambda: keeper.tick(next(clock)) or condition()),
        )
    finally:
        keeper.close()
        planner.shutdown()
        vision.shutdown(wait=False)


def test_a_throttled_pi_is_reported_with_its_temperature(tmp_path, monkeypatch):
    firmware = tmp_path / "vcgencmd"
    firmware.write_text("#!/bin/sh\necho throttled=0xe0000\n")  # it was, earlier
    firmware.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(machine, "temperature_c", lambda: 83.2)
    assert not machine.throttled()
    firmware.write_text("#!/bin/sh\necho throttled=0xe0008\n")
    with keeping(tmp_path) as (keeper, _, _, until):
        until(lambda: keeper.surroundings.throttled)
    link = LinkHealth(False, {}, (), {})
    readings = Readings(CameraHealth(), link, RecorderHealth(), keeper.surroundings)
    health = Diagnosis(0.0, 0.1, 0.1).examine(1.0, readings)
    assert list(map(str, health.problems)) == ["computer: throttled (83 °C)"] and health.disk_free_mb > 0


def test_a_hung_planner_is_replaced_and_a_hung_vision_thread_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "LONGEST_JOB_S", 0.2)
    freed = Event()
    with keeping(tmp_path, guidance={"enabled": True}) as (keeper, vision, planner, until):
        vision.submit(freed.wait, 200)
        job = planner.submit(time.sleep, 3600)
        until(lambda: job.done() and keeper.planner_restarts and not keeper.vision_answers)
        freed.set()
        until(lambda: keeper.vision_answers)


def test_a_frame_stream_that_never_starts_is_a_fault_once_the_autopilot_is_heard():
    waiting = CameraHealth(reason="nothing serves frames")
    diagnosis = Diagnosis(0.0, 0.1, 0.1)

    def has_camera_fault(now_s, connected):
        readings = Readings(waiting, LinkHealth(connected, {}, (), {}), RecorderHealth(), MachineReadings())
        return any(problem.part is Part.CAMERA for problem in diagnosis.examine(now_s, readings).problems)

    moments = [(1, False), (100, False), (101, True), (103, True), (107, True), (108, False)]
    assert [has_camera_fault(*moment) for moment in moments] == [False] * 4 + [True] * 2
