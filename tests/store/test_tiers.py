"""Tiers that go missing, overlap, fill up or change: invariant 5, and what it protects against."""
import os
import shutil
import sqlite3
import subprocess

import pytest

from faults import Faults
from harness import KB, MB, eventually, noise


@pytest.mark.parametrize("when", ["at the start", "while serving"])
def test_an_unmounted_tier_is_offline_and_comes_back(tierd, when):
    tierd.plant("cold", "other", b"other")
    tierd.start().put("file", b"bytes")
    if when == "at the start":
        tierd.stop()
    plug_in = tierd.unplug("ssd")
    if when == "at the start":
        tierd.start()
    assert tierd.put("new", b"new").headers["X-Tierd-Tier"] == "hdd"
    tierd.await_state("ssd", "offline")
    assert "marker" in tierd.tier("ssd")["trouble"]
    for method in ["GET", "HEAD", "PUT", "DELETE"]:
        assert tierd.request(method, "/files/file", b"x" if method == "PUT" else None).status == 503
    assert tierd.ask_move("other", "ssd").status == 503
    assert tierd.explain("file")["held_by"] == "offline"
    tierd.rescan()
    assert tierd.get("other") == b"other" and tierd.status()["files"] == 3
    plug_in()
    tierd.await_state("ssd", "online")
    assert tierd.get("file") == b"bytes"


def test_a_really_unmounted_disk(mount, tierd):
    disk = tierd.folder / "disk"
    mount(disk, "-t", "tmpfs", "tmpfs")
    mount(tierd.root("ssd"), "--bind", disk)
    tierd.start().put("file", b"bytes")
    subprocess.run(["umount", "--lazy", tierd.root("ssd")], check=True)
    tierd.await_state("ssd", "offline")
    tierd.put("new", b"new")
    assert tierd.try_get("file").status == 503 and os.listdir(tierd.root("ssd")) == []
    mount(tierd.root("ssd"), "--bind", disk)
    tierd.await_state("ssd", "online")
    assert tierd.get("file") == b"bytes"


def test_another_disk_in_a_tiers_place_is_not_taken_for_it(tierd, other):
    other.start().put("file", b"theirs")
    other.stop()
    tierd.start().put("file", b"ours")
    tierd.root("ssd").rename(tierd.folder / "away")
    other.root("ssd").rename(tierd.root("ssd"))
    eventually(lambda: "another store" in (tierd.tier("ssd")["trouble"] or ""))
    assert tierd.try_get("file").status == 503
    tierd.stop()
    assert "another store" in tierd.refusal()


@pytest.mark.parametrize("step, leftover", [("move.published", "hdd"), ("move.committed", "ssd")])
def test_recovery_waits_for_an_offline_tier_and_never_brings_back_old_bytes(tierd, step, leftover):
    faults = Faults(tierd)
    tierd.start().put("file", b"old")
    faults.crash(step, lambda: tierd.try_move("file", "hdd"))
    plug_in = tierd.unplug(leftover)
    assert tierd.start().get("file") == b"old"
    tier = tierd.put("file", b"new").headers["X-Tierd-Tier"]
    plug_in()
    eventually(lambda: tierd.copies("file") == {tier: b"new"})
    assert tierd.get("file") == b"new"


@pytest.mark.parametrize("step, lost", [("move.published", "ssd"), ("move.committed", "hdd")])
def test_recovery_keeps_the_spare_copy_while_the_primary_is_away_or_gone(tierd, step, lost):
    faults = Faults(tierd)
    tierd.start().put("file", b"bytes")
    faults.crash(step, lambda: tierd.try_move("file", "hdd"))
    (tierd.root(lost) / "file").unlink()
    plug_in = tierd.unplug(lost)
    tierd.start(), tierd.stop()
    assert list(tierd.copies("file").values()) == [b"bytes"]
    plug_in()
    assert tierd.start().get("file") == b"bytes"


@pytest.mark.parametrize("how", ["same", "dots", "symlink", "inside", "inside a symlink", "bind",
                                 "inside a bind"])
def test_overlapping_tiers_are_refused_by_name(mount, tierd, how):
    ssd, alias = tierd.root("ssd"), tierd.folder / "an alias"
    (ssd / "sub dir").mkdir()
    target = ssd / "sub dir" if "inside" in how else ssd
    if "symlink" in how:
        alias.symlink_to(target)
    elif "bind" in how:
        mount(alias, "--bind", target)
    else:
        alias = f"{ssd}/../ssd/" if how == "dots" else target
    tierd.config["tier cold"]["path"] = alias
    message = tierd.refusal(2)
    assert "tier ssd" in message and "tier cold" in message
    assert os.listdir(ssd) == ["sub dir"]


