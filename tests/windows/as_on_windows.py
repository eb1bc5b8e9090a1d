"""Runs `payload` commands, each a JSON list of arguments, with what Windows lacks hidden from our code.

Libraries still see Linux, since they have their own ways on Windows. COM3 is the port named by $COM3.
"""

import builtins
import contextlib
import importlib
import io
import json
import os
import pkgutil
import re
import select
import socket
import stat
import sys
import types
import warnings
from pathlib import Path

import serial

MODULES = {"fcntl", "termios", "tty", "pty", "pwd", "grp", "resource", "syslog", "posix", "uvloop"}
NAMES = {
    "os": r"fork.*|.*pty|ttyname|nice|[gs]etpriority|sched_.*|p(read|write)v?|[gs]et(e?[ug]id|sid|pgid)|"
    r"killpg|statvfs|sysconf|uname|getloadavg|fdatasync|sync|posix_.*|wait[34]|f?chown|fchmod|mkfifo|set_blocking|"
    r"O_(DIRECTORY|NONBLOCK|NOFOLLOW|CLOEXEC|SYNC)",
    "signal": r"SIG(?!INT|TERM|ABRT|_DFL|_IGN).*|alarm|setitimer|pause|pthread_.*",
    "socket": r"AF_UNIX|SO_REUSEPORT|TCP_USER_TIMEOUT|MSG_(DONTWAIT|NOSIGNAL)",
    "time": r"clock_.*|CLOCK_.*|tzset",
    "select": r"e?poll",
}
ON_THE_AIRCRAFT_ONLY = ("payload.__main__", "payload.adapters.cameras.gstreamer_child")
real_import = builtins.__import__


def select_sockets(*arguments):
    if not all(isinstance(each, socket.socket) for group in arguments[:3] for each in group):
        raise OSError(10038, "not a socket")
    return select.select(*arguments)


def lacking(name):
    module = types.ModuleType(name)
    names = vars(real_import(name)).items()
    vars(module).update({key: value for key, value in names if not re.fullmatch(NAMES[name], key)})
    vars(module).update({"select": {"select": select_sockets}, "os": {"name": "nt"}}.get(name, {}))
    return module


def restricted_import(name, globals=None, *more, **named):
    if (globals or {}).get("__name__", "").startswith("payload"):
        if name in MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}")
        if name in NAMES:
            return lacking(name)
    return real_import(name, globals, *more, **named)


def is_open(path):
    with contextlib.suppress(OSError):
        if stat.S_ISREG((wanted := Path(os.fsdecode(path)).stat()).st_mode):
            for descriptor in Path("/proc/self/fd").iterdir():
                with contextlib.suppress(OSError):
                    if os.path.samestat(descriptor.stat(), wanted):
                        return True
    return False


def audit(event, arguments):
    paths = arguments[: {"os.rename": 2, "os.remove": 1}.get(event, 0)]
    if any(map(is_open, paths)) and "python" not in Path(os.fsdecode(paths[0])).parent.name:
        raise PermissionError(13, "the file is being used by another process", paths[0])
    if event == "subprocess.Popen" and Path(arguments[0]).name in ("sh", "bash"):
        raise FileNotFoundError(2, "there is no shell")


class ComPort(serial.Serial):
    def __init__(self, name, *more, **named):
        super().__init__(os.environ[name], *more, **named)

    def fileno(self):
        raise io.UnsupportedOperation("fileno")


def main():
    builtins.__import__, serial.Serial = restricted_import, ComPort
    sys.addaudithook(audit)
    warnings.filterwarnings("error", category=EncodingWarning, module="payload")
    import payload
    from payload.cli.main import main

    for arguments in map(json.loads, sys.argv[1:]):
        if arguments == ["import everything"]:
            for module in pkgutil.walk_packages(payload.__path__, "payload."):
                if module.name not in ON_THE_AIRCRAFT_ONLY:
                    importlib.import_module(module.name)
            continue
        sys.argv = ["payload", *arguments]
        try:
            main()
        except SystemExit as stop:
            if stop.code:
                sys.exit(f"{arguments} ended with status {stop.code}")


if __name__ == "__main__":
    main()
