"""A drain takes along what no move does: what was set aside, symlinks and special files."""
import os

import pytest

from faults import Faults
from harness import MB, eventually, noise
from s3_support import Bucket

ASIDE = ".tierd/quarantine/20260101T000000Z-00000000"


def drain(tierd, what):
    result = tierd.ctl("drain", what)
    assert result.returncode == 0 and "is empty" in result.stdout, result.stderr


def test_files_and_symlinks_go_to_another_disk_with_their_attributes(tierd):
    old, new = tierd.root("hdd"), tierd.add_volume("hdd")
    tierd.start().stop()
    file = tierd.plant("hdd", f"{ASIDE}/folder/file", noise(3 * MB), mtime=1e9)
    file.chmod(0o640), os.setxattr(file, "user.note", b"kept")
    (old / ASIDE / "link").symlink_to("nowhere")
    drain(tierd.start(), old)
    copy = new / ASIDE / "folder/file"
    assert tierd.quarantined() == [noise(3 * MB)] == [copy.read_bytes()]
    assert (copy.stat().st_mode & 0o777, copy.stat().st_mtime) == (0o640, 1e9)
    assert os.getxattr(copy, "user.note") == b"kept"
    assert os.readlink(new / ASIDE / "link") == "nowhere" and not (old / ASIDE).exists()
    eventually(lambda: tierd.volume("hdd:2")["quarantined"] == 2)


def test_nothing_is_overwritten(tierd):
    tierd.start().stop()
    tierd.plant("hdd", f"{ASIDE}/file", b"ours"), tierd.plant("ssd", f"{ASIDE}/file", b"else")
    drain(tierd.start(), "hdd")
    assert tierd.quarantined() == [b"else", b"ours"] and tierd.copies(f"{ASIDE}/file") == {
        "ssd": b"else"}


@pytest.mark.parametrize("step", ["tier.renamed", "tier.checked", "tier.parked"])
def test_a_crash_leaves_one_copy_in_the_end(tierd, step):
    faults = Faults(tierd)
    tierd.start().stop()
    tierd.plant("hdd", f"{ASIDE}/file", b"only")
    faults.crash(step, lambda: tierd.start().post("drain", tier="hdd"))
    drain(tierd.start(), "hdd")
    assert set(tierd.quarantined()) == {b"only"} and tierd.copies(f"{ASIDE}/file") == {
        "ssd": b"only"}


def test_a_bucket_gives_and_takes_what_was_set_aside(tierd):
    tierd.use_bucket(bucket := Bucket(tierd.folder))
    del tierd.config["tier hdd"]
    bucket.put("file", b"loser"), tierd.plant("ssd", "file", b"the winner", mtime=4e9)
    drain(tierd.start(), "cold")
    assert tierd.quarantined() == [b"loser"] and not any("quar" in key for key in bucket.keys())
    assert tierd.ctl("drain", "--cancel", "cold").returncode == 0
    drain(tierd, "ssd")
    assert [bucket.get(key) for key in bucket.keys() if "quar" in key] == [b"loser"]
    assert tierd.quarantined() == []


def test_a_disk_is_not_called_empty_while_something_has_nowhere_to_go(tierd):
    del tierd.config["tier cold"]
    tierd.config["tier ssd"]["capacity"] = "1kB"
    tierd.start().stop()
    tierd.plant("hdd", f"{ASIDE}/file", noise(MB))
    result = tierd.start().ctl("drain", "hdd")
    assert result.returncode == 1 and "is empty" not in result.stdout
    assert "still has 1 file in .tierd/quarantine" in result.stderr and "has room" in tierd.log
    assert tierd.copies(f"{ASIDE}/file") == {"hdd": noise(MB)}


def test_a_drain_waits_for_symlinks_and_special_files(tierd):
    for number in range(100):
        (tierd.root("hdd") / f"link-{number}").symlink_to("target")
        os.mkfifo(tierd.root("hdd") / f"fifo-{number}")
    tierd.start().restart()
    drain(tierd, "hdd")
    assert os.listdir(tierd.root("hdd")) == [".tierd"]
    assert sorted(tier["special_files"] for tier in tierd.status()["tiers"]) == [0, 0, 200]


def test_a_disk_is_not_called_empty_while_a_symlink_has_nowhere_to_go(tierd):
    tierd.use_bucket(Bucket(tierd.folder))
    (tierd.root("hdd") / "link").symlink_to("target")
    drain(tierd.start(), "ssd")
    result = tierd.ctl("drain", "hdd")
    assert result.returncode == 1 and "is empty" not in result.stdout
    assert "still has 1 symlink or special file" in result.stderr
    assert tierd.ctl("drain", "--cancel", "ssd").returncode == 0
    drain(tierd, "hdd")
    assert (tierd.root("ssd") / "link").is_symlink()
