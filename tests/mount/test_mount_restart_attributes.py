"""The daemon dies while it changes a file's attributes, and the next takes the mount over."""
import concurrent.futures
import os

import pytest

from calls import acl
from faults import Faults
from harness import PATIENCE, eventually, need_root, run
from mounts import as_user, check_sound, reachable, restart_under, take_over

LONG_AGO = 1_500_000_000


def set_time_amid_a_crash(tierd, faults, path, nth=1):
    with concurrent.futures.ThreadPoolExecutor() as threads:
        calls = []
        faults.crash("alter.copy", lambda: calls.append(
            threads.submit(os.utime, path, (LONG_AGO, LONG_AGO))), nth)
        take_over(tierd)
        calls[0].result()
    tierd.rescan()
    assert not any(tierd.status()["findings"].values()), tierd.log
    assert path.stat().st_mtime == LONG_AGO


@pytest.fixture
def faults(tierd):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    return Faults(tierd)


@pytest.mark.parametrize("copies, altered", [(1, 1), (2, 1), (2, 2)])
def test_a_new_time_costs_the_file_no_copy(tierd, pool, faults, copies, altered):
    tierd.config["policy"].update(copies=copies, copy_within="10ms")
    tierd.start().put("file", b"bytes")
    tierd.await_safety()
    places = tierd.places("file")
    set_time_amid_a_crash(tierd, faults, pool / "file", altered)
    assert tierd.places("file") == places
    assert [(tierd.root(tier) / "file").stat().st_mtime for tier in places] == [LONG_AGO] * copies
    check_sound(tierd)


def test_a_new_time_does_not_set_the_previous_version_aside(tierd, pool, faults):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().put("file", b"long bytes")
    tierd.await_safety()
    assert tierd.post("pause").status < 300
    (pool / "file").write_bytes(b"short")
    tierd.restart()
    set_time_amid_a_crash(tierd, faults, pool / "file")
    assert tierd.get("file") == b"short"
    check_sound(tierd)


def test_the_kernel_forgets_set_id_bits_that_the_last_daemon_cleared(tierd, pool, faults):
    """The next daemon's notices would tell it too, but the program does not wait for those."""
    def empty(file):
        with as_user(4001, 4001):
            os.close(os.open(file, os.O_WRONLY | os.O_TRUNC))
        return run("stat", "-c", "%a", pool / file.name).stdout  # a full one would ask again

    need_root()
    tierd.start()
    (pool / "file").touch(), (pool / "file").chmod(0o6777)
    with reachable(pool) as folder, concurrent.futures.ThreadPoolExecutor() as threads:
        calls = []
        faults.crash("alter.cleared", lambda: calls.append(threads.submit(empty, folder / "file")))
        with faults.paused("notices.taken", tierd.start):
            assert calls[0].result() == "777\n"


def test_an_acl_that_opens_a_folder_counts_at_once_amid_restarts(tierd, pool):
    need_root()
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    tierd.start().put("folder/file", b"")
    os.chown(pool / "folder", 4002, 4001)

    def open_up(goes_on):
        with reachable(pool) as root:
            while goes_on():
                os.chmod(root / "folder", 0o600)
                os.setxattr(root / "folder", "system.posix_acl_access", acl(4003, 0))
                with as_user(4001, 4001):
                    os.stat(root / "folder/file")

    restart_under(tierd, [open_up], 80, longest=0.05)


def test_an_acl_that_was_set_and_read_gives_way_to_one_on_the_disk(tierd, pool):
    """The kernel learns the mode from looking up `link`, and that leaves it the ACL it has."""
    need_root()
    name, on_disk = "system.posix_acl_access", tierd.root("ssd") / "file"
    tierd.plant("ssd", "file", b"secret"), os.link(on_disk, on_disk.with_name("link"))
    tierd.start()
    os.setxattr(pool / "file", name, acl(4003, 7)), os.getxattr(pool / "file", name)
    os.setxattr(on_disk, name, acl(4003, 0)), tierd.rescan()
    eventually(lambda: os.getxattr(pool / "file", name) == acl(4003, 0), "the new ACL")
    with reachable(pool) as root, as_user(4003, 4003), pytest.raises(PermissionError):
        (root / "link").read_bytes()
