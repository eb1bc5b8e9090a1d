import contextlib
import getpass
import json
import os
import select
import socket
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from mcap.writer import MCAP0_MAGIC

from payload.errors import InputError
from payload.ground.logs.pull import delete_if_verified, pull_file
from payload.ground.logs.store import Store
from tests.needs import program
from tests.runtime.waiting import wait_for

SIZE = 2_000_000


def closed_log(seed, size=SIZE):
    return MCAP0_MAGIC + np.random.default_rng(seed).bytes(size) + MCAP0_MAGIC


@pytest.fixture
def aboard(tmp_path):
    folder = tmp_path / "the pilot's $(logs)"
    folder.mkdir()
    (folder / "flight-0001.mcap").write_bytes(closed_log(1))
    (folder / "flight-0001.geojson").write_text("{}")
    (folder / "flight-0002.mcap").write_bytes(closed_log(2, 1000)[:500])
    (folder / "flight-0003 ; touch x.mcap").write_text("not ours")
    return folder


class Sshd:
    """OpenSSH's server behind a loopback port whose connections can be cut after so many bytes."""

    def __init__(self, folder):
        for key in ("host", "user"):
            subprocess.run(
                [program("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True
            )
        if os.geteuid() == 0:
            Path("/run/sshd").mkdir(exist_ok=True)
        settings = [f"HostKey={folder}/host", f"AuthorizedKeysFile={folder}/user.pub", "StrictModes=no"]
        self._command = [program("sshd"), "-i", "-f", os.devnull, *(f"-o{line}" for line in settings)]
        self._listener = socket.create_server(("127.0.0.1", 0))
        port = self._listener.getsockname()[1]
        (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
        options = (
            f"Port={port}",
            f"IdentityFile={folder}/user",
            f"UserKnownHostsFile={folder}/known",
            "BatchMode=yes",
        )
        self.options = [f"--ssh-option={option}" for option in options]
        self.cut_after, self.before_cut = float("inf"), None
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while True:
                client, (near, far) = self._listener.accept()[0], socket.socketpair()
                with subprocess.Popen(self._command, stdin=far, stdout=far), client, near:
                    far.close()
                    self._relay(client, near)

    def _relay(self, client, server):
        sent = 0
        with contextlib.suppress(ConnectionError):
            while sent < self.cut_after:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(16384)):
                    return
                (server if source is client else client).sendall(data)
                sent += len(data)
            self.before_cut()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


@pytest.fixture
def sshd(tmp_path):
    with contextlib.closing(Sshd(tmp_path)) as server:
        yield server


def test_a_pull_over_ssh_that_is_cut_half_way_resumes_to_the_same_bytes(cli, sshd, aboard, tmp_path):
    source, out = f"{getpass.getuser()}@127.0.0.1:{aboard}", tmp_path / "out"
    pull = ("logs", "pull", source, "--out", out, "--delete", "--json", *sshd.options)
    part = out / "flight-0001.mcap.part"
    sshd.cut_after = SIZE / 2
    sshd.before_cut = lambda: wait_for(lambda: part.stat().st_size > SIZE / 4)  # ssh drops what it holds
    assert "was lost" in cli(*pull, status=1).stderr
    held = part.stat().st_size
    assert SIZE / 4 < held < SIZE / 2
    assert (aboard / "flight-0001.mcap").exists()

    sshd.cut_after = float("inf")
    recording, finished = json.loads(cli(*pull).stdout)
    assert (out / "flight-0001.mcap").read_bytes() == closed_log(1)
    assert finished["fetched_bytes"] == len(closed_log(1)) - held + len("{}")
    assert (finished["deleted"], recording["deleted"]) == (True, False)
    assert {path.name for path in aboard.iterdir()} == {
        "flight-0002.mcap",
        "flight-0002.pulled",
        "flight-0003 ; touch x.mcap",
    }
    assert "recording or cut short, pulled" in cli("logs", "list", source, *sshd.options).stdout


@pytest.mark.parametrize("over_ssh", [True, False])
def test_photos_are_pulled_with_their_log_or_without_it(cli, sshd, aboard, tmp_path, over_ssh):
    (aboard / "photos").mkdir()
    ours = {"flight-0001-00000.jpg": b"first", "flight-0009-00000.jpg": b"its log has gone"}
    for name, data in (ours | {"flight-0001-$(touch x).jpg": b"not ours"}).items():
        (aboard / "photos" / name).write_bytes(data)
    source = f"{getpass.getuser()}@127.0.0.1:{aboard}" if over_ssh else aboard
    pull, copies = ("logs", "pull", source, "--out", tmp_path / "out", *sshd.options), tmp_path / "out/photos"
    assert "1 verified" in cli(*pull, 1).stdout
    assert [path.name for path in copies.iterdir()] == ["flight-0001-00000.jpg"]
    assert "2 verified, originals deleted" in cli(*pull, "--delete").stdout
    assert {path.name: path.read_bytes() for path in copies.iterdir()} == ours
    assert [path.read_bytes() for path in (aboard / "photos").iterdir()] == [b"not ours"]


def pull_first(store, out):
    out.mkdir(exist_ok=True)
    return pull_file(store, store.logs()[0].log, out, lambda done: None)


@pytest.fixture
def store(aboard):
    with contextlib.closing(Store(str(aboard))) as opened:
        yield opened


def test_a_log_that_has_grown_since_its_pull_is_not_listed_as_pulled(store, aboard):
    store.mark_pulled(store.logs()[0])
    assert store.logs()[0].pulled
    (aboard / "flight-0001.mcap").write_bytes(closed_log(1) + b"more")
    assert not store.logs()[0].pulled


def test_only_what_was_added_to_a_log_is_fetched_again(store, aboard, tmp_path):
    pull_first(store, tmp_path / "out")
    assert pull_first(store, tmp_path / "out").fetched_bytes == 0
    (aboard / "flight-0001.mcap").write_bytes(closed_log(1) + b"more")
    copy = pull_first(store, tmp_path / "out")
    assert (copy.fetched_bytes, copy.path.read_bytes()) == (4, closed_log(1) + b"more")


def test_another_flight_of_the_same_name_and_a_stale_part_do_no_harm(store, tmp_path):
    (tmp_path / "flight-0001.mcap").write_bytes(closed_log(9, 100))
    (tmp_path / "flight-0001.mcap.part").write_bytes(b"from somewhere else")
    copy = pull_first(store, tmp_path)
    assert copy.path.read_bytes() == closed_log(1)
    assert (tmp_path / "flight-0001.mcap").read_bytes() == closed_log(9, 100)


def test_an_original_that_changed_after_it_was_copied_is_not_deleted(store, aboard, tmp_path):
    log, copy = store.logs()[0], pull_first(store, tmp_path)
    (aboard / "flight-0001.mcap").write_bytes(closed_log(1) + b"more")
    assert not delete_if_verified(store, log, [copy])
    assert (aboard / "flight-0001.mcap").exists()


def test_nothing_is_deleted_unasked_or_in_favour_of_itself(cli, aboard, tmp_path):
    cli("logs", "pull", aboard, 1, "--out", tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"flight-0001.mcap", "flight-0001.geojson"}
    assert "--out is the folder" in cli("logs", "pull", aboard, "--out", aboard, "--delete", status=2).stderr
    assert (aboard / "flight-0001.mcap").exists()


def test_a_source_that_is_no_host_is_refused():
    with pytest.raises(InputError, match="neither a folder nor"):
        Store("./no/such/folder")
