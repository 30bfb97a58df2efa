"""Invariants 1 and 7 through the mount: kill -9 and power loss."""
import concurrent.futures
import contextlib
import errno
import os
import random
import threading
import time

import pytest

from dav_support import Dav
from disks import Disks
from faults import Faults, steps_in_source
from harness import KB, PATIENCE, eventually, noise, read_tree, run
from mounts import check_sound, churning, move, take_over


def sync_folder(folder):
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_synced(path, data, mode="wb"):
    with open(path, mode, buffering=0) as file:
        file.write(data)
        os.fdatasync(file.fileno())


def test_a_restart_replaces_the_dead_mount_though_it_is_in_use(tierd, pool):
    tierd.start()
    write_synced(pool / "a", b"kept")
    number = (pool / "a").stat().st_ino
    with open(pool / "a", "rb"):
        tierd.kill()
        tierd.start()
        assert ((pool / "a").read_bytes(), (pool / "a").stat().st_ino) == (b"kept", number)


def test_what_was_closed_survives_a_kill_without_a_sync(tierd, pool, either_way):
    tierd.plant("ssd", "gone", b"")
    tierd.start()
    (pool / "folder").mkdir(0o750), (pool / "folder/a").write_bytes(b"1")
    (pool / "gone").unlink(), (pool / "link").symlink_to("folder/b")
    (pool / "folder/a").rename(pool / "folder/b"), (pool / "folder/b").chmod(0o600)
    os.link(pool / "folder/b", pool / "c"), os.setxattr(pool / "c", "user.a", b"2")
    tierd.kill(), tierd.start()
    assert sorted(os.listdir(pool)) == ["c", "folder", "link"]
    assert (pool / "link").read_bytes() == b"1" and (pool / "link").samefile(pool / "c")
    assert [(pool / name).stat().st_mode & 0o777 for name in ["folder", "c"]] == [0o750, 0o600]
    assert os.getxattr(pool / "c", "user.a") == b"2"


def test_what_was_synced_survives_kills_at_random_moments(tierd, pool, either_way):
    chance, synced = random.Random(1), {name: b"" for name in "abcdef"}

    def append():
        with contextlib.suppress(OSError):
            while True:
                name, data = chance.choice("abcdef"), chance.randbytes(5 * KB)
                write_synced(pool / name, data, "ab")
                synced[name] += data

    tierd.start()
    for name in synced:
        write_synced(pool / name, b"")
    for _ in range(8):
        writer = threading.Thread(target=append)
        writer.start()
        try:
            for name in synced:
                tierd.ask_move(name, chance.choice(["ssd", "hdd", "cold"]))
            writer.join(chance.random() / 5)
        finally:
            tierd.kill(), writer.join()
        tierd.start()
        for name, data in synced.items():
            synced[name] = (pool / name).read_bytes()
            assert synced[name].startswith(data) and len(synced[name]) - len(data) <= 5 * KB
    with churning(tierd):
        assert tierd.served() == synced
    assert tierd.quarantined() == []


def test_a_crash_at_every_step(tierd, pool):
    faults = Faults(tierd)
    tierd.plant("hdd", "spared", b"old")
    tierd.start().move("spared", "ssd")
    tierd.put("doomed", b"")
    calls = {"mount.made": lambda: (pool / "new").write_bytes(b"1"),
             "mount.decided": (pool / "doomed").unlink,
             "mount.answering": (pool / "folder").mkdir,
             "mount.outdated": lambda: write_synced(pool / "spared", b"new", "r+b")}
    assert set(calls) == {step for step in steps_in_source() if step.startswith("mount.")}
    for step, call in calls.items():
        faults.crash(step, lambda: pytest.raises(OSError, call))
        tierd.start()
    assert tierd.served() == {"new": b"", "spared": b"old"}
    eventually(lambda: tierd.copies("spared") == {"ssd": b"old"})


@pytest.mark.parametrize("recovery", ["start", "rebuild"])
def test_a_stale_copy_on_an_absent_disk_never_returns(tierd, pool, either_way, recovery):
    tierd.plant("hdd", "a", b"old", mtime=2 * 10 ** 9)
    tierd.start().move("a", "ssd")
    plug_in = tierd.unplug("hdd")
    tierd.await_state("hdd", "offline")
    write_synced(pool / "a", b"new", "r+b")
    tierd.kill(), plug_in()
    getattr(tierd, recovery)()
    assert (pool / "a").read_bytes() == b"new"
    eventually(lambda: tierd.copies("a") == {"ssd": b"new"})


def test_a_file_is_written_while_the_disk_that_it_was_moving_to_is_away(tierd, pool, either_way):
    """The edit keeps the size and the time, so only the journal can tell the copies apart."""
    faults = Faults(tierd)
    tierd.start().put("a", b"old bytes")
    faults.crash("move.published", lambda: tierd.ask_move("a", "hdd"))
    plug_in = tierd.unplug("hdd")
    tierd.start()
    before = (pool / "a").stat()
    with open(pool / "a", "r+b") as file:
        file.write(b"new")
    os.utime(pool / "a", ns=(before.st_atime_ns, before.st_mtime_ns))
    os.rename(pool / "a", pool / "b")  # at once, though that disk may never return
    plug_in()
    eventually(lambda: tierd.copies("a") == {} and tierd.copies("b") == {"ssd": b"new bytes"})
    assert tierd.served() == {"b": b"new bytes"} and tierd.quarantined() == []


