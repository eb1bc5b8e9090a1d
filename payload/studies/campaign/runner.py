"""Runs what is left of a plan, and leaves its tables and plot."""

import json
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from payload.adapters.files import write_atomically
from payload.errors import InputError
from payload.extras import GROUND_EXTRA, installed
from payload.studies.campaign.cluster import run_on_cluster
from payload.studies.campaign.journal import Journal
from payload.studies.campaign.local import run_locally, usable_cores
from payload.studies.campaign.plan import CampaignPlan
from payload.studies.campaign.summary import Summary, summarise

log = logging.getLogger(__name__)


def run_campaign(
    plan: CampaignPlan,
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Summary:
    """With `out`, trials already finished there are not run again."""
    jobs = plan.jobs()
    with ExitStack() as stack:
        journal = None if out is None else stack.enter_context(closing(Journal(out / "results.jsonl", plan)))
        results = dict(journal.earlier) if journal else {}
        left = [job for job in jobs if (job.point, job.trial.seed) not in results]
        done = len(jobs) - len(left)
        if done:
            log.info("resuming: %d of %d trials are done", done, len(jobs))
        on_progress(done, len(jobs))
        if scheduler and left:
            finishing = run_on_cluster(left, scheduler)
        else:
            finishing = run_locally(left, workers or usable_cores())
        for result in stack.enter_context(closing(finishing)):
            if result.bad_input and result.seed == plan.seeds.start:  # the command is at fault, not the seed
                raise InputError(result.failure)
            results[result.point, result.seed] = result
            if journal:
                journal.add(result)
            done += 1
            on_progress(done, len(jobs))
    summary = summarise(plan, results)
    if out is not None:
        _leave_files(summary, out)
    return summary


def _leave_files(summary: Summary, out: Path) -> None:
    write_atomically(out / "summary.json", json.dumps(summary.as_json(), indent=2) + "\n")
    write_atomically(out / "summary.csv", summary.as_csv())
    if not installed("matplotlib"):
        log.warning("the plot needs %s", GROUND_EXTRA)
    elif summary.findings:
        from payload.studies.campaign.plot import plot_png

        title = f"{Path(summary.plan.study).name}, {len(summary.plan.seeds)} seeds"
        write_atomically(out / "summary.png", plot_png(title, summary.findings))
