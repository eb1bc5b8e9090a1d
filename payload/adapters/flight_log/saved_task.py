"""The task in force, kept in a small file so that it outlasts a restart."""

from dataclasses import dataclass, field
from pathlib import Path

from payload.adapters.flight_log.saved_targets import load_checked, save_checked
from payload.records.tasking import TASKING_VERSION, Tasking

SAVED_TASK_NAME = "task.json"


@dataclass(frozen=True, slots=True)
class SavedTask:
    number: int = 0
    tasking: Tasking = field(default_factory=Tasking)
    given_s: float = 0.0


def save_task(path: Path, saved: SavedTask) -> None:
    save_checked(path, saved, TASKING_VERSION)


def load_task(path: Path) -> SavedTask:
    return load_checked(path, "saved task", SavedTask, TASKING_VERSION)
