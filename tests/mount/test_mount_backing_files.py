"""The kernel opens a file that passes through by itself, and if it cannot, the program gets EIO."""
import concurrent.futures
import fcntl
import os
import signal
import threading

import pytest

from faults import Faults
from harness import PATIENCE, eventually
from mounts import need_passthrough


@pytest.fixture
def faults(tierd, large_ssd, pool):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    faults = Faults(tierd)
    need_passthrough(tierd.start())
    return faults


def test_a_create_that_must_not_block_outwaits_a_lease(tierd, pool, faults):
    """Samba creates files so. The lease is like that of a move which has just met the file."""
    def create():
        os.close(os.open(pool / "file", os.O_RDWR | os.O_CREAT | os.O_NONBLOCK))

    def lease_until_wanted():
        with open(tierd.root("ssd") / "file") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            is_leased.set()
            eventually(lambda: fcntl.fcntl(file, fcntl.F_GETLEASE) == fcntl.F_UNLCK, "a writer")

    is_leased = threading.Event()
    with concurrent.futures.ThreadPoolExecutor() as threads, faults.paused("mount.made", create):
        leasing = threads.submit(lease_until_wanted)
        assert is_leased.wait(PATIENCE)
    leasing.result()
    assert tierd.get("file") == b""


def test_a_daemon_that_dies_leaves_no_lease(tierd, pool, faults):
    """It takes one to learn whether a mapping is left. Writers would wait 45 seconds for it."""
    descriptor = os.open(pool / "file", os.O_RDWR | os.O_CREAT)
    faults.crash("close.leased", lambda: os.close(descriptor))
    os.close(os.open(tierd.root("ssd") / "file", os.O_WRONLY | os.O_NONBLOCK))
    assert "cannot" not in tierd.start().log


def test_an_open_is_not_given_a_backing_file_that_the_last_daemon_closed(tierd, pool, faults):
    """It overtakes the close, which the next daemon does again."""
    tierd.put("file", b"bytes")
    faults.crash("close.unbacked", (pool / "file").read_bytes)
    with faults.paused("close.begun", tierd.start):
        assert (pool / "file").read_bytes() == b"bytes"
