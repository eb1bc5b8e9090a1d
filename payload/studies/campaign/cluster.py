"""Runs trials on a Dask cluster, whose scheduler gives a lost worker's trials to the others."""

import itertools
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from payload.errors import InputError
from payload.extras import describe_extra
from payload.studies.campaign.trials import Job, Result, failed, run_job

CONNECT_TIMEOUT_S = 10
FIRST_WORKER_TIMEOUT_S = 60
MAX_SUBMITTED = 2000


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Generator[Result, None, None]:
    """Results in the order that they finish."""
    with _connect(scheduler) as client:
        from distributed import KilledWorker, as_completed

        waiting, submitted, finishing = iter(jobs), {}, as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(waiting, count):
                future = client.submit(run_job, job, pure=False)
                submitted[future.key] = job
                finishing.add(future)

        submit(MAX_SUBMITTED)
        for future in finishing:
            job = submitted.pop(future.key)
            try:
                result = future.result()
            except KilledWorker:
                result = failed(job, "it killed every worker that tried it")
            except (CancelledError, OSError) as error:
                raise InputError(f"lost the scheduler {scheduler}") from error
            except Exception as error:  # run_job raises nothing, so the worker could not even load it
                raise InputError(
                    f"a worker cannot run trials; is payload installed there? {error}"
                ) from error
            yield result
            submit(1)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(f"--scheduler needs Dask, from {describe_extra('cluster')}") from error
    try:
        client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_TIMEOUT_S)
    except Exception as error:  # its type of timeout differs between releases
        client.close()
        raise InputError(f"the scheduler {scheduler} has no workers") from error
    return client
