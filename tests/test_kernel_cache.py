"""Each run is a new process, as a start of the service is."""

import os
import resource
import subprocess
import sys

KERNELS = """
from payload.jit import kernel

@kernel
def cut(x): return x + 1
@kernel
def emptied(x): return x + 2
@kernel
def flipped(x): return x + 3
@kernel
def whole(x): return x + 4

kernels = cut, emptied, flipped, whole
print(*(each(1) for each in kernels), *(each.__name__ for each in kernels if each.stats.cache_misses))
"""
ALLOCATING = """
import sys
import numpy as np
from payload.jit import kernel

@kernel
def count(n): return np.arange(n)

print(count(3), "numba.np.arraymath" in sys.modules)
"""
IMPORTING = """
from package import inner
from package.constants import STEP
from payload.jit import kernel

@kernel
def stepped(x): return x + STEP
@kernel
def scaled(x): return inner.scale(x)

print(stepped(1), scaled(1), *(each.__name__ for each in (stepped, scaled) if each.stats.cache_misses))
"""
INNER = """
from payload.jit import inner_kernel

@inner_kernel
def scale(x): return {factor} * x
"""


def test_only_damaged_kernels_are_compiled_again_even_on_a_full_disk(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)

    def start(**options):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "kernels.py"]
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, check=False, **options
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    def damage(pattern, change):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(change(path.read_bytes()))

    assert start() == ("2 3 4 5 cut emptied flipped whole", "")
    damage("*.cut-*.nbc", lambda data: data[: len(data) // 2])
    damage("*.emptied-*.nbi", lambda data: b"")
    damage("*.flipped-*.nbc", lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:])

    printed, said = start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)))
    assert printed == "2 3 4 5 cut emptied flipped" and said.count("cannot be saved") == 1
    printed, said = start()
    assert printed == "2 3 4 5 cut emptied flipped" and said.count("damaged") == 1
    assert start() == ("2 3 4 5", "")


def test_a_cached_kernel_loads_without_the_compiler(tmp_path):
    """Importing it would take a quarter of the time in which a restart must feed vision again."""
    (tmp_path / "kernels.py").write_text(ALLOCATING)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, tmp_path / "kernels.py"]
    printed = [subprocess.check_output(command, env=environment, text=True).strip() for _ in range(2)]
    assert printed == ["[0 1 2] True", "[0 1 2] False"]


def test_a_kernel_is_compiled_again_when_what_it_imports_has_changed(tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    (package / "main.py").write_text(IMPORTING)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def start(step, factor):
        (package / "constants.py").write_text(f"STEP = {step}")
        (package / "inner.py").write_text(INNER.format(factor=factor))
        command = [sys.executable, "-m", "package.main"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert start(1, 10) == "2 10 stepped scaled"
    assert start(1, 10) == "2 10"
    assert start(2, 10) == "3 10 stepped"
    assert start(2, 20) == "3 20 scaled"
