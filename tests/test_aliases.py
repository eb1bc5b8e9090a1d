import pickle
import subprocess
import sys
from pathlib import Path

import payload
from payload.aliases import ALIASES, TABLE, resolve


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_every_old_name_gives_the_new_object():
    assert len(ALIASES) == TABLE.count("->"), "two rows have the same old name"
    assert [old for old, new in ALIASES.items() if resolve(old) != resolve(new)] == []


def test_no_old_path_hides_a_real_module():
    root = Path(payload.__file__).parents[1]
    paths = [root / old.replace(".", "/") for old in ALIASES if ":" not in old]
    assert [p for p in paths if p.with_suffix(".py").exists() or (p / "__init__.py").exists()] == []


def test_old_paths_work_as_attributes_and_cost_no_import_until_used():
    code = (
        "import sys, payload.estimation\n"
        "print(sorted(name for name in sys.modules if name.startswith('payload.')))\n"
        "print(payload.estimation.clock.__name__)\n"
        "import payload.sim.campaign.trials\n"
        "print(payload.sim.campaign.trials.__spec__.name)"
    )
    assert run(code).splitlines() == [
        "['payload.aliases', 'payload.estimation']",
        "payload.estimation.aircraft.clock",
        "payload.studies.campaign.trials",
    ]


def test_a_pickle_that_names_an_old_class_loads():
    assert pickle.loads(b"cpayload.runtime.chore\nChore\n.").__name__ == "BackgroundWorker"


def test_a_row_keeps_a_renamed_method():
    code = (
        "from payload import aliases\n"
        "frame = 'payload.geometry.local_frame:LocalFrame'\n"
        "aliases.ALIASES[frame + '.old'] = frame + '.__repr__'\n"
        "aliases.install()\n"
        "kind = aliases.resolve(frame)\n"
        "one = kind(1, 2, 3)\n"
        "print(kind.old is kind.__repr__, one.old() == repr(one))"
    )
    assert run(code) == "True True\n"
