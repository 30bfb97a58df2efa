"""Invariant 9: copies that disagree without tierd's doing. The loser is set aside."""
import os
import shutil

import pytest

from harness import KB, eventually, noise

DATA = noise(50 * KB)
SECOND = 10 ** 9
# Each gives the bytes, and how much later their time is.
DAMAGE = {"emptied": (b"", 0), "emptied later": (b"", 60 * SECOND), "cut": (DATA[:100], 0),
          "cut later": (DATA[:100], 60 * SECOND), "rolled back": (noise(60 * KB), -60 * SECOND)}


def replace(file, data, later):
    mtime = file.stat().st_mtime_ns + later
    file.write_bytes(data), os.utime(file, ns=(mtime, mtime))


@pytest.fixture
def doubled(tierd):
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().put("a", DATA), tierd.await_safety()
    return tierd


@pytest.mark.parametrize("noticed_by", ["a start", "a rescan", "a scrub"])
@pytest.mark.parametrize("volume", ["ssd", "hdd"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_the_copy_that_is_vouched_for_is_served(doubled, damage, volume, noticed_by):
    replace(doubled.root(volume) / "a", *DAMAGE[damage])
    {"a start": doubled.restart, "a rescan": doubled.rescan, "a scrub": doubled.scrub}[noticed_by]()
    assert doubled.get("a") == DATA
    eventually(lambda: list(doubled.copies("a").values()) == [DATA, DATA])
    assert doubled.quarantined() == [DAMAGE[damage][0]]
    eventually(lambda: "quarantine" in doubled.ctl("status", "--check").stdout)


@pytest.mark.parametrize("volume", ["ssd", "hdd"])
def test_a_plain_edit_is_served_and_what_it_outdoes_is_kept(doubled, volume):
    replace(doubled.root(volume) / "a", DATA + b"more", SECOND)
    doubled.rescan()
    assert doubled.get("a") == DATA + b"more" and doubled.quarantined() == [DATA]


def test_a_loser_on_an_absent_disk_is_set_aside_when_that_returns(doubled):
    doubled.stop()
    replace(doubled.root("ssd") / "a", DATA + b"more", SECOND)
    plug_in = doubled.unplug("hdd")
    assert doubled.start().delete("a") == 204
    plug_in()
    eventually(lambda: doubled.quarantined() == [DATA])
    doubled.rescan()
    assert doubled.served() == {}


@pytest.mark.parametrize("later", [SECOND, -SECOND])
def test_a_new_time_alone_costs_no_copy(doubled, later):
    replace(doubled.root("ssd") / "a", DATA, later)
    doubled.rescan()
    assert doubled.places("a") == ["ssd", "hdd"] and doubled.stat("a")["checksum"]
    assert doubled.quarantined() == []


def test_an_only_copy_that_is_cut_short_counts_as_damaged(tierd):
    tierd.start().put("a", DATA)
    replace(tierd.root("ssd") / "a", b"", 0)
    tierd.rescan()
    assert tierd.try_get("a").json["error"] == "damaged"


@pytest.mark.parametrize("options", [[], ["--rebuild"]], ids=str)
@pytest.mark.parametrize("volume", ["ssd", "hdd"])
def test_a_disk_restored_from_a_backup_destroys_nothing_newer(doubled, volume, options):
    backup = shutil.copy2(doubled.root(volume) / "a", doubled.folder / "backup")
    doubled.put("a", b"edited"), doubled.await_safety()
    doubled.stop(), doubled.destroy(volume), shutil.copy2(backup, doubled.root(volume) / "a")
    assert doubled.fsck("--replace", volume, *options).returncode == 1
    assert doubled.start().get("a") == b"edited" and doubled.quarantined() == [DATA]


def test_replaced_bytes_are_kept_if_their_successor_is_lost_first(tierd):
    tierd.plant("hdd", "a", DATA)
    tierd.start().move("a", "ssd")
    plug_in = tierd.unplug("hdd")
    tierd.await_state("hdd", "offline"), tierd.put("a", b"later"), tierd.stop()
    plug_in(), tierd.destroy("ssd"), tierd.fsck("--replace", "ssd")
    assert tierd.quarantined() == [DATA]


@pytest.mark.parametrize("empty, full", [("ssd", "hdd"), ("hdd", "ssd")])
def test_an_empty_file_never_wins_when_disks_are_taken_in(tierd, empty, full):
    tierd.plant(full, "a", DATA, mtime=1e9), tierd.plant(empty, "a", b"")
    assert tierd.start().get("a") == DATA and tierd.quarantined() == [b""]


def test_a_file_that_left_a_watched_tier_does_not_return_from_an_absent_disk(tierd):
    tierd.config["tier ssd"]["watch"] = "yes"
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    tierd.start().put("a", DATA), tierd.await_safety(), tierd.stop()
    (tierd.root("ssd") / "a").unlink()
    plug_in = tierd.unplug("hdd")
    tierd.start(), plug_in()
    eventually(lambda: tierd.quarantined() == [DATA])
    assert tierd.served() == {}
