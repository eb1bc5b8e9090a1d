"""Finds the benchmarks, and describes the machine that they run on."""

import importlib
import os
import pkgutil
import platform
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import cv2
import numba
import numpy as np

import payload
from payload.errors import InputError, suggestion
from payload.studies import benchmarks
from payload.studies.benchmarks.harness import Benchmark

# What a plain `payload bench` runs, in order. The others fly in real time or measure the ground tools.
USUAL = ("detector", "stereo", "tracker", "search_map", "step", "memory")


def find_benchmarks(names: Sequence[str] = ()) -> dict[str, Benchmark]:
    """Those named, or all of them, the usual ones first."""
    modules = dict.fromkeys((*USUAL, *(module.name for module in pkgutil.iter_modules(benchmarks.__path__))))
    wanted = [name.lower() for name in names]
    found = {}
    for name in [name for name in wanted or modules if name in modules]:
        module = importlib.import_module(f"{benchmarks.__name__}.{name}")
        if hasattr(module, "BENCHMARK"):
            found[name] = module.BENCHMARK
    for name in wanted:
        if name not in found:
            raise InputError(f"there is no benchmark {name!r}; {suggestion(name, list(find_benchmarks()))}")
    return found


def describe_machine() -> dict[str, str]:
    return {
        "processor": _processor(),
        "architecture": platform.machine(),
        "cores": str(os.cpu_count()),
        "payload": payload.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": numba.__version__,
        "opencv": cv2.__version__,
    }


def _processor() -> str:
    with suppress(OSError):  # a Pi or a Jetson names its board here
        return Path("/proc/device-tree/model").read_text().strip("\0\n")
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or "unknown"
