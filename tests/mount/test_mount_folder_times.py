"""A folder's times follow its names, and none of what tierd does to the disks' directories."""
import os
import time

import pytest

from faults import Faults
from harness import eventually
from mounts import move

LONG_AGO = 1_000_000_000
FOLDERS = ["", "photos", "photos/2001", "photos/2001/summer"]
OLD = "photos/2001/summer/old"


def times(pool, folders=FOLDERS):
    return {name: ((status := (pool / name).stat()).st_mtime_ns, status.st_ctime_ns)
            for name in folders}


def age(root):
    for name in FOLDERS:
        os.utime(root / name, (LONG_AGO, LONG_AGO))


def check_kept(tierd, pool, before):
    for step in [tierd.await_tasks, tierd.rescan, tierd.restart,
                 lambda: (tierd.kill(), tierd.start())]:
        step()
        assert times(pool, before) == before


@pytest.fixture
def aged(tierd, pool):
    """Not started. Only the hard disk has these folders."""
    tierd.plant("hdd", OLD, b"old"), age(tierd.root("hdd"))
    return tierd


@pytest.mark.parametrize("make", [
    lambda tierd, path: path.write_bytes(b"new"),
    lambda tierd, path: path.mkdir(),
    lambda tierd, path: path.symlink_to("old"),
    lambda tierd, path: tierd.put("photos/2001/summer/new", b"new"),
], ids=["file", "folder", "symlink", "upload"])
def test_making_the_missing_parents(aged, pool, make):
    aged.start()
    before = times(pool, FOLDERS[:-1])
    make(aged, pool / "photos/2001/summer/new")
    check_kept(aged, pool, before)


def test_replacing_copying_and_draining(aged, pool):
    aged.config["rule twice"] = {"match": "*", "copies": 2}
    aged.start()
    before = times(pool)
    aged.await_safety(), aged.put(OLD, b"replaced"), aged.await_safety()
    assert aged.ctl("drain", "ssd").returncode == 0
    check_kept(aged, pool, before)


def test_a_rename_that_a_disk_follows_late(aged, pool):
    aged.start()
    plug_in = aged.unplug("hdd")
    aged.await_state("hdd", "offline")
    (pool / OLD).rename(pool / "photos/old")
    before = times(pool)
    plug_in(), aged.await_state("hdd", "online")
    eventually((aged.root("hdd") / "photos/old").exists)
    os.utime(aged.root("hdd") / "photos", (time.time() + 3600,) * 2)  # as if it came back that late
    check_kept(aged, pool, before)


def test_a_move_that_a_crash_undoes(aged, pool):
    faults = Faults(aged)
    aged.plant("ssd", "photos/2001/summer/other", b"other"), age(aged.root("ssd"))
    aged.start()
    before = times(pool)
    faults.crash("move.published", lambda: aged.try_move(OLD, "ssd"))
    check_kept(aged.start(), pool, before)


def test_the_first_directories_for_a_buckets_folders(tierd, bucket, pool):
    bucket.put(OLD, b"old"), tierd.start()
    before = times(pool)
    move(tierd, OLD, "ssd")
    check_kept(tierd, pool, before)


@pytest.mark.parametrize("notice", ["rescan", "restart"])
@pytest.mark.parametrize("change", [
    lambda folder: (folder / "new").write_bytes(b"new"),
    lambda folder: (folder / "new").mkdir(),
    lambda folder: os.link(folder / "old", folder / "new"),
    lambda folder: (folder / "old").unlink(),
], ids=["file", "folder", "link", "unlink"])
def test_another_programs_change_to_the_names_shows(aged, pool, change, notice):
    aged.start()
    above = times(pool, FOLDERS[:-1])
    change(directory := aged.root("hdd") / FOLDERS[-1])
    getattr(aged, notice)()
    eventually(lambda: (pool / FOLDERS[-1]).stat().st_mtime_ns == directory.stat().st_mtime_ns)
    assert times(pool, above) == above
