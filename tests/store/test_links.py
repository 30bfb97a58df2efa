"""Hard links, which are one file under several names, and symlinks."""
import os

import pytest

from dav_support import Dav
from faults import Faults
from harness import MB, eventually, noise
from operations import check_clean
from s3_support import Bucket

DATA = noise(MB)
NAMES = ["downloads/film", "library/a/film", "top"]


def plant_linked(tierd, volume, names=NAMES, data=DATA):
    first = tierd.plant(volume, names[0], data)
    for name in names[1:]:
        (tierd.root(volume) / name).parent.mkdir(parents=True, exist_ok=True)
        os.link(first, tierd.root(volume) / name)


def assert_linked(tierd, volume, names=NAMES):
    found = {(status.st_ino, status.st_nlink) for name in names
             for status in [(tierd.root(volume) / name).stat()]}
    assert [links for _, links in found] == [len(names)]
    for name in names:
        assert (tierd.get(name), tierd.stat(name)["links"]) == (DATA, len(names))
        assert tierd.tier_of(name) == volume


def test_links_count_once_and_move_together(tierd):
    plant_linked(tierd, "ssd")
    assert (tierd.start().status()["files"], tierd.tier("ssd")["used"]) == (3, MB)
    tierd.move("top", "hdd")
    assert_linked(tierd, "hdd")
    assert tierd.status()["moves"]["bytes"] == tierd.tier("hdd")["used"] == MB
    assert os.listdir(tierd.root("ssd")) == [".tierd"]
    check_clean(tierd)


@pytest.mark.parametrize("meanwhile", ["nothing", "a rename", "a rebuild",
                                       "a rename and a rebuild"])
def test_links_come_back_from_a_bucket_still_linked(tierd, meanwhile):
    tierd.use_bucket(bucket := Bucket(tierd.folder))
    names = list(NAMES)
    plant_linked(tierd, "ssd")
    tierd.start().move("top", "cold")
    assert len(bucket.files()) == 1 and not any(map(tierd.copies, names))
    if "rename" in meanwhile:
        assert Dav(tierd).move("library", "shelf") == Dav(tierd).move("downloads", "done") == 201
        names[:2] = ["done/film", "shelf/a/film"]
    if "rebuild" in meanwhile:
        tierd.await_tasks(), tierd.kill(), tierd.rebuild()
    assert sorted(tierd.served()) == names
    tierd.move(names[1], "hdd")
    assert_linked(tierd, "hdd", names)


@pytest.mark.parametrize("first", NAMES)
def test_an_object_outlives_all_but_its_last_name(tierd, first):
    tierd.use_bucket(bucket := Bucket(tierd.folder))
    plant_linked(tierd, "ssd")
    tierd.start().move("top", "cold")
    assert tierd.delete(first) == 204
    tierd.await_tasks(), tierd.kill()
    left = [name for name in NAMES if name != first]
    assert tierd.rebuild().served() == dict.fromkeys(left, DATA)
    assert [tierd.delete(name) for name in left] == [204, 204]
    eventually(lambda: bucket.files() == [])


def test_a_link_outside_the_tree_keeps_the_file_where_it_is(tierd):
    plant_linked(tierd, "ssd")
    os.link(tierd.root("ssd") / "top", tierd.folder / "outside")
    assert "outside" in tierd.start().explain("top")["summary"]
    assert not tierd.try_move("top", "hdd") and tierd.copies("top") == {"ssd": DATA}
    (tierd.folder / "outside").unlink()
    tierd.move("top", "hdd")
    assert_linked(tierd, "hdd")


def test_a_put_or_a_delete_takes_one_name_only(tierd):
    plant_linked(tierd, "hdd", [*NAMES, "replaced", "deleted"])
    tierd.start().move("top", "ssd")
    tierd.put("replaced", b"new")
    assert tierd.delete("deleted") == 204
    tierd.move("top", "hdd")
    assert_linked(tierd, "hdd")
    tierd.kill()
    assert tierd.rebuild().served() == dict.fromkeys(NAMES, DATA) | {"replaced": b"new"}
    assert_linked(tierd, "hdd")


def test_a_link_that_is_made_later_reaches_the_spare(tierd):
    tierd.plant("hdd", "one", DATA)
    tierd.start().move("one", "ssd")
    os.link(tierd.root("ssd") / "one", tierd.root("ssd") / "two")
    tierd.rescan(), tierd.move("two", "hdd")
    assert_linked(tierd, "hdd", ["one", "two"])
    assert tierd.status()["moves"]["bytes"] == MB


def test_a_watched_tier_full_of_linked_files_is_relieved(tierd):
    tierd.config["policy"]["name"] = "rl"
    for tier in ["ssd", "hdd"]:
        tierd.config[f"tier {tier}"]["watch"] = "yes"
    tierd.start()
    for number in range(14):
        plant_linked(tierd, "ssd", [f"torrents/{number}", f"tv/{number}"])
    eventually(lambda: tierd.status()["files"] == 28 and tierd.tier("ssd")["used"] <= 10 * MB)
    tierd.post("pause"), tierd.settle()
    for number in range(14):
        names = [f"torrents/{number}", f"tv/{number}"]
        assert_linked(tierd, tierd.tier_of(names[0]), names)


def test_a_crash_at_every_step_of_a_move_splits_no_links(tierd):
    faults = Faults(tierd)
    plant_linked(tierd, "ssd")
    tierd.keep_no_spares(), tierd.start()
    steps = [text for kind, text in faults.events(lambda: tierd.move("top", "hdd"))
             if kind == "step"]
    for position, step in enumerate(steps):
        tierd.move("top", "ssd")
        faults.crash(step, lambda: tierd.try_move("top", "hdd"), steps[:position + 1].count(step))
        tierd.start()
        for name in NAMES:
            tierd.await_copies(name, DATA)
        assert_linked(tierd, tierd.tier_of("top"))
    check_clean(tierd)


def test_symlinks_follow_their_folder_and_outlast_a_drain_and_a_rebuild(tierd):
    tierd.plant("hdd", "from/file", DATA)
    targets = {"relative": "file", "dangling": "/nowhere/at all", "to a folder": ".."}
    for name, target in targets.items():
        (tierd.root("hdd") / "from" / name).symlink_to(target)
    assert Dav(tierd.start()).move("from", "to") == 201
    assert tierd.ctl("drain", "hdd").returncode == 0
    tierd.stop()
    del tierd.config["tier hdd"]
    assert tierd.rebuild().served() == {"to/file": DATA}
    assert {link.name: os.readlink(link) for root in tierd.roots().values()
            for link in root.glob("to/*") if link.is_symlink()} == targets


@pytest.mark.parametrize("known, added", [("a", "b"), ("b", "a")])
def test_a_link_to_a_file_that_has_also_been_written_is_one_file(tierd, known, added):
    file = tierd.plant("hdd", known, b"old", mtime=1e9)
    tierd.start().stop()
    file.write_bytes(b"written"), os.link(file, file.with_name(added))
    assert tierd.start().stat(known)["links"] == 2 and tierd.get(added) == b"written"
