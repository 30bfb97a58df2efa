"""Copies that are kept below a file, or made there ahead of need. Invariant 7: stale ones."""
import contextlib
import os
import time

import pytest

from faults import Faults
from harness import KB, MB, eventually, flip_bit, noise, read_tree
from loads import wait_rounds
from operations import NEW, OLD
from s3_support import Bucket, Proxy, answer


def copied(tierd):
    return tierd.status()["moves"]["bytes"]


@pytest.fixture
def spared(tierd):
    """Running, with `file` on ssd and its spare on hdd."""
    tierd.plant("hdd", "file", OLD, mtime=1e9)
    tierd.start().move("file", "ssd")
    return tierd


def test_a_promotion_leaves_a_spare_and_the_demotion_copies_nothing(spared):
    spare = (spared.root("hdd") / "file").stat()
    assert spared.stat("file")["copies"] == [
        {"tier": tier, "volume": str(spared.root(tier)), "state": "online"}
        for tier in ["ssd", "hdd"]]
    assert (spared.tier("hdd")["files"], spared.tier("hdd")["used"]) == (0, 0)
    spared.restart(), spared.move("file", "hdd")
    assert spared.copies("file") == {"hdd": OLD} and copied(spared) == 0
    assert (spared.root("hdd") / "file").stat().st_ino == spare.st_ino
    assert spared.tier("hdd")["used"] == len(OLD)


@pytest.mark.parametrize("key, value", [("keep_copies", "no"), ("watch", "yes")])
def test_some_tiers_keep_no_spare(tierd, key, value):
    for tier in ["ssd", "hdd"]:
        tierd.config[f"tier {tier}"][key] = value
    tierd.plant("hdd", "file", OLD)
    tierd.start().move("file", "ssd")
    assert tierd.copies("file") == {"ssd": OLD}


@pytest.mark.parametrize("fate", ["gone", "damaged", "emptied"])
def test_a_demotion_first_makes_sure_of_the_spare(spared, fate):
    spare = spared.root("hdd") / "file"
    {"gone": os.unlink, "damaged": flip_bit,
     "emptied": lambda file: (os.truncate(file, 0), os.utime(file, (1e9, 1e9)))}[fate](spare)
    spared.try_move("file", "hdd") or spared.move("file", "hdd")
    assert spared.get("file") == OLD and spared.copies("file") == {"hdd": OLD}


def test_a_demotion_keeps_attributes_that_changed_since_the_promotion(spared):
    file = spared.root("ssd") / "file"
    file.chmod(0o600), os.setxattr(file, "user.note", b"later")
    spared.move("file", "hdd")
    file = spared.root("hdd") / "file"
    assert (file.stat().st_mode & 0o777, os.getxattr(file, "user.note")) == (0o600, b"later")


@pytest.mark.parametrize("bound", ["its capacity", "its disk"])
@pytest.mark.parametrize("comer", ["a write", "a chunked write", "a move"])
def test_spares_give_way(tierd, mount, bound, comer):
    if bound == "its disk":
        mount(tierd.root("hdd"), "-t", "tmpfs", "-o", "size=6m", "none")
    else:
        tierd.config["tier hdd"]["capacity"] = "6MB"
    tierd.config["rule land"] = {"match": "new", "land_on": "hdd"}
    files = {str(number): noise(MB, number) for number in range(5)}
    for path, data in files.items():
        tierd.plant("hdd", path, data)
    new = noise(3 * MB)
    tierd.plant("cold", "new", new) if comer == "a move" else None
    tierd.start()
    for path in files:
        tierd.move(path, "ssd")
    if comer == "a move":
        tierd.move("new", "hdd")
    else:
        tierd.put("new", new if comer == "a write" else iter([new]))
    assert tierd.tier_of("new") == "hdd" and tierd.served() == files | {"new": new}
    assert sum("hdd" in tierd.copies(path) for path in files) <= 3


def test_a_spare_takes_over_while_the_fast_disk_is_away(spared):
    spared.unplug("ssd"), spared.rescan(), spared.await_state("ssd", "offline")
    assert spared.get("file") == OLD


def test_an_outside_edit_of_the_fast_copy_makes_the_spare_stale(spared):
    spared.plant("ssd", "file", NEW)
    spared.try_move("file", "hdd") or spared.move("file", "hdd")
    assert spared.get("file") == NEW and spared.copies("file") == {"hdd": NEW}


