"""Renames: what they keep, and invariants 1 to 3 at every step and every failing I/O call."""
import errno
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from dav_support import Dav, pins, repeating
from disks import Disks
from faults import Faults, steps_in_source
from harness import MB, eventually, flip_bit, noise, read_tree
from operations import check_clean
from s3_support import Bucket, Proxy, answer

OLD = noise(1000, "old")


def contents(tier):
    return noise(20_000, tier)


@dataclass
class Rename:
    """Of NAME/from to NAME/to."""
    name: str
    files: dict  # {what follows "from": tier}
    replaces: str | None = None  # the tier of a file that is in the way

    def __str__(self):
        return self.name

    def prepare(self, tierd, base):
        dav = Dav(tierd)
        for suffix, tier in self.files.items():
            tierd.put(f"{base}/from{suffix}", contents(tier))
            tierd.move(f"{base}/from{suffix}", tier)
            dav.set_note(f"{base}/from{suffix}", tier)
        if "" not in self.files:
            dav.mkcol(f"{base}/from/empty"), dav.set_note(f"{base}/from", "folder")
        if self.replaces:
            tierd.put(f"{base}/to", OLD), tierd.move(f"{base}/to", self.replaces)

    def perform(self, tierd, base):
        return Dav(tierd).move(f"{base}/from", f"{base}/to") in (201, 204)

    def check_nothing_lost(self, tierd, base):
        dav = Dav(tierd)
        for suffix, tier in self.files.items():
            old, new = dav.read(f"{base}/from{suffix}"), dav.read(f"{base}/to{suffix}")
            assert old == contents(tier) or (old is None and new == contents(tier))
            assert new in (contents(tier), OLD if self.replaces else None)

    def finish(self, tierd, base):
        """As a client would that saw no success."""
        if Dav(tierd)("HEAD", f"{base}/from").status != 404:
            assert self.perform(tierd, base)

    def check_done(self, tierd, base):
        dav = Dav(tierd)
        expected = {f"{base}/to{suffix}": contents(tier) for suffix, tier in self.files.items()}
        tree = dav.tree(base)
        assert {path: data for path, data in tree.items() if data} == expected
        for suffix, tier in self.files.items():
            assert tierd.tier_of(f"{base}/to{suffix}") == dav.note(f"{base}/to{suffix}") == tier
            eventually(lambda: not tierd.copies(f"{base}/from{suffix}"), "the old name to go")
        if "" not in self.files:
            assert f"{base}/to/empty/" in tree and dav.note(f"{base}/to") == "folder"


RENAMES = [
    Rename("a file", {"": "cold"}),
    Rename("over a file on its tier", {"": "cold"}, "cold"),
    Rename("over a file on another tier", {"": "ssd"}, "cold"),
    Rename("a folder", {"/a": "cold", "/b/c": "ssd", "/d": "hdd"}),
]
FOLDER = RENAMES[-1]


@pytest.fixture(params=["directories", "bucket"])
def bucket(request, tierd):
    if request.param == "bucket":
        bucket = Bucket(tierd.folder)
        tierd.use_bucket(bucket, presign="no")  # or old keys would wait for their URLs to expire
        return bucket


def test_a_folder_reaches_every_named_step(tierd):
    faults = Faults(tierd)
    tierd.start()
    assert set(faults.steps_of(FOLDER)) >= {
        step for step in steps_in_source() if step.startswith("rename.")}


@pytest.mark.parametrize("rename", RENAMES, ids=str)
def test_a_crash_at_every_step_is_finished_by_the_next_start(tierd, bucket, rename):
    faults = Faults(tierd)
    tierd.start()
    for step in faults.steps_of(rename, "probe"):
        rename.prepare(tierd, step)
        faults.crash(step, lambda: rename.perform(tierd, step))
        rename.check_nothing_lost(tierd.start(), step)
        if step == "rename.begun":  # before the commit
            rename.finish(tierd, step)
        rename.check_done(tierd, step)
        assert f"{step}/from/" not in Dav(tierd).members(step)
    tierd.await_tasks(), check_clean(tierd)
    assert not bucket or not [key for key in bucket.keys() if "/from" in key]


