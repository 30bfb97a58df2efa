"""Tiers of several disks: spreading files, losing a disk, and changing the set of them."""
import os
import shutil

import pytest

from harness import KB, MB, eventually, noise, read_tree
from operations import check_clean

HDDS = ["hdd:1", "hdd:2", "hdd:3"]


@pytest.fixture
def pool(tierd):
    """New files land on the tier hdd, which has three disks."""
    tierd.add_volume("hdd"), tierd.add_volume("hdd")
    tierd.config["rule land"] = {"match": "**", "land_on": "hdd"}
    return tierd


@pytest.fixture
def sized(pool, mount):
    """The same, and each disk is a file system of 8 MiB."""
    for name in HDDS:
        mount(pool.root(name), "-t", "tmpfs", "-o", "size=8m", "none")
    pool.config["tier hdd"]["capacity"] = "100%"
    return pool


def stock(tierd, volumes=HDDS, count=10, size=10 * KB):
    """Gives each volume a folder of its own. Returns {path: bytes}."""
    files = {}
    for volume in volumes:
        for number in range(count):
            path = f"on {volume[-1]}/{number}"
            tierd.plant(volume, path, files.setdefault(path, noise(size, path)))
    return files


def inodes(tierd):
    return {file: (file.stat().st_ino, file.stat().st_ctime_ns)
            for root in tierd.roots().values() for file in map(root.joinpath, read_tree(root))}


def test_each_volume_is_adopted_and_reported_by_itself(pool):
    files = stock(pool, HDDS[:2]) | stock(pool, HDDS[2:], count=3)
    tier = pool.start().tier("hdd")
    assert [(volume["path"], volume["state"], volume["files"], volume["used"])
            for volume in tier["volumes"]] == [
        (str(pool.root(name)), "online", count, count * 10 * KB)
        for name, count in zip(HDDS, [10, 10, 3])]
    assert (tier["files"], tier["used"], tier["capacity"]) == (23, 230 * KB, 100 * MB)
    assert pool.served() == files and pool.places("on 2/0") == ["hdd:2"]
    assert len({(pool.root(name) / ".tierd/marker").read_text() for name in HDDS}) == 3


def test_new_folders_are_spread_and_each_stays_together(sized):
    sized.start()
    for number in range(5):
        for folder in range(9):
            sized.put(f"{folder}/{number}", noise(200 * KB))
    for folder in range(9):
        assert len({sized.places(f"{folder}/{number}")[0] for number in range(5)}) == 1
    assert [sized.volume(name)["files"] for name in HDDS] == [15, 15, 15]


def test_a_folder_that_outgrows_its_disk_goes_on_on_the_next(sized):
    sized.start()
    for number in range(18):
        assert sized.put(f"films/{number}", noise(MB, number)).headers["X-Tierd-Tier"] == "hdd"
    assert sized.put("too large for one", noise(9 * MB)).headers["X-Tierd-Tier"] != "hdd"
    assert all(sized.get(f"films/{number}") == noise(MB, number) for number in range(18))


def test_a_capacity_in_bytes_binds_the_volumes_together(pool):
    pool.config["tier hdd"]["capacity"] = "3MB"
    pool.start()
    landed = [pool.put(f"{number}/file", noise(MB)).headers["X-Tierd-Tier"] for number in range(5)]
    assert landed.count("hdd") == 3


@pytest.mark.parametrize("when", ["at the start", "while serving"])
def test_a_missing_disk_hides_only_its_own_files(pool, when):
    files = stock(pool)
    pool.start()
    if when == "at the start":
        pool.stop()
    plug_in = pool.unplug("hdd:2")
    pool.process or pool.start()
    pool.rescan(), pool.await_state("hdd:2", "offline")
    assert pool.tier("hdd")["state"] == "online" and pool.status()["files"] == 30
    assert {path for path in files if pool.try_get(path).status == 503} == {
        path for path in files if path.startswith("on 2/")}
    assert pool.get("on 1/0") == files["on 1/0"] and pool.ctl("status", "--check").returncode == 1
    assert pool.put("on 2/new", b"new").headers["X-Tierd-Tier"] == "hdd"
    plug_in(), pool.await_state("hdd:2", "online")
    assert pool.served() == files | {"on 2/new": b"new"}


