"""Tiers on file systems that hide writers, fill up or fail."""
import os
import time

import pytest

from disks import shut_down
from harness import MB, eventually, need, noise, run
from s3_support import Bucket


def held(tierd):
    return [file for file in tierd.private_files("held") if file.suffix != ".note"]


@pytest.fixture
def disk(mount, tierd):
    """The disk beneath the tier hdd, which is a FUSE pool."""
    need("mergerfs")
    disk = tierd.folder / "disk"
    mount(disk, "-t", "tmpfs", "-o", "size=20m", "none")
    mount(tierd.root("hdd"), "-t", "fuse.mergerfs", "-o", "minfreespace=1", disk)
    tierd.keep_no_spares()
    return disk


def test_a_late_write_to_a_spare_beneath_a_pool_becomes_the_file(disk, tierd):
    tierd.config["tier hdd"]["keep_copies"] = "yes"
    tierd.plant("hdd", "log", b"old", mtime=1e9)
    with open(disk / "log", "ab", buffering=0) as writer:
        tierd.start().move("log", "ssd")
        assert tierd.places("log") == ["ssd", "hdd"]
        writer.write(b" new")
        eventually(lambda: tierd.tier_of("log") == "hdd")
    assert tierd.get("log") == b"old new" and tierd.quarantined() == [b"old"]


@pytest.mark.parametrize("meanwhile", ["nothing", "a restart", "a crash", "the grace ends",
                                       "its folder goes"])
def test_a_late_write_beneath_a_pool_becomes_the_file(disk, tierd, meanwhile):
    tierd.plant("hdd", "app/log", b"old", mtime=1e9).parent.chmod(0o750)
    if meanwhile == "the grace ends":
        tierd.config["tier hdd"]["removal_grace"] = "0.1s"
    with open(disk / "app/log", "ab", buffering=0) as writer:
        tierd.start().move("app/log", "ssd")
        assert "tier hdd is on FUSE" in tierd.log and "tier ssd is on" not in tierd.log
        if meanwhile in ("a restart", "a crash"):
            tierd.stop() if meanwhile == "a restart" else tierd.kill()
        elif meanwhile == "the grace ends":
            time.sleep(1.5)
        elif meanwhile == "its folder goes" and (disk / "app").exists():
            (tierd.root("hdd") / "app").rmdir()
        writer.write(b" new")
        tierd.process or tierd.start()
        eventually(lambda: tierd.tier_of("app/log") == "hdd")
        writer.write(b" newer")
    eventually(lambda: tierd.try_get("app/log").body == b"old new newer")
    assert tierd.quarantined() == [b"old"] and tierd.private_files("held") == []
    assert (disk / "app").stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("trouble", ["its name is taken", "its note is lost"])
def test_a_late_write_that_cannot_go_back_is_quarantined(disk, tierd, trouble):
    tierd.plant("hdd", "log", b"old")
    with open(disk / "log", "ab", buffering=0) as writer:
        tierd.start().move("log", "ssd")
        if trouble == "its name is taken":
            tierd.move("log", "hdd")
        else:
            held(tierd)[0].with_suffix(".note").write_bytes(b"")
        writer.write(b" new")
    eventually(lambda: tierd.tier("hdd")["quarantined"] == 1)
    assert tierd.quarantined() == [b"old new"] and tierd.get("log") == b"old"


def test_a_writer_that_was_stalled_in_open_loses_nothing(tierd):
    for tier in ["ssd", "hdd"]:
        tierd.config[f"tier {tier}"]["watch"] = "yes"
    looked_up = os.open(tierd.plant("hdd", "file", b"old", mtime=1e9), os.O_PATH)
    tierd.start().move("file", "ssd")
    with open(f"/proc/self/fd/{looked_up}", "r+b") as writer:
        writer.write(b"new")
    os.utime(f"/proc/self/fd/{looked_up}", (1e9, 1e9)), os.close(looked_up)
    eventually(lambda: tierd.copies("file") == {"hdd": b"new"} and tierd.tier_of("file") == "hdd")


