import contextlib
import os
import re
import subprocess
import sys

from tests.runtime.waiting import wait_for


@contextlib.contextmanager
def served(folder, *arguments):
    """Runs a command that serves the monitor, gives its process and address, and checks that it ends well."""
    path = folder / "said.txt"
    command = [sys.executable, "-m", "payload", *map(str, arguments), "--port", "0", "--no-browser"]
    with path.open("w") as output:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output, env=_environment())

    def address():
        assert process.poll() is None, path.read_text()
        return re.search(r"(http\S+) \(", path.read_text())

    try:
        yield process, wait_for(address, 280)[1]
        process.terminate()
        assert process.wait(120) == 0 and "Traceback" not in path.read_text(), path.read_text()
    finally:
        process.kill()
        process.wait()


def _environment():
    """NiceGUI behaves differently when it sees that pytest is running."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
