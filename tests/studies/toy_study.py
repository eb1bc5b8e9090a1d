"""A study with known answers, and trials that fail, hang or kill their process on request."""

import math
import os
import time
from pathlib import Path

import numpy as np

from payload.errors import InputError
from payload.studies.study import Case, Figure, Study


def run(trial):
    given = trial.parameters
    print("chatter that must stay out of the JSON")
    if given["sigma"] < 0:
        raise InputError("sigma must not be negative")
    if trial.seed == given["raises"]:
        raise ZeroDivisionError("bad luck")
    if trial.seed == given["dies"]:
        os._exit(9)
    if given["notes"]:
        notes = Path(given["notes"])
        (notes / f"{trial.seed}.{os.getpid()}.began").touch()
        while trial.seed == given["waits"] and not (notes / "go").exists():
            time.sleep(0.02)
    miss = abs(np.random.default_rng(trial.seed).normal(0, given["sigma"]))
    return {"miss": miss, "near": miss < 10, "even": math.nan if trial.seed % 2 else trial.seed}


FIGURES = (
    Figure("miss", "miss", "median", at_most=2),
    Figure("near", "near", "share", at_least=0.5),
    Figure("=even", "even", "max"),
)
USUAL = {"sigma": 1.0, "raises": -1, "dies": -1, "waits": -1, "notes": ""}
STUDY = Study(
    "A toy", 12, (Case("calm", USUAL, FIGURES), Case("rough", USUAL | {"sigma": 9.0}, FIGURES)), run
)