def test_what_was_synced_survives_power_loss(mount, tierd, pool):
    disks = Disks(tierd, mount)

    def cut_power():
        tierd.kill(), run("fusermount3", "-uz", pool), disks.cut_power()
        tierd.start()

    tierd.start()
    (pool / "x/y").mkdir(parents=True)
    write_synced(pool / "x/y/a", noise(99 * KB))
    cut_power()
    assert tierd.served() == {"x/y/a": noise(99 * KB)}

    move(tierd, "x/y/a", "hdd"), move(tierd, "x/y/a", "ssd")
    write_synced(pool / "x/y/a", noise(99 * KB, 2), "r+b")
    cut_power()
    assert (pool / "x/y/a").read_bytes() == tierd.get("x/y/a") == noise(99 * KB, 2)

    write_synced(pool / "x/y/next", b"replaced")
    (pool / "x/y/next").rename(pool / "x/y/a"), sync_folder(pool / "x/y")
    cut_power()
    assert tierd.served() == {"x/y/a": b"replaced"}

    (pool / "x/y/a").unlink(), (pool / "x/y").rmdir(), sync_folder(pool / "x")
    cut_power()
    assert os.listdir(pool / "x") == [] and tierd.quarantined() == []


def test_a_file_that_was_never_synced_is_whole_once_it_has_its_copies(mount, tierd, pool):
    disks = Disks(tierd, mount)
    tierd.config["policy"].update(copies=2, copy_within="50ms")
    tierd.start()
    (pool / "a").write_bytes(noise(99 * KB))
    eventually(lambda: len(tierd.places("a")) == 2)
    tierd.kill(), run("fusermount3", "-uz", pool), disks.cut_power()
    assert tierd.start().served() == {"a": noise(99 * KB)}


def test_a_rename_that_must_wait_has_not_touched_the_disk(tierd, bucket, pool):
    """An object is on its way to the name, and an unsettled move has the journal being read."""
    faults = Faults(tierd)
    tierd.start().put("unsettled", b"bytes"), tierd.put("object", b"bytes")
    tierd.move("object", "cold")
    faults.crash("move.journaled", lambda: tierd.ask_move("unsettled", "hdd"))
    tierd.unplug("hdd")
    tierd.start()
    with concurrent.futures.ThreadPoolExecutor() as threads:
        with faults.paused("rekey.published", lambda: (pool / "object").rename(pool / "a")):
            (pool / "a").unlink(), (pool / "a").write_bytes(b"new")
            before = (pool / "a").stat().st_ino
            rename = threads.submit((pool / "a").rename, pool / "b")
            concurrent.futures.wait([rename], timeout=0.5)
        rename.result()
    assert (pool / "b").stat().st_ino == before and tierd.copies("b") == {"ssd": b"new"}


def test_a_disk_follows_no_rename_until_the_open_file_has_given_up_the_name(tierd, pool):
    faults = Faults(tierd)
    tierd.start().put("source", b"precious")
    with open(pool / "target", "wb", buffering=0) as file:
        file.write(b"not recorded yet")
        with faults.paused("open.unlinking", lambda: Dav(tierd).move("source", "target")):
            time.sleep(2.5)  # for the disk's monitor to meet the task
    assert tierd.copies("target") == {"ssd": b"precious"}
    check_sound(tierd)


def test_a_crash_amid_a_move_onto_a_file_that_is_being_written(tierd, pool):
    """The disk still has that file, and in no version that the catalog knows."""
    tierd.config["server"].update(mount_grace=f"{PATIENCE}s", passthrough="no")
    faults = Faults(tierd)
    tierd.start().put("source", b"precious")
    with open(pool / "target", "w+b", buffering=0) as file:
        file.write(b"not recorded yet")
        faults.crash("open.unlinking", lambda: Dav(tierd).move("source", "target"))
        take_over(tierd)
        assert os.pread(file.fileno(), 100, 0) == b"not recorded yet"
    assert tierd.get("target") == b"precious"
    check_sound(tierd)


@pytest.mark.parametrize("call", ["rename onto it", "rename it", "rmdir"])
def test_a_call_on_a_name_that_the_kernel_has_yet_to_hear_of(tierd, pool, call):
    """The kernel would take the folder that had the name for removed, or for renamed."""
    faults = Faults(tierd)
    tierd.start().put("old/file", b"bytes")
    (pool / "spare").mkdir()
    with open(pool / "old/file", "rb"):
        with faults.paused("notices.taken", lambda: Dav(tierd).move("old", "new")) as renamed:
            renamed.result()
            assert tierd.request("MKCOL", "/dav/old").status == 201
            with pytest.raises(OSError) as raised:
                {"rename onto it": lambda: (pool / "spare").rename(pool / "old"),
                 "rename it": lambda: (pool / "old").rename(pool / "spare"),
                 "rmdir": (pool / "old").rmdir}[call]()
            assert raised.value.errno == errno.ESTALE
        eventually(lambda: read_tree(pool) == {"new/file": b"bytes"})