def test_a_tier_is_offline_once_all_its_disks_are(pool):
    pool.start()
    for name in HDDS:
        pool.unplug(name)
    pool.rescan(), pool.await_state("hdd", "offline")
    assert pool.put("file", b"bytes").headers["X-Tierd-Tier"] != "hdd"


def test_a_disk_is_added_with_its_files(pool):
    files = stock(pool)
    pool.start(), pool.stop(), pool.add_volume("hdd")
    files |= stock(pool, ["hdd:4"])
    assert pool.start().served() == files and pool.volume("hdd:4")["files"] == 10


def test_disks_that_change_places_are_known_by_their_markers(pool):
    files = stock(pool)
    pool.start(), pool.stop()
    first, second = pool.root("hdd:1"), pool.root("hdd:2")
    first.rename(pool.folder / "aside"), second.rename(first)
    (pool.folder / "aside").rename(second)
    assert pool.start().served() == files and pool.places("on 1/0") == ["hdd:2"]
    assert not any(pool.status()["findings"].values())


def test_a_disk_is_drained_onto_its_neighbours_and_then_retired(pool):
    files, leaving = stock(pool), pool.root("hdd:2")
    (leaving / "empty").mkdir(), (leaving / "link").symlink_to("on 1/0")
    pool.start(), pool.stop()
    pool.config["tier hdd"]["path"].remove(leaving)
    assert "tierctl drain" in pool.refusal(2)

    pool.config["tier hdd"]["path"].insert(1, leaving)
    assert pool.start().ctl("drain", leaving).returncode == 0
    assert pool.tier("hdd")["state"] == "online" and pool.volume("hdd:2")["state"] == "draining"
    pool.put("on 2/new", b"new"), pool.stop()
    assert read_tree(leaving) == {}
    pool.config["tier hdd"]["path"].remove(leaving)
    assert pool.rebuild().served() == files | {"on 2/new": b"new"}
    assert pool.tier("hdd")["files"] == 31
    assert any((root / "empty").is_dir() for root in pool.roots().values())
    assert any((root / "link").is_symlink() for root in pool.roots().values())


@pytest.mark.parametrize("restored", [0, 6])
def test_a_dead_disk_is_replaced_and_only_its_losses_are_listed(pool, restored):
    files = stock(pool)
    pool.start(), pool.stop(), pool.destroy("hdd:2")
    stock(pool, ["hdd:2"], count=restored)
    lost = {f"on 2/{number}" for number in range(restored, 10)}
    report = pool.fsck("--replace", pool.root("hdd:2")).stdout.splitlines()
    assert {line[12:].split(":")[0] for line in report if line.startswith("missing")} == lost
    assert pool.start().served() == {path: files[path] for path in files.keys() - lost}
    assert pool.volume("hdd:2")["state"] == "online"


def test_rebalancing_evens_out_the_disks(sized):
    files = stock(sized, ["hdd:1"], count=60, size=100 * KB)
    assert sized.start().ctl("rebalance").returncode == 0
    eventually(lambda: not sized.tier("hdd")["rebalancing"]), sized.settle()
    assert all(14 <= sized.volume(name)["files"] <= 26 for name in HDDS)
    moved = sized.status()["moves"]["bytes"]
    assert moved <= 46 * 100 * KB and sized.served() == files
    sized.post("rebalance"), eventually(lambda: not sized.tier("hdd")["rebalancing"])
    assert sized.status()["moves"]["bytes"] == moved
    check_clean(sized)


