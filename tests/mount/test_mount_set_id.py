"""The set-id bits that an unprivileged writer clears are gone at once, and from every copy."""
import os
import stat

import pytest

from harness import need_root, run
from mounts import as_user, fallocate, move, reachable

SET_ID, CLEARED = 0o6777, 0o777
CHANGES = {
    "write": (0, lambda descriptor: os.write(descriptor, b"x")),
    "truncate": (0, lambda descriptor: os.ftruncate(descriptor, 1)),
    "allocate": (0, lambda descriptor: fallocate(descriptor, 0, 0, 9999)),
    "open and truncate": (os.O_TRUNC, lambda descriptor: None),
}
# A thread loses CAP_FSETID when it takes another user for files.
USER = 4001, 4001


def mode_alone(descriptor):
    """A full stat() would have the kernel ask again, for the size and the times."""
    shown = run("stat", "-L", "-c", "%a", f"/proc/self/fd/{descriptor}", pass_fds=[descriptor])
    return int(shown.stdout, 8)


def change(pool, name, how, user=USER, before=lambda: None):
    """Gives the mode that the file shows while it is still open."""
    flags, action = CHANGES[how]
    with reachable(pool) as folder, as_user(*user):
        descriptor = os.open(folder / name, os.O_WRONLY | flags)
    try:
        before()
        with as_user(*user):
            action(descriptor)
        return mode_alone(descriptor)
    finally:
        os.close(descriptor)


@pytest.fixture
def programs(tierd, pool, either_way):
    """Not started. The fastest disk has a set-id file for each kind of change."""
    need_root()
    tierd.root("ssd").chmod(0o755)
    for name in CHANGES:
        tierd.plant("ssd", name, b"program").chmod(SET_ID)
    return tierd


@pytest.mark.parametrize("copies", [1, 2])
def test_on_the_mount_and_the_disks(programs, pool, copies):
    programs.config["rule all"] = {"match": "*", "copies": copies}
    programs.start().await_safety()
    for name in CHANGES:
        assert change(pool, name, name) == CLEARED, name
    programs.await_safety(), programs.await_tasks()
    for name in CHANGES:
        assert [stat.S_IMODE((programs.root(volume) / name).stat().st_mode)
                for volume in programs.places(name)] == [CLEARED] * copies, name


def test_in_a_bucket(programs, bucket, pool):
    programs.keep_no_spares(), programs.start()
    for name in CHANGES:
        move(programs, name, "cold")
        assert change(pool, name, name) == CLEARED, name
        move(programs, name, "cold")
    programs.stop(), programs.rebuild()
    assert {stat.S_IMODE((pool / name).stat().st_mode) for name in CHANGES} == {CLEARED}


def test_without_a_name(programs, pool):
    programs.start()
    for name in ["write", "truncate", "allocate"]:
        assert change(pool, name, name, before=(pool / name).unlink) == CLEARED, name


def test_root_clears_none(programs, pool):
    programs.start()
    assert {change(pool, name, name, user=(0, 0)) for name in CHANGES} == {SET_ID}


def test_a_link_can_follow_an_open_that_has_cleared_them(programs, pool):
    """The kernel refuses a stranger a link to a set-id file, and judges by the mode that it has."""
    programs.start(), pool.chmod(0o777)
    with reachable(pool) as folder, as_user(*USER):
        os.close(os.open(folder / "write", os.O_WRONLY | os.O_TRUNC))
        os.link(folder / "write", folder / "link")
    assert stat.S_IMODE((pool / "link").stat().st_mode) == CLEARED


def test_an_open_that_may_keep_the_group_bit_succeeds(programs, pool):
    os.chown(file := programs.root("ssd") / "open and truncate", *USER), file.chmod(0o6666)
    programs.start()
    assert [change(pool, file.name, file.name) for _ in range(2)] == [0o2666] * 2
