"""One trial, as it is sent to a worker and as it comes back."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from payload.errors import InputError
from payload.studies.campaign.catalogue import load_study
from payload.studies.study import Trial


@dataclass(frozen=True)
class Job:
    study: str
    point: str
    trial: Trial


@dataclass(frozen=True)
class Result:
    point: str
    seed: int
    measurements: Mapping[str, float] = field(default_factory=dict)
    failure: str | None = None
    bad_input: bool = False


def failed(job: Job, why: str, bad_input: bool = False) -> Result:
    return Result(job.point, job.trial.seed, failure=why, bad_input=bad_input)


def run_job(job: Job) -> Result:
    try:
        measurements = {name: float(value) for name, value in load_study(job.study).run(job.trial).items()}
    except InputError as error:
        return failed(job, str(error), bad_input=True)
    except Exception as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return failed(job, f"{type(error).__name__}: {error} ({Path(where.filename).name}:{where.lineno})")
    return Result(job.point, job.trial.seed, measurements)
