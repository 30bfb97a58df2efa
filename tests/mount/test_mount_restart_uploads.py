"""An upload replaces a file as the daemon dies, and programs see the old file or the new, whole."""
import os

import pytest

from faults import Faults
from harness import PATIENCE, eventually
from mounts import check_sound, take_over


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


def test_a_program_that_has_it_open_keeps_the_old_bytes(tierd, pool, faults):
    with open(pool / "file", "rb", buffering=0) as file:
        crash_amid_upload(tierd, faults)
        take_over(tierd)
        assert os.pread(file.fileno(), 100, 0) == b"old"
    assert tierd.get("file") == b"new and longer"


def test_an_append_that_overtakes_the_notices_leaves_no_gap(tierd, pool, faults):
    assert (pool / "file").stat().st_size == 3
    faults.crash("write.published", lambda: tierd.put("file", b"n"))
    with faults.paused("notices.taken", tierd.start):
        file = os.open(pool / "file", os.O_WRONLY | os.O_APPEND)
        os.write(file, b"e"), os.write(file, b"w"), os.close(file)
    assert tierd.get("file") == b"new"
    eventually(lambda: (pool / "file").read_bytes() == b"new", "the mount to agree")


@pytest.mark.parametrize("names", [("file", "link"), ("link", "file")])
def test_a_writer_goes_on_under_the_name_that_is_left(tierd, pool, faults, names):
    replaced, left = names
    os.link(pool / "file", pool / "link")
    with open(pool / "file", "r+b", buffering=0) as file:
        file.write(b"one two")
        faults.crash("write.published", lambda: tierd.put(replaced, b"new"))
        take_over(tierd)
        assert os.pread(file.fileno(), 100, 0) == b"one two"
        file.write(b" three"), os.fsync(file.fileno())
    assert (tierd.get(replaced), tierd.get(left)) == (b"new", b"one two three")
    check_sound(tierd, "interrupted")
