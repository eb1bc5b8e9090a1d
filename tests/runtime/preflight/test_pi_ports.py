from types import SimpleNamespace

import pytest

from payload.runtime.preflight.link import explain_silence
from payload.settings import Settings


@pytest.mark.parametrize(("device", "is_named"), [("ttyAMA10", True), ("ttyAMA0", False), ("ttyS0", False)])
def test_silence_on_a_pi_5s_serial0_is_put_down_to_its_debug_connector(tmp_path, device, is_named):
    (tmp_path / "serial0").symlink_to(device)
    silence = SimpleNamespace(packets_heard=0, bytes_heard=0)
    found = explain_silence(silence, Settings(link={"url": str(tmp_path / "serial0")}))
    assert ("debug connector" in found.detail, "dtparam=uart0=on" in found.fix) == (is_named, is_named)