def test_tiers_become_volumes_of_one_and_part_again_without_moving_a_byte(tierd):
    files = stock(tierd, ["hdd"]) | {"other": b"other"}
    tierd.plant("cold", "other", b"other")
    tierd.start().post("pin", path="other", tier="cold"), tierd.scrub(), tierd.stop()
    before, hdd, cold = inodes(tierd), tierd.config["tier hdd"], tierd.config.pop("tier cold")
    tierd.config["tier hdd"] = hdd | {"path": [hdd["path"], cold["path"]]}
    assert tierd.start().served() == files and tierd.places("other") == ["hdd:2"]
    assert tierd.stat("other")["checksum"] and tierd.explain("other")["held_by"] == "pin"
    tierd.stop()
    tierd.config.update({"tier hdd": hdd, "tier cold": cold})
    assert tierd.start().tier_of("other") == "cold" and inodes(tierd) == before


def test_the_disks_of_a_mergerfs_pool_become_volumes_without_moving_a_byte(tierd, mount):
    disks = [tierd.folder / "disk1", tierd.folder / "disk2"]
    for disk in disks:
        mount(disk, "-t", "tmpfs", "none")
        (disk / "films").mkdir(), (disk / "films" / disk.name).write_bytes(noise(KB, disk.name))
    mount(tierd.root("hdd"), "-t", "fuse.mergerfs", "-o", "minfreespace=1",
          f"{disks[0]}:{disks[1]}")
    tierd.start().scrub(), tierd.stop()
    tierd.config["tier hdd"]["path"] = disks
    before = inodes(tierd)
    assert tierd.start().served() == {f"films/{disk.name}": noise(KB, disk.name) for disk in disks}
    assert tierd.places("films/disk2") == ["hdd:2"] and inodes(tierd) == before
    assert tierd.status()["findings"]["missing"] == 0


def test_tiers_that_measure_the_same_exchange_no_files(tierd):
    tierd.config["policy"]["name"] = "rl"
    tierd.config["tier ssd"]["capacity"] = "1kB"
    for tier in ["hdd", "cold"]:
        del tierd.config[f"tier {tier}"]["latency"], tierd.config[f"tier {tier}"]["bandwidth"]
    files = stock(tierd, ["cold"], size=MB)
    assert "cold" in tierd.start().tier("hdd")["as_fast_as"]
    eventually(lambda: tierd.served() == files and tierd.status()["rounds"] > 20)
    assert tierd.status()["moves"]["bytes"] == 0
    assert tierd.ctl("status").stdout.count("is as fast as") == 1
    assert tierd.ctl("explain", min(files)).stdout.lower().count("equally fast") == 1


def test_one_path_on_two_disks_of_a_tier_is_a_duplicate_or_a_conflict(pool):
    for name, mtime in [("hdd:1", 1e9), ("hdd:3", 1.1e9)]:
        pool.plant(name, "same", b"same"), pool.plant(name, "differs", name.encode(), mtime)
    assert pool.start().places("same") == ["hdd:1", "hdd:3"]
    assert pool.get("differs") == b"hdd:3" and pool.quarantined() == [b"hdd:1"]


def test_a_disk_that_is_listed_twice_or_cloned_is_refused(pool):
    pool.start(), pool.stop()
    clone = pool.add_volume("hdd")
    shutil.copytree(pool.root("hdd:1") / ".tierd", clone / ".tierd")
    assert "marker" in pool.refusal()
    pool.config["tier hdd"]["path"][-1] = pool.root("hdd:1")
    assert "hdd" in pool.refusal(2)


def test_a_tier_takes_64_disks_and_no_more(tierd):
    for _ in range(63):
        tierd.add_volume("hdd")
    tierd.plant("hdd:64", "file", b"bytes")
    assert tierd.start().places("file") == ["hdd:64"]
    tierd.move("file", "cold"), tierd.stop()
    assert os.listdir(tierd.root("hdd:64")) == [".tierd"]
    tierd.add_volume("hdd")
    assert "64" in tierd.refusal(2)