@pytest.mark.parametrize("rename", [RENAMES[1], FOLDER], ids=str)
def test_power_loss_at_every_step_and_after_the_reply(mount, tierd, rename):
    disks, faults = Disks(tierd, mount), Faults(tierd)
    tierd.start()
    for step in [*faults.steps_of(rename, "probe"), None]:
        rename.prepare(tierd, str(step))
        if step:
            faults.crash(step, lambda: rename.perform(tierd, step))
        else:
            assert rename.perform(tierd, "None")
            tierd.kill()
        disks.cut_power()
        rename.check_nothing_lost(tierd.start(), str(step))
        if step:
            rename.finish(tierd, step)
        rename.check_done(tierd, str(step))
    check_clean(tierd)


@pytest.mark.parametrize("rename, lasting", [
    (RENAMES[1], True), (RENAMES[2], False),
    (Rename("a folder", {"/a": "ssd", "/b": "hdd"}), False),
], ids=str)
def test_every_io_call_fails_in_turn_and_the_client_tries_again(tierd, rename, lasting):
    faults, failures = Faults(tierd), 0
    tierd.start()
    for nth in itertools.count(1):
        rename.prepare(tierd, str(nth))
        with faults.failing(nth, errno.EIO, lasting):
            acknowledged = rename.perform(tierd, str(nth))
        if lasting or any(tier["state"] != "online" for tier in tierd.status()["tiers"]):
            tierd.kill(), tierd.start()
        rename.check_nothing_lost(tierd, str(nth))
        if not acknowledged:
            failures += 1
            rename.finish(tierd, str(nth))
        rename.check_done(tierd, str(nth))
        if not faults.fired:
            break
    print(f"{nth - 1} calls failed in turn")
    assert acknowledged and failures > 5
    check_clean(tierd)


@pytest.mark.parametrize("rename", RENAMES, ids=str)
def test_at_every_step_a_reader_finds_each_file(tierd, bucket, rename):
    faults, dav = Faults(tierd), Dav(tierd)
    tierd.start()

    def read_all(base):
        return [dav.read(f"{base}/from{suffix}") or dav.read(f"{base}/to{suffix}")
                for suffix in rename.files]

    for step in faults.steps_of(rename, "probe"):
        rename.prepare(tierd, step)
        with ThreadPoolExecutor() as pool:
            with faults.paused(step, lambda: rename.perform(tierd, step)):
                waits, found = faults.count("lock.waiting"), pool.submit(read_all, step)
                # Between a disk's rename and the record of it, a reader waits for the lock.
                eventually(lambda: found.done() or (step == "rename.followed"
                                                    and faults.count("lock.waiting") > waits))
            assert found.result() == [contents(tier) for tier in rename.files.values()]
        rename.check_done(tierd, step)


def test_readers_follow_a_folder_through_many_renames(tierd):
    dav, reads = Dav(tierd.start()), []
    FOLDER.prepare(tierd, "base")
    dav.move("base/from", "0")

    def reader(suffix, tier):
        at = 0

        def read():
            nonlocal at
            while (data := dav.read(f"{at}{suffix}")) is None:
                at += 1
                assert at <= 40, "it is under neither name"
            assert data == contents(tier)
            reads.append(at)
        return read

    with repeating(*(reader(*item) for item in FOLDER.files.items())):
        for number in range(40):
            assert dav.move(str(number), str(number + 1)) == 201
    assert len(set(reads)) > 5


def test_history_pins_and_attributes_follow_and_no_byte_is_copied(tierd):
    tierd.config["policy"]["name"] = "rl"
    for name in ["hot", "cool", "pinned", "held/file"]:
        tierd.plant("hdd", f"from/{name}", noise(1000))
    (tierd.root("hdd") / "from").chmod(0o750)
    dav, inode = Dav(tierd.start()), (tierd.root("hdd") / "from/hot").stat().st_ino
    tierd.post("pause")
    tierd.post("pin", path="from/pinned", tier="hdd")
    tierd.post("pin", path="from/held", tier="cold")
    for _ in range(50):
        tierd.get("from/hot")
    tierd.restart()
    assert dav.move("from", "to") == dav.move("to/pinned", "alone") == 201
    for _ in range(2):
        assert tierd.explain("to/hot")["demand"] > 2 * tierd.explain("to/cool")["demand"]
        assert pins(tierd) == {"alone": "hdd", "to/held": "cold"}
        assert tierd.explain("to/held/file")["held_by"] == "pin"
        tierd.restart()
    status = (tierd.root("hdd") / "to/hot").stat()
    assert (status.st_ino, status.st_nlink) == (inode, 1)
    assert (tierd.root("hdd") / "to").stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("step", ["move.copied", "move.sealed"])
