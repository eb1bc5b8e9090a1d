"""That the benchmarks run and measure real work. How fast they are is for `payload bench` to say."""

import json

import cv2
import numpy as np
import pytest
import typer

from payload.cli.commands import bench as bench_command
from payload.errors import InputError
from payload.studies.benchmarks import memory, step
from payload.studies.benchmarks.catalogue import USUAL, find_benchmarks
from payload.studies.benchmarks.harness import MIN_ROUNDS, Bench, Benchmark, BenchTiming, Row


def test_functions_are_warmed_up_and_called_by_turns():
    calls = []
    Bench(seconds=0).time(lambda: calls.append("ours"), lambda: calls.append("peer"))
    assert calls == ["ours", "peer"] * (1 + MIN_ROUNDS)


def test_a_row_compares_medians():
    row = Row.timed("x", BenchTiming.of([0.001, 0.002, 0.009]), "peer", BenchTiming.of([0.006]))
    assert (row.value, row.speed_ratio) == pytest.approx((2, 3))


def test_a_picture_says_where_it_came_from(tmp_path):
    cv2.imwrite(str(tmp_path / "mine.png"), np.full((30, 90), 77, np.uint8))
    for bench in (Bench(image=tmp_path / "mine.png"), Bench(data=tmp_path)):
        picture = bench.picture(64, 48)
        assert (picture.source, picture.bgr.shape, picture.bgr.mean()) == ("mine.png", (48, 64, 3), 77)
    assert "generated" in Bench().picture(64, 48).source
    (tmp_path / "empty.jpg").touch()
    with pytest.raises(InputError, match=r"empty\.jpg"):
        Bench(image=tmp_path / "empty.jpg").picture(64, 48)


def test_benchmarks_are_found_by_name():
    assert tuple(find_benchmarks())[: len(USUAL)] == USUAL
    assert "planner" in find_benchmarks()
    assert list(find_benchmarks(["STEP"])) == ["step"]
    with pytest.raises(InputError, match="did you mean detector"):
        find_benchmarks(["detecter"])


def test_the_command_prints_json_with_peers(cli):
    report = json.loads(cli("bench", "detector", "--seconds=0", "--json").stdout)
    chain, copy, *_ = report["benchmarks"]["detector"]
    assert chain["speed_ratio"] == chain["peer_value"] / chain["value"]
    assert (chain["peer_name"], copy["peer_name"]) == ("OpenCV chain", "copying the frame")
    assert "generated" in chain["note"]
    assert report["machine"]["opencv"] == cv2.__version__
    assert "--image" in cli("bench", "--image=absent.png", status=2).stderr


def test_a_failed_flight_costs_only_its_own_figures(capsys):
    def failing(bench):
        yield Row("before", 1, "ms")
        raise ChildProcessError("too slow")

    benchmarks = {"a": Benchmark("", failing), "b": Benchmark("", lambda bench: [Row("after", 2, "ms")])}
    with pytest.raises(typer.Exit):
        bench_command._run(benchmarks, Bench(), as_json=True)
    report = json.loads(capsys.readouterr().out)
    assert [row["label"] for rows in report["benchmarks"].values() for row in rows] == ["before", "after"]
    assert report["failures"] == {"a": "too slow"}


def test_the_timed_steps_confirm_their_markers():
    assert next(step.run(Bench(seconds=0))).note.endswith("; 3 confirmed")


def test_memory_is_that_of_a_process_that_found_a_marker():
    peak, last = memory.run(Bench(seconds=0))
    assert peak.value >= last.value > 0
