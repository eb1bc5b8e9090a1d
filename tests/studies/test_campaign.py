import csv
import json
import math
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy import stats

from payload.errors import InputError
from payload.studies.campaign.journal import Journal
from payload.studies.campaign.plan import make_plan
from payload.studies.campaign.runner import run_campaign
from payload.studies.campaign.statistics import Estimate, estimate
from payload.studies.campaign.trials import run_job
from tests.runtime.waiting import wait_for

TOY = str(Path(__file__).with_name("toy_study.py"))
DEADLINE_S = 200


def start(*arguments):
    command = [sys.executable, "-m", "payload", "campaign", TOY, "--json", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def misses(sigma, seeds):
    return [abs(np.random.default_rng(seed).normal(0, sigma)) for seed in range(seeds)]


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [("median", math.log(2)), ("p95", math.log(20)), ("mean", 1), ("rms", math.sqrt(2)), ("sum", 150)],
)
def test_intervals_hold_the_truth(statistic, truth, monkeypatch):
    monkeypatch.setattr("payload.studies.campaign.statistics.RESAMPLES", 200)
    found = [estimate(statistic, sample) for sample in np.random.default_rng(0).exponential(size=(80, 150))]
    assert np.mean([one.low <= truth <= one.high for one in found]) >= 0.87
    assert np.median([one.high - one.low for one in found]) < 0.6 * truth


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_a_share_has_wilsons_interval(hits):
    found = estimate("share", (np.arange(20) < hits).astype(float))
    expected = stats.binomtest(hits, 20).proportion_ci(method="wilson")
    assert (found.value, found.low, found.high) == pytest.approx((hits / 20, *expected), abs=1e-6)


def test_a_small_sample_claims_no_bound_that_it_cannot_give():
    assert estimate("median", np.arange(1.0, 11)) == Estimate(5.5, 2, 9)
    assert math.isnan(estimate("p99", np.arange(20.0)).high)
    assert math.isnan(estimate("mean", np.zeros(0)).value)
    assert estimate("median", np.array([1, 2, np.inf, np.inf])).value == np.inf


def test_a_sweep_leaves_its_tables_and_plot(cli, tmp_path):
    arguments = ("campaign", TOY, "--case", "CALM", "--sweep", "sigma=1,20", "--out", tmp_path)
    done = cli(*arguments, "--workers", 2, "--json")
    report = json.loads(done.stdout)
    assert "24/24 trials" in done.stderr
    assert report == json.loads((tmp_path / "summary.json").read_text())
    calm, _, even, rough, *_ = report["figures"]
    assert (calm["value"], calm["met"], calm["swept"]) == (np.median(misses(1, 12)), True, {"sigma": 1})
    assert (rough["value"], rough["met"], report["goals_met"]) == (np.median(misses(20, 12)), False, False)
    assert (even["value"], even["trials"], even["met"]) == (10, 6, None)
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [row["figure"] for row in rows] == ["miss", "near", "'=even"] * 2
    assert cv2.imread(str(tmp_path / "summary.png")).std() > 5

    again = cli(*arguments, "--check", status=1)
    assert "24 of 24 trials are done" in again.stderr
    assert "MISSED" in again.stdout


def test_failed_trials_count_against_the_figure(cli):
    done = cli(
        "campaign", TOY, "--case=calm", "--set=raises=3", "--set=dies=5", "--workers=1", "--json", status=1
    )
    report = json.loads(done.stdout)
    raised, died = report["failures"]
    assert (raised["seed"], died["seed"]) == (3, 5)
    assert "ZeroDivisionError: bad luck" in raised["error"]
    assert "status 9" in died["error"]
    miss, near, _ = report["figures"]
    assert miss["value"] == np.median(
        [math.inf if seed in (3, 5) else m for seed, m in enumerate(misses(1, 12))]
    )
    assert (near["value"], near["trials"], near["failed"], near["met"]) == (10 / 12, 12, 2, False)


def test_a_killed_campaign_resumes_where_it_was(tmp_path):
    options = ("--case=calm", "--set=waits=5", f"--set=notes={tmp_path}", "--workers=1", "--out", tmp_path)
    results = tmp_path / "results.jsonl"
    with start(*options) as first:
        try:
            wait_for(lambda: list(tmp_path.glob("5.*.began")) and '"seed": 4' in results.read_text())
        finally:
            first.kill()
            (tmp_path / "go").touch()
    results.write_bytes(results.read_bytes()[:-20])
    output, _ = start(*options).communicate(timeout=DEADLINE_S)
    assert json.loads(output)["figures"][0]["value"] == np.median(misses(1, 12))
    assert [len(list(tmp_path.glob(f"{seed}.*.began"))) for seed in range(7)] == [1, 1, 1, 1, 2, 2, 1]


def fill(path, plan):
    with closing(Journal(path, plan)) as journal:
        for job in plan.jobs():
            if (job.point, job.trial.seed) not in journal.earlier:
                journal.add(run_job(job))


