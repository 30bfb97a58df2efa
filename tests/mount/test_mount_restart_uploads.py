"""An upload replaces a file as the daemon dies, and programs see the old file or the new, whole."""

import pytest

from faults import Faults
from harness import PATIENCE


@pytest.fixture
def faults(tierd, pool):
    tierd.config["server"].update(mount_grace=f"{PATIENCE}s", passthrough="no")
    faults = Faults(tierd)
    tierd.start().put("file", b"old")
    return faults


def crash_amid_upload(tierd, faults):
    faults.crash("write.published", lambda: tierd.put("file", b"new and longer"))


def test_an_open_that_overtakes_the_notices_gets_the_new_size(tierd, pool, faults):
    assert (pool / "file").stat().st_size == 3
    crash_amid_upload(tierd, faults)
    with faults.paused("notices.taken", tierd.start):
        assert (pool / "file").read_bytes() == b"new and longer"