def test_a_state_dir_inside_a_tier_is_refused(tierd):
    tierd.config["server"]["state_dir"] = tierd.root("hdd") / "state"
    assert "inside tier hdd" in tierd.refusal(2)


def test_a_tier_that_does_not_exist_yet_is_not_created(tierd):
    tierd.root("hdd").rmdir()
    assert "mount or create it" in tierd.refusal()
    assert os.listdir(tierd.root("ssd")) == []
    tierd.root("hdd").mkdir()
    tierd.start()


def test_a_second_daemon_is_refused_on_the_same_state_or_tier(tierd, other):
    tierd.start().put("file", b"bytes")
    assert "another tierd" in tierd.refusal(1)
    assert "another tierd" in tierd.fsck().stderr
    other.config["tier hdd"]["path"] = tierd.root("hdd")
    assert "another tierd" in other.refusal(1)
    assert tierd.get("file") == b"bytes"


def test_tiers_can_be_added_renamed_and_reordered(tierd):
    tierd.start().put("file", b"bytes")
    tierd.stop()
    sections = tierd.config
    tierd.config = {"server": sections["server"], "policy": sections["policy"]}
    tierd.add_tier("nvme", capacity="1MB")
    tierd.config.update({"tier hdd": sections["tier hdd"], "tier old-ssd": sections["tier ssd"],
                         "tier cold": sections["tier cold"]})
    tierd.plant("nvme", "found", b"found")
    tierd.start()
    assert (tierd.tier_of("file"), tierd.tier_of("found")) == ("old-ssd", "nvme")
    tierd.move("file", "nvme")
    assert tierd.get("file") == b"bytes"


def test_a_tier_is_retired_only_once_it_is_drained(tierd):
    tierd.config["rule stay"] = {"match": "pinned", "keep_on": "hdd"}
    for number in range(300):
        tierd.plant("hdd", f"folder{number % 7}/{number}", noise(KB, number))
    tierd.plant("hdd", "pinned", b"pinned")
    tierd.start(), tierd.stop()
    whole = dict(tierd.config)
    without = {name: keys for name, keys in whole.items() if name not in ("tier hdd", "rule stay")}
    tierd.config = without
    assert "tierctl drain hdd" in tierd.refusal(2)

    tierd.config = whole
    tierd.start().post("pause")
    assert tierd.post("drain", tier="hdd").json["state"] == "draining"
    tierd.restart()
    assert (tierd.tier("hdd")["state"], tierd.tier("hdd")["files"]) == ("draining", 301)
    assert tierd.put("large", noise(11 * MB)).headers["X-Tierd-Tier"] == "cold"
    assert tierd.ask_move("large", "hdd").status == 409
    tierd.post("resume")
    eventually(lambda: tierd.tier("hdd")["files"] == 0), tierd.settle(), tierd.stop()
    assert [file.name for file in tierd.root("hdd").rglob("*") if file.is_file()] == ["marker"]

    tierd.config = without
    tierd.start()
    assert all(tierd.get(f"folder{n % 7}/{n}") == noise(KB, n) for n in range(300))


def test_draining_the_last_tier_brings_files_up_as_far_as_they_fit(tierd):
    tierd.plant("cold", "fits", noise(MB)), tierd.plant("cold", "huge", bytes(101 * MB))
    tierd.start().post("drain", tier="cold")
    eventually(lambda: tierd.tier_of("fits") == "hdd" and tierd.tier("cold")["unmovable"] == 1)
    assert "no other tier has room" in tierd.explain("huge")["reason"]
    assert tierd.post("drain", tier="cold", cancel=True).json["state"] == "online"


def test_a_destination_that_someone_else_filled_is_left_alone(mount, tierd):
    mount(tierd.root("ssd"), "-t", "tmpfs", "-o", "size=2m", "tmpfs")
    tierd.config["policy"]["name"] = "lru"
    for number in range(5):
        tierd.plant("hdd", str(number), noise(500 * KB, number))
    tierd.start()
    filler = tierd.root("ssd") / ".tierd/filler"
    filler.write_bytes(bytes(1900 * KB))
    rounds = tierd.status()["rounds"]
    while tierd.status()["rounds"] < rounds + 40:
        assert all(tierd.get(str(number)) == noise(500 * KB, number) for number in range(5))
    assert tierd.status()["moves"]["failed"] <= 5 and tierd.tier("ssd")["files"] == 0
    assert tierd.put("plain", noise(MB)).headers["X-Tierd-Tier"] == "hdd"
    assert tierd.put("chunked", iter([noise(MB)])).headers["X-Tierd-Tier"] == "hdd"
    assert tierd.get("chunked") == noise(MB) and tierd.temporaries() == []
    filler.unlink()
    eventually(lambda: tierd.get("0") and tierd.tier_of("0") == "ssd")