@pytest.mark.parametrize("moving", ["from", "to"])
def test_a_rename_wins_over_a_running_move(tierd, bucket, step, moving):
    faults, dav = Faults(tierd), Dav(tierd)
    tierd.plant("ssd", "from", b"new", mtime=1000), tierd.plant("ssd", "to", b"old", mtime=1000)
    tierd.start()
    with faults.paused(step, lambda: tierd.try_move(moving, "cold")):
        assert dav.move("from", "to") == 204
    assert dav.tree() == {"to": b"new"}
    tierd.move("to", "cold")
    check_clean(tierd)


def test_a_folder_is_renamed_whole_while_a_tier_is_offline(tierd):
    for tier in ["ssd", "cold"]:
        tierd.plant(tier, "spared/file", b"twice")
    tierd.plant("ssd", "split/a", b"a"), tierd.plant("cold", "split/b", b"b")
    dav, away = Dav(tierd.start()), tierd.folder / "away"
    tierd.root("cold").rename(away), tierd.await_state("cold", "offline")
    assert dav("DELETE", "split").status == dav.move("spared", "split") == 503
    assert dav.move("split", "new") == dav.move("spared/file", "renamed") == 201
    assert dav.read("new/a") == b"a" and dav("GET", "new/b").status == 503
    away.rename(tierd.root("cold")), tierd.await_state("cold", "online"), tierd.rescan()
    assert tierd.served() == {"renamed": b"twice", "new/a": b"a", "new/b": b"b"}
    tierd.await_tasks()
    assert read_tree(tierd.root("cold")) == {"renamed": b"twice", "new/b": b"b"}


@pytest.mark.parametrize("name", ["to", "from"])
def test_a_bucket_that_fails_follows_later_even_if_the_folder_is_named_back(tierd, name):
    bucket = Bucket(tierd.folder)
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, retries=0, presign="no")
        tierd.plant("ssd", "from/a", b"a"), bucket.put("from/b", b"b")
        dav = Dav(tierd.start())
        proxy.inject(answer(500), method="PUT", times=None)
        assert dav.move("from", "to") == 201 and dav.read("to/a") == b"a"
        assert name == "to" or dav.move("to", "from") == 201
        proxy.heal(), tierd.restart(), tierd.await_tasks()
        assert dav.tree() == {f"{name}/": None, f"{name}/a": b"a", f"{name}/b": b"b"}
        assert bucket.files() == [f"{name}/b"]
        tierd.stop()


def test_the_bucket_copies_by_itself_and_keeps_the_attributes(tierd):
    bucket = Bucket(tierd.folder)
    files = {"small": noise(100), "large": noise(22 * MB)}
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, part_size="5MiB")
        for name, data in files.items():
            os.setxattr(tierd.plant("hdd", f"from/{name}", data), "user.long", b"x" * 3000)
        dav = Dav(tierd.start())
        for name in files:
            tierd.move(f"from/{name}", "cold")
        assert dav.move("from", "to") == 201
        tierd.await_tasks()
        assert proxy.count("GET", "/from/") == 0
        for name, data in files.items():
            tierd.move(f"to/{name}", "hdd")
            assert os.getxattr(tierd.root("hdd") / "to" / name, "user.long") == b"x" * 3000
            assert dav.read(f"to/{name}") == data
        assert dav("DELETE", "to").status == 204
        eventually(lambda: bucket.keys() == [".tierd/marker"], "the bucket to be empty")
        tierd.stop()


def test_a_damaged_file_does_not_leave_its_good_spare_behind(tierd):
    for tier in ["ssd", "cold"]:
        tierd.plant(tier, "from", OLD)
    dav = Dav(tierd.start())
    flip_bit(tierd.root("ssd") / "from")
    assert dav.move("from", "to") == 201
    tierd.scrub()
    assert dav.tree() == {"to": OLD} and tierd.copies("to")["cold"] == OLD


def test_a_writer_and_an_outside_link_follow_the_file(tierd):
    file = tierd.plant("ssd", "from", b"x")
    dav = Dav(tierd.start())
    os.link(file, tierd.folder / "link")
    with open(file, "ab") as writer:
        assert dav.move("from", "to") == 201
        writer.write(b"y")
    assert dav.read("to") == b"xy" and (tierd.root("ssd") / "to").samefile(tierd.folder / "link")
