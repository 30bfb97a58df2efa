"""What each call does while one disk is sick, for each sickness and each position of the disk.

The table in docs/disks.md says the same. A call that waited for the disk would never end here.
"""
import contextlib
import errno
import os
import sqlite3
import stat

import pytest

from disks import fill
from harness import KB, contents, eventually, noise
from mounts import check_sound
from sickness import AILMENTS, in_time, patient

POSITIONS = ["ssd", "hdd:1", "hdd:2", "cold"]
OLD, NEW = noise(200 * KB), noise(100 * KB, 1)
LONG_AGO = 1_000_000_000


def sync(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write(path, data, mode):
    with open(path, mode, buffering=0) as file:
        file.write(data), os.fsync(file.fileno())


class Calls:
    """Each takes a file's path in the tree, and returns what its folder must then hold."""

    def __init__(self, tierd, pool):
        self.tierd, self.pool = tierd, pool
        self.readers = {}

    def stat(self, path):
        assert (self.pool / path).stat().st_size == len(OLD)
        assert os.listdir((self.pool / path).parent) == ["file"]
        return {path: OLD}

    def read(self, path):
        assert (self.pool / path).read_bytes() == OLD
        return {path: OLD}

    def read_on(self, path):
        with self.readers.pop(path) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert file.readall() == OLD[KB:]
        return {path: OLD}

    def append(self, path):
        write(self.pool / path, NEW, "ab")
        return {path: OLD + NEW}

    def cut(self, path):
        os.truncate(self.pool / path, KB)
        return {path: OLD[:KB]}

    def overwrite(self, path):
        write(self.pool / path, NEW, "wb")
        return {path: NEW}

    def replace(self, path):
        write(self.pool / f"{path}.new", NEW, "wb")
        os.rename(self.pool / f"{path}.new", self.pool / path), sync((self.pool / path).parent)
        return {path: NEW}

    def alter(self, path):
        os.chmod(self.pool / path, 0o600), os.utime(self.pool / path, (LONG_AGO, LONG_AGO))
        os.setxattr(self.pool / path, "user.note", b"kept")
        os.chmod((self.pool / path).parent, 0o700)
        return {path: OLD}

    def rename(self, path):
        (self.pool / f"{path}.in").mkdir()
        os.rename(self.pool / path, self.pool / f"{path}.in/file")
        return {f"{path}.in/file": OLD}

    def rename_folder(self, path):
        folder = os.path.dirname(path)
        os.rename(self.pool / folder, self.pool / f"{folder}.renamed")
        return {f"{folder}.renamed/file": OLD}

    def link(self, path):
        os.link(self.pool / path, self.pool / f"{path}.link")
        return {path: OLD, f"{path}.link": OLD}

    def delete(self, path):
        (self.pool / path).unlink(), (self.pool / path).parent.rmdir()
        return {}

    def create_beside(self, path):
        write(self.pool / f"{path}.other", NEW, "xb"), sync((self.pool / path).parent)
        return {path: OLD, f"{path}.other": NEW}

    def get(self, path):
        reply = self.tierd.try_get(path)
        self.succeeds(reply.status)
        assert reply.body == OLD
        return {path: OLD}

    def put(self, path):
        self.succeeds(self.tierd.try_put(path, NEW).status)
        return {path: NEW}

    def http_delete(self, path):
        self.succeeds(self.tierd.delete(path))
        return {}

    @staticmethod
    def succeeds(status):
        if status == 503:
            raise OSError(errno.EIO, "Service Unavailable")
        assert status in (200, 201, 204)


# These fail for a file whose every copy is on a disk that cannot be read. Nothing else fails.
NEED_THE_FILE = ["read", "read_on", "append", "cut", "delete", "get", "put", "http_delete"]
CALLS = NEED_THE_FILE + ["stat", "overwrite", "replace", "alter", "rename", "rename_folder",
                         "link", "create_beside"]


def plant_files(tierd, sick):
    """For each call: a file on the sick disk, one on a sound disk, and one on both."""
    sound = "hdd:2" if sick == "hdd:1" else "hdd:1"
    for call in CALLS:
        for kind, volumes in ("own", [sick]), ("twin", [sick, sound]), ("other", [sound]):
            for volume in volumes:
                tierd.plant(volume, f"{kind}/{call}/file", OLD, mtime=LONG_AGO + 1)


def commit_to_database(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        for number in range(3):
            with database:
                database.execute(f"CREATE TABLE t{number} (a)")
    path.unlink()


def try_calls(calls, sick, kinds):
    """Returns the files that the tree must have of these kinds."""
    files, is_readable = {}, AILMENTS[sick.ailment][1]
    for kind in kinds:
        for call in CALLS:
            if sick.ailment == "full":  # the call before may have made room
                fill(sick.disk)
            path = f"{kind}/{call}/file"
            if kind == "own" and not is_readable and call in NEED_THE_FILE:
                with pytest.raises(OSError) as failure:
                    in_time(getattr(calls, call), path)
                assert failure.value.errno == errno.EIO, path
                files[path] = OLD
            else:
                files.update(in_time(getattr(calls, call), path))
    return files


def check_attributes(path):
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_mtime) == (0o600, LONG_AGO)
    assert os.getxattr(path, "user.note") == b"kept"


@pytest.mark.parametrize("position", POSITIONS)
@pytest.mark.parametrize("ailment", AILMENTS)
def test_a_sick_disk_harms_only_its_own_files(tierd, pool, ailment, position):
    tierd.add_volume("hdd")
    tierd.config["tier ssd"]["capacity"] = "100MB"
    health = AILMENTS[ailment][0]
    calls, files = Calls(tierd, pool), {}
    with patient(tierd, position, ailment) as sick:
        plant_files(tierd, position)
        tierd.start()
        for kind in "own", "twin", "other":
            path = f"{kind}/read_on/file"
            file = calls.readers[path] = open(pool / path, "rb", buffering=0)
            assert file.read(KB) == OLD[:KB]
        sick.strike()
        if health == "slow":  # even before it is noticed
            files.update(try_calls(calls, sick, ["other"]))
            in_time(commit_to_database, pool / "other/first.db")
        sick.await_notice()
        problems = [(entry["code"], entry.get("volume")) for entry in tierd.status()["problems"]]
        assert (f"volume_{health.replace('-', '_')}", str(sick.root)) in problems
        assert tierd.ctl("status", "--check").returncode == 1
        files.update(try_calls(calls, sick, ["own", "twin"] + ["other"] * (health != "slow")))
        in_time(commit_to_database, pool / "other/second.db")
        assert in_time(os.statvfs, pool).f_bavail > 0

        sick.cure()
        tierd.await_tasks()
        assert tierd.served() == files
        for kind in "own", "twin", "other":
            check_attributes(pool / kind / "alter/file")
        for path, data in files.items():
            tierd.await_copies(path, data)
        own = sick.root / "own/alter/file"
        eventually(lambda: own.stat().st_mtime == LONG_AGO, "the disk to follow")
        check_attributes(own)
        assert contents(sick.root / "twin/delete/file") is None
        eventually(lambda: tierd.status()["problems"] == [], "the problems to go")
        check_sound(tierd, "duplicate")
