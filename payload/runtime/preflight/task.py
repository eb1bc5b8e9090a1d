"""A task that was sent from the field overrides the settings file, which whoever edits that must know."""

from collections.abc import Iterator
from pathlib import Path

from payload.errors import InputError
from payload.pipeline import Pipeline
from payload.records.tasking import Tasking
from payload.runtime.preflight.findings import CheckResult, fail, warning
from payload.runtime.task_store import stored_task


def check_task(pipeline: Pipeline, logs: Path) -> Iterator[CheckResult]:
    try:
        saved = stored_task(logs)
        if saved.tasking == Tasking():
            return
        pipeline.prepare(saved.tasking)
    except InputError as error:
        yield fail(f"the saved task cannot be used: {error}", "send a task, or run `payload task clear`")
        return
    name = f' "{saved.tasking.name}"' if saved.tasking.name else ""
    yield warning(
        f"task {saved.number}{name} is in force, and overrides the settings file",
        "see it with `payload task show`; if it is from an earlier job, run `payload task clear`",
    )