@pytest.mark.parametrize("then", ["it returns", "a restart", "a rebuild"])
@pytest.mark.parametrize("change", ["replaced", "deleted"])
@pytest.mark.parametrize("spare_on", ["a disk", "a bucket"])
def test_a_spare_that_was_out_of_reach_never_comes_back(tierd, spare_on, change, then):
    """The old bytes have the later mtime, so that would not settle it."""
    with Proxy() if spare_on == "a bucket" else contextlib.nullcontext() as proxy:
        if spare_on == "a bucket":
            tierd.use_bucket(bucket := Bucket(tierd.folder), endpoint=proxy.url, retries=0,
                             presign="no")
        tierd.plant("ssd", "file", OLD, mtime=time.time() + 1e6)
        tierd.start().move("file", "cold"), tierd.move("file", "ssd")
        if spare_on == "a bucket":
            proxy.inject(answer(500), times=None)
        plug_in = proxy.heal if spare_on == "a bucket" else tierd.unplug("cold")
        tierd.rescan(), tierd.await_state("cold", "offline")
        tierd.put("file", NEW) if change == "replaced" else tierd.delete("file")
        if then != "it returns":
            tierd.kill()
        plug_in()
        tierd.process or (tierd.start if then == "a restart" else tierd.rebuild)()
        tierd.await_state("cold", "online"), tierd.rescan()
        assert tierd.served() == ({"file": NEW} if change == "replaced" else {})
        eventually(lambda: not bucket.files() if spare_on == "a bucket"
                   else "cold" not in tierd.copies("file"), "the stale copy to go")
        tierd.stop()


@pytest.mark.parametrize("fate", ["damaged", "gone"])
def test_a_stale_copy_repairs_nothing(spared, fate):
    plug_in = spared.unplug("hdd")
    spared.rescan(), spared.await_state("hdd", "offline")
    spared.put("file", NEW), spared.kill(), plug_in()
    (flip_bit if fate == "damaged" else os.unlink)(spared.root("ssd") / "file")
    spared.start().scrub()
    assert spared.try_get("file").status == (500 if fate == "damaged" else 404)


@pytest.mark.parametrize("change", ["replaced", "deleted"])
def test_a_rebuild_after_a_crash_at_any_step_of_a_change_finds_one_version(tierd, change):
    faults = Faults(tierd)

    def prepare():
        tierd.put("file", OLD), tierd.move("file", "cold"), tierd.move("file", "ssd")

    def perform():
        tierd.put("file", NEW) if change == "replaced" else tierd.delete("file")

    tierd.start(), prepare()
    for step in dict.fromkeys(text for kind, text in faults.events(perform) if kind == "step"):
        prepare(), faults.crash(step, perform)
        assert tierd.fsck("--rebuild").returncode in (0, 1)  # it may report a conflict
        found = tierd.start().served().get("file")
        assert found in (OLD, NEW if change == "replaced" else None), step
        tierd.await_copies("file", found)


@pytest.fixture
def writing(tierd):
    tierd.config["policy"].update(name="rl", write_back_after="0.1s")
    return tierd


@pytest.mark.parametrize("policy", ["rl", "lru"])
def test_written_files_are_copied_down_so_that_a_burst_lands_on_the_fast_tier(writing, policy):
    writing.config["policy"]["name"] = policy
    writing.start()
    files = {f"old/{number}": noise(MB, number) for number in range(9)}
    for path, data in files.items():
        writing.put(path, data)
    eventually(lambda: all(writing.places(path)[-1] != "ssd" for path in files), "the write-back")
    assert writing.tier("ssd")["files"] > 5
    writing.config["policy"].update(move_bandwidth="1B/s")  # so room cannot come from copying
    assert writing.reload()
    for number in range(8):
        files[f"burst/{number}"] = noise(MB, -number)
        assert writing.put(f"burst/{number}", noise(MB, -number)).headers["X-Tierd-Tier"] == "ssd"
    assert writing.served() == files


def test_a_busy_file_is_not_written_back_over_and_over(writing):
    writing.start()
    for number in range(8):  # each pause is long enough for a file that is written once
        writing.put("busy", noise(10 * KB, number))
        writing.put(f"quiet/{number}", noise(10 * KB, number))
        eventually(lambda: len(writing.places(f"quiet/{number}")) == 2, "the write-back")
    writing.settle()
    busy = [move for move in writing.api("/v1/moves")["moves"] if move["path"] == "busy"]
    assert 1 <= len(busy) <= 3 and {move["cause"] for move in busy} == {"write-back"}


@pytest.mark.parametrize("bound", ["hours", "budget", "pause", "the paper's policy"])
def test_writing_back_keeps_to_the_bounds(writing, bound):
    hour = time.gmtime().tm_hour
    writing.environment["TZ"] = "UTC"
    if bound == "hours":
        writing.config["policy"]["move_hours"] = f"{(hour + 6) % 24}:00-{(hour + 8) % 24}:00"
    elif bound == "budget":
        for tier in ["hdd", "cold"]:
            writing.config[f"tier {tier}"]["daily_budget"] = "1kB"
    elif bound == "the paper's policy":
        writing.config["policy"]["name"] = "rl-ft"
    writing.start()
    if bound == "pause":
        writing.post("pause")
    writing.put("file", OLD)
    wait_rounds(writing, 30)
    assert len(writing.places("file")) == 1


def test_a_replaced_spare_that_gives_way_is_not_counted_twice(tierd):
    tierd.config["rule land"] = {"match": "first", "land_on": "hdd"}
    tierd.config["tier hdd"]["capacity"] = "2MB"
    for name in ["first", "second"]:
        tierd.plant("hdd", name, noise(MB, name))
    tierd.start().move("first", "ssd"), tierd.move("second", "ssd")
    assert tierd.put("first", noise(2 * MB)).headers["X-Tierd-Tier"] == "hdd"
    assert read_tree(tierd.root("hdd")) == {"first": noise(2 * MB)}
