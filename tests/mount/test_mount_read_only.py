"""A disk that has turned read-only: its open files, its drain, and a restart meanwhile."""
import errno
import os
import stat

import pytest

from faults import Faults
from harness import KB, eventually, noise
from mounts import check_sound
from sickness import patient

OLD, NEW = noise(300 * KB), noise(50 * KB, 1)


@pytest.mark.parametrize("has_name", [True, False])
def test_a_writer_goes_on_to_another_disk(tierd, pool, has_name):
    with patient(tierd, "ssd", "read-only") as sick:
        tierd.start()
        with open(pool / "log", "w+b", buffering=0) as file, open(pool / "log", "rb") as reader:
            file.write(OLD)
            if not has_name:
                (pool / "log").unlink()
            sick.strike()
            file.write(NEW), os.fsync(file.fileno())
            os.posix_fadvise(reader.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            assert reader.read() == OLD + NEW
        assert tierd.served() == ({"log": OLD + NEW} if has_name else {})


@pytest.mark.parametrize("copies", [1, 2])
def test_it_is_drained_and_then_not_missed(tierd, pool, copies):
    tierd.add_volume("hdd")
    tierd.config["policy"].update(copies=copies, copy_within="10ms")
    with patient(tierd, "hdd:1", "read-only") as sick:
        for name in "plain", "folder/renamed", "altered", "linked":
            tierd.plant("hdd:1", name, OLD)
        tierd.plant("hdd:1", ".tierd/quarantine/then/doubted", NEW)
        (sick.root / "symlink").symlink_to("plain"), (sick.root / "empty").mkdir()
        tierd.start().await_safety()
        sick.strike(), sick.await_notice()
        os.rename(pool / "folder", pool / "moved"), os.chmod(pool / "altered", 0o600)
        os.link(pool / "linked", pool / "link")
        drain = tierd.ctl("drain", "hdd:1")
        assert drain.returncode == 0 and "read-only" in drain.stdout, drain.stdout + drain.stderr
        eventually(lambda: all(any(os.path.lexists(tierd.root(volume) / name)
                                   for volume in ("ssd", "hdd:2", "cold"))
                               for name in ("symlink", "empty")), "the monitor's part")
        tierd.stop()
    tierd.config["tier hdd"]["path"] = [tierd.root("hdd:2")]
    tierd.rebuild()
    names = ["plain", "moved/renamed", "altered", "linked", "link"]
    assert tierd.served() == dict.fromkeys(names, OLD)
    assert stat.S_IMODE((pool / "altered").stat().st_mode) == 0o600
    assert (pool / "link").stat().st_nlink == 2 and os.readlink(pool / "symlink") == "plain"
    assert (pool / "empty").is_dir() and tierd.quarantined() == [NEW]


def test_a_restart_undoes_nothing_that_it_has_yet_to_follow(tierd, pool):
    def check():
        assert tierd.served() == {"moved/file": OLD, "altered": OLD, "written": OLD + NEW}
        assert stat.S_IMODE((pool / "altered").stat().st_mode) == 0o600

    with patient(tierd, "hdd", "read-only") as sick:
        for name in "folder/file", "altered", "deleted", "written":
            tierd.plant("hdd", name, OLD)
        tierd.start()
        sick.strike(), sick.await_notice()
        os.rename(pool / "folder", pool / "moved"), os.chmod(pool / "altered", 0o600)
        (pool / "deleted").unlink()
        with open(pool / "written", "ab") as file:
            file.write(NEW)
        tierd.kill(), tierd.start(), sick.await_health("read-only")
        check()
        sick.cure(), tierd.await_tasks()
        eventually(lambda: stat.S_IMODE((sick.root / "altered").stat().st_mode) == 0o600)
        check(), check_sound(tierd)


def test_with_no_other_disk_a_write_is_told_why(tierd, pool):
    del tierd.config["tier cold"]
    with patient(tierd, "ssd", "read-only") as first, patient(tierd, "hdd", "read-only") as second:
        tierd.plant("ssd", "file", OLD)
        tierd.start()
        for sick in first, second:
            sick.strike(), sick.await_notice()
        new = pool / "new"
        for call in new.touch, new.mkdir, lambda: os.truncate(pool / "file", 1):
            with pytest.raises(OSError) as refusal:
                call()
            assert refusal.value.errno == errno.EROFS
        assert (pool / "file").read_bytes() == OLD


@pytest.mark.parametrize("is_tried_before", [False, True])
def test_a_name_that_is_not_synced_in_time_fails_one_sync(tierd, pool, is_tried_before):
    faults = Faults(tierd)
    with patient(tierd, "ssd", "read-only") as sick:
        tierd.plant("ssd", "folder/old", b"")
        tierd.start()
        (hold := faults.folder / "wait-sync.folder").touch()  # or tierd might sync it by itself
        (pool / "folder/new").touch()
        sick.strike(), hold.unlink(), sick.await_notice()
        if is_tried_before:
            eventually(lambda: "cannot sync" in tierd.log)
        folder = os.open(pool / "folder", os.O_RDONLY)
        try:
            with pytest.raises(OSError):
                os.fsync(folder)
            os.fsync(folder)
        finally:
            os.close(folder)