def test_a_percentage_is_of_the_file_system(mount, tierd):
    mount(tierd.root("ssd"), "-t", "tmpfs", "-o", "size=8m", "tmpfs")
    tierd.config["tier ssd"]["capacity"] = "25%"
    assert tierd.start().tier("ssd")["capacity"] == 2 << 20


def test_a_file_that_vanished_drops_out_and_blocks_nothing(tierd):
    for name in "abc":
        tierd.plant("cold", name, name.encode())
    tierd.start()
    (tierd.root("cold") / "a").unlink()
    for name in "abc":
        tierd.ask_move(name, "ssd")
    tierd.settle()
    assert {entry["path"]: entry["tier"] for entry in tierd.listing()} == {"b": "ssd", "c": "ssd"}
    assert tierd.status()["findings"]["missing"] == 1


def test_a_rescan_takes_in_outside_changes(tierd):
    tierd.start()
    for name in ["edited", "removed", "moved"]:
        tierd.put(name, b"before")
    checksum = tierd.stat("moved")["checksum"]
    tierd.plant("ssd", "edited", b"after it"), tierd.plant("hdd", "folder/new", b"new")
    (tierd.root("ssd") / "removed").unlink()
    shutil.move(tierd.root("ssd") / "moved", tierd.root("cold"))
    tierd.rescan()
    assert {entry["path"]: (entry["tier"], entry["size"]) for entry in tierd.listing()} == {
        "edited": ("ssd", 8), "folder/new": ("hdd", 3), "moved": ("cold", 6)}
    assert tierd.stat("moved")["checksum"] == checksum and tierd.get("edited") == b"after it"
    assert [tier["used"] for tier in tierd.status()["tiers"]] == [8, 3, 6]


def test_the_same_path_on_two_tiers_is_reported_and_nothing_is_deleted(tierd):
    for tier, mtime in [("ssd", 1e9), ("hdd", 1.2e9), ("cold", 1.1e9)]:
        tierd.plant(tier, "same", b"same"), tierd.plant(tier, "differs", tier.encode(), mtime)
    tierd.start()
    assert "duplicate: same" in tierd.log and "conflict: differs" in tierd.log
    assert len(tierd.copies("same")) == 3 and tierd.stat("same")["other_tiers"] == ["hdd", "cold"]
    assert tierd.get("differs") == b"hdd" and tierd.quarantined() == [b"cold", b"ssd"]
    assert tierd.delete("same") == 204
    tierd.restart()
    assert tierd.try_get("same").status == 404


def test_a_write_over_an_unknown_file_quarantines_it(tierd):
    tierd.start().plant("ssd", "file", b"unknown")
    tierd.put("file", b"written")
    assert tierd.get("file") == b"written" and tierd.quarantined() == [b"unknown"]


def test_starting_deletes_nothing_that_is_not_its_own(tierd):
    tierd.start(), tierd.stop()
    strangers = [tierd.plant("ssd", name, b"mine") for name in [
        ".tierd/note", ".tierd/staging/mine", "a.stage", "b.tmp", ".hidden"]]
    tierd.start()
    assert all(file.read_bytes() == b"mine" for file in strangers)


def test_listing_and_idling_touch_no_tier(tierd):
    faults = Faults(tierd)
    file = tierd.plant("hdd", "folder/file", b"bytes")
    tierd.start()
    for path in [file, file.parent, file.parent.parent]:
        os.utime(path, ns=(0, path.stat().st_mtime_ns))  # so that relatime would show a read

    def look_and_idle():
        assert tierd.listing()[0]["path"] == tierd.stat("folder/file")["path"]
        assert tierd.request("HEAD", "/files/folder/file").status == 200
        eventually(lambda: tierd.status()["rounds"] > 30)

    assert faults.events(look_and_idle) == []
    assert [path.stat().st_atime for path in [file, file.parent, file.parent.parent]] == [0, 0, 0]


def test_formats_from_the_future_are_refused(tierd):
    tierd.start(), tierd.stop()
    catalog = sqlite3.connect(tierd.folder / "state/catalog.db")
    catalog.execute("PRAGMA user_version = 999")
    catalog.close()
    assert "upgrade tierd" in tierd.refusal(1)


def test_a_file_system_that_ignores_letter_case_is_refused(tierd):
    (tierd.root("hdd") / ".tierd").mkdir()
    (tierd.root("hdd") / ".tierd/MARKER").symlink_to("marker")  # as it would appear there
    assert "ignores letter case" in tierd.refusal(1)