def test_a_held_source_goes_after_its_grace_even_across_a_restart(disk, tierd):
    tierd.plant("hdd", "file", noise(MB))
    tierd.start().move("file", "ssd"), tierd.restart()
    eventually(lambda: tierd.tier("hdd")["held"] == 1)
    assert tierd.tier("hdd")["held_bytes"] >= MB and held(tierd)[0].read_bytes() == noise(MB)
    tierd.config["tier hdd"]["removal_grace"] = "0.5s"
    tierd.restart()
    eventually(lambda: tierd.private_files("held") == [] and tierd.tier("hdd")["held"] == 0)
    assert tierd.quarantined() == [] and tierd.copies("file") == {"ssd": noise(MB)}


def test_held_sources_give_way_on_a_full_disk(mount, tierd):
    mount(tierd.root("hdd"), "-t", "tmpfs", "-o", "size=20m", "none")
    for tier in tierd.roots():
        tierd.config[f"tier {tier}"]["watch"] = "yes"
    tierd.plant("hdd", "small", noise(3 * MB)), tierd.plant("cold", "large", noise(19 * MB))
    tierd.start().move("small", "cold")
    eventually(lambda: tierd.tier("hdd")["available"] > 19 * MB)
    assert len(held(tierd)) == 1
    tierd.move("large", "hdd"), tierd.move("large", "cold")
    eventually(lambda: tierd.tier("hdd")["held"] == 0, patience=30)  # within its minute
    eventually(lambda: os.statvfs(tierd.root("hdd")).f_bavail * 4096 > 19 * MB)


def test_a_cache_that_cannot_be_dropped_is_not_timed(disk, tierd):
    del tierd.config["tier hdd"]["latency"], tierd.config["tier hdd"]["bandwidth"]
    assert "would time memory; set latency and bandwidth for tier hdd" in tierd.start().log


@pytest.mark.parametrize("failure", ["it shuts down", "its device goes"])
def test_a_file_system_that_fails_goes_offline_and_comes_back(mount, tierd, failure):
    image, root = tierd.folder / "image", tierd.root("hdd")
    assert run("mkfs.ext4", "-q", image, "16M").returncode == 0
    mount(root, "-o", "loop", image)
    tierd.plant("hdd", "file", b"bytes"), tierd.start(), run("sync", "-f", root)
    sound = image.read_bytes()
    if failure == "it shuts down":
        shut_down(root)
    else:
        os.truncate(image, 0)
        assert run("losetup", "-c", run("findmnt", "-no", "SOURCE", root).stdout.strip()
                   ).returncode == 0
        report = tierd.ctl("rescan")
        assert report.returncode == 1 and "agree" not in report.stdout
    tierd.await_state("hdd", "offline")
    assert "Input/output error" in tierd.tier("hdd")["trouble"]
    assert "agree" not in tierd.ctl("rescan").stdout and tierd.try_get("file").status == 503
    eventually(lambda: run("umount", root).returncode == 0)
    (tierd.folder / "mended").write_bytes(sound), mount(root, "-o", "loop", tierd.folder / "mended")
    tierd.await_state("hdd", "online")
    assert tierd.get("file") == b"bytes"


@pytest.mark.parametrize("kind", ["directory", "bucket"])
def test_the_quarantine_is_counted(tierd, kind):
    if kind == "bucket":
        tierd.use_bucket(bucket := Bucket(tierd.folder))
        bucket.put("a/file", b"loser")
    else:
        tierd.plant("cold", "a/file", b"loser")
    tierd.plant("ssd", "a/file", b"the winner", mtime=time.time() + 1000)

    def counted():
        return tierd.tier("cold")["quarantined"], tierd.tier("cold")["quarantined_bytes"]

    for begin in [tierd.start, tierd.restart]:
        begin(), eventually(lambda: counted() == (1, 5))
    assert "has 1 file (5 B) in quarantine" in tierd.ctl("status").stdout
    assert b'tierd_tier_quarantined_files{tier="cold"} 1' in tierd.request("GET", "/metrics").body
    if kind == "directory":
        run("rm", "-r", *(tierd.root("cold") / ".tierd/quarantine").iterdir())
        eventually(lambda: counted() == (0, 0))