def test_a_results_file_cut_anywhere_is_completed(tmp_path, monkeypatch):
    monkeypatch.setattr("payload.studies.campaign.journal._code_digest", lambda study: "same")
    path, plan = tmp_path / "results.jsonl", make_plan(TOY, seeds=2)
    fill(path, plan)
    whole = path.read_bytes()
    for length in range(0, len(whole), 7):
        path.write_bytes(whole[:length])
        fill(path, plan)
        with closing(Journal(path, plan)) as journal:
            assert [journal.earlier["calm", seed].measurements["miss"] for seed in range(2)] == misses(1, 2)
            assert len(journal.earlier) == 4


def test_results_are_never_mixed_or_overwritten(tmp_path):
    path, plan = tmp_path / "results.jsonl", make_plan(TOY, seeds=1)
    fill(path, plan)
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"sigma = 1\.0, not 2\.0"):
        Journal(path, make_plan(TOY, settings=["sigma=2"]))
    with pytest.raises(InputError, match="data = None"):
        Journal(path, make_plan(TOY, data=tmp_path))
    with closing(Journal(path, plan)), pytest.raises(InputError, match="another campaign"):
        Journal(path, plan)
    assert path.read_bytes() == before
    for content, cause in (
        (before.replace(b'"version": 1', b'"version": 2'), "version = 2"),
        (b"x", "not a campaign"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Journal(path, plan)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"study_name": "tarpe"}, "did you mean tarp"),
        ({"study_name": "absent.toml"}, "no file"),
        ({"cases": ["clam"]}, "did you mean calm"),
        ({"sweeps": ["sigam=1,2"]}, "did you mean sigma"),
        ({"sweeps": ["sigma"]}, "NAME=VALUE"),
        ({"sweeps": ["sigma=1,wide"]}, "a value like"),
        ({"sweeps": ["sigma=1,nan"]}, "a value like"),
        ({"sweeps": ["sigma=1,1"]}, "twice"),
        ({"settings": ["sigma=1,2"]}, "one value"),
        ({"seeds": 10**9}, "1 to 1000000 trials"),
        ({"data": Path("absent")}, "not a folder"),
    ],
)
def test_bad_choices_are_refused(choices, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(**{"study_name": TOY, **choices})


def test_a_study_that_refuses_its_input_stops_the_campaign(cli):
    assert "must not be negative" in cli("campaign", TOY, "--set=sigma=-1", "--workers=1", status=2).stderr


def test_the_studies_are_listed(cli):
    assert json.loads(cli("campaign", "--json").stdout)["tarp"]["cases"]["red"]["colour"] == "red"
    assert "sigma=9.0" in cli("campaign", TOY, "--list").stdout


def test_a_scenario_is_swept_by_its_own_keys_and_the_payloads(tmp_path):
    path = tmp_path / "pass.toml"
    path.write_text(
        'duration_s = 8\n[camera]\nframes = "blobs"\n[[markers]]\nnorth_m = 0\neast_m = 5\n'
        "[aircraft]\nstart_ne_m = [-70, 0]\nwaypoints = [[300, 0, 80]]\n"
    )
    sweeps = ["errors.mount_deg=[0,0,0],[2,0,0]", "settings.detect.max_size_m=3,1"]
    plan = make_plan(str(path), sweeps=sweeps, settings=["settings.loop.rate_hz=10"], seeds=1)
    true, too_large, crooked, _ = (run_job(job).measurements for job in plan.jobs())
    assert (true["found"], too_large["found"], true["false_targets"]) == (1, 0, 0)
    assert true["error_m"] < 0.5
    assert crooked["error_m"] == pytest.approx(80 * math.tan(math.radians(2)), abs=0.7)
    (job,) = make_plan(str(path), settings=["link.loss=3"], seeds=1).jobs()
    assert run_job(job).bad_input
    assert "link.loss" in run_job(job).failure


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    changes = ["waits=4", f"notes={tmp_path}"]
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        processes=True,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1", "--no-nanny"]
        command += ["--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen([*command, f"--local-directory={tmp_path}"]) for _ in range(2)]
        processes = list(workers)
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            campaign = start("--case=calm", "--scheduler", address, *(f"--set={one}" for one in changes))
            processes.append(campaign)
            (note,) = wait_for(lambda: list(tmp_path.glob("4.*.began")))
            (victim,) = (worker for worker in workers if worker.pid == int(note.name.split(".")[1]))
            victim.kill()
            victim.wait()
            (tmp_path / "go").touch()
            output, errors = campaign.communicate(timeout=DEADLINE_S)
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert campaign.returncode == 0, errors
    assert len(list(tmp_path.glob("4.*.began"))) == 2
    assert json.loads(output) == run_campaign(make_plan(TOY, ["calm"], changes), workers=2).as_json()
