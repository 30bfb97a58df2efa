"""`copies = N`, and what is left when a disk, or the catalog, is destroyed."""
import itertools
import os

import pytest

from dav_support import Dav, pins, repeating
from disks import shut_down
from harness import KB, MB, begin_download, eventually, flip_bit, noise, run
from operations import NEW, OLD, check_clean
from s3_support import Bucket

VOLUMES = ["ssd", "hdd:1", "hdd:2", "cold"]


@pytest.fixture
def doubled(tierd):
    tierd.add_volume("hdd")
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    return tierd


def stock(tierd):
    """Starts it with files on every volume, all reported safe. Returns {path: bytes}."""
    files = {f"{volume}/{number}": noise(20 * KB, (volume, number))
             for volume in VOLUMES for number in range(10)}
    for path, data in files.items():
        tierd.plant(path.split("/")[0], path, data)
    tierd.start().await_safety()
    return files


def test_a_write_is_at_risk_until_it_has_its_copies(doubled):
    doubled.config["policy"]["copy_within"] = "1h"
    doubled.start().put("file", OLD)
    assert doubled.status()["at_risk"] == 1 and "at risk" in doubled.explain("file")["summary"]
    assert b"at_risk" in doubled.request("GET", "/metrics").body
    doubled.config["policy"]["copy_within"] = "10ms"
    assert doubled.reload()
    for data in [OLD, NEW]:
        doubled.put("file", data), doubled.await_safety()
        assert list(doubled.copies("file").values()) == [data, data]
    assert doubled.delete("file") == 204 and doubled.copies("file") == {}


def test_a_rule_asks_for_its_own_number_and_a_reload_changes_it(doubled):
    doubled.config["policy"]["copies"] = 1
    doubled.config["rule precious"] = {"match": "photos/**", "copies": 3}
    doubled.start().put("photos/a", OLD), doubled.put("other", OLD), doubled.await_safety()
    assert (len(doubled.copies("photos/a")), len(doubled.copies("other"))) == (3, 1)
    doubled.config["policy"]["copies"] = 2
    assert doubled.reload()
    eventually(lambda: len(doubled.copies("other")) == 2)


def test_no_move_drain_or_write_takes_a_needed_copy(doubled):
    doubled.config["tier hdd"]["capacity"] = "2MB"
    doubled.config["rule land"] = {"match": "large", "land_on": "hdd"}
    doubled.start().put("file", OLD), doubled.await_safety()
    for tier in ["hdd", "ssd", "hdd"]:
        doubled.move("file", tier)
        assert len(doubled.copies("file")) >= 2 and doubled.status()["at_risk"] == 0
    doubled.put("large", noise(1900 * KB))
    assert len(doubled.copies("file")) >= 2
    assert doubled.ctl("drain", "hdd").returncode == 0
    doubled.await_safety()
    assert doubled.copies("file") == {"ssd": OLD, "cold": OLD}


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("fate", ["damaged", "gone"])
def test_a_bad_copy_is_made_again(doubled, fate, which):
    doubled.start().put("file", OLD), doubled.await_safety()
    (flip_bit if fate == "damaged" else os.unlink)(
        doubled.root(doubled.places("file")[which]) / "file")
    doubled.scrub()
    eventually(lambda: list(doubled.copies("file").values()) == [OLD, OLD])
    assert doubled.get("file") == OLD


@pytest.mark.parametrize("volume", VOLUMES)
def test_a_disk_is_destroyed_under_load_and_nothing_safe_is_lost(doubled, volume):
    doubled.config["policy"].update(name="rl", interval="20ms")
    doubled.config["tier ssd"]["capacity"] = "500kB"
    files = stock(doubled)
    paths, numbers, reads = itertools.cycle(files), itertools.count(), []

    def read():
        path = next(paths)
        assert doubled.get(path) == files[path]
        reads.append(path)

    def write():
        doubled.try_put(f"busy/{next(numbers) % 5}", noise(5 * KB))

    with repeating(read, read, write):
        eventually(lambda: len(reads) > 100)
        doubled.destroy(volume)
        doubled.post("rescan"), doubled.await_state(volume, "offline")
        eventually(lambda: all(len(doubled.copies(path)) >= 2 for path in files), "new copies")
    doubled.stop(), doubled.fsck("--replace", doubled.root(volume))
    doubled.start().await_safety()
    assert {path: doubled.get(path) for path in files} == files
    check_clean(doubled)


def test_the_fast_disk_and_the_catalog_are_destroyed_together(doubled):
    files = stock(doubled)
    files["ssd/0"] = NEW
    doubled.put("ssd/0", NEW), doubled.delete("ssd/1"), files.pop("ssd/1")
    assert Dav(doubled).move("ssd/2", "renamed") == 201
    files["renamed"] = files.pop("ssd/2")
    doubled.await_safety(), doubled.kill(), doubled.destroy("ssd")
    assert doubled.rebuild("--replace", "ssd").served() == files
    doubled.await_safety()
    assert all(len(doubled.copies(path)) >= 2 for path in files)


def test_a_read_falls_over_to_another_copy_in_mid_transfer(tierd, mount):
    data, image = noise(40 * MB), tierd.folder / "image"
    assert run("mkfs.ext4", "-q", image, "64M").returncode == 0
    mount(tierd.root("ssd"), "-o", "loop", image)
    tierd.config["tier ssd"]["capacity"] = "50MB"
    tierd.plant("hdd", "file", data)
    tierd.start().move("file", "ssd")
    response, start = begin_download(tierd, "file")
    shut_down(tierd.root("ssd"))
    assert start + response.read() == data
    tierd.await_state("ssd", "offline")
    assert tierd.get("file") == data


def test_a_read_falls_over_from_a_copy_that_has_vanished(doubled):
    doubled.start().put("file", OLD), doubled.await_safety()
    (doubled.root("ssd") / "file").unlink()
    assert doubled.get("file") == OLD


def test_pins_properties_and_learning_outlast_the_state_directory(tierd):
    tierd.config["policy"]["name"] = "rl"
    for name in ["hot", "cool", "deleted", "changed"]:
        tierd.plant("hdd", name, OLD)
    dav = Dav(tierd.start())
    tierd.post("pause"), tierd.post("pin", path="cool", tier="hdd"), dav.set_note("cool", "kept")
    for _ in range(100):
        tierd.get("hot")
    tierd.restart()  # which saves the catalog to the tiers
    tierd.delete("deleted"), tierd.put("changed", NEW), tierd.put("later", NEW)
    tierd.kill(), tierd.rebuild()
    assert pins(tierd) == {"cool": "hdd"} and dav.note("cool") == "kept"
    assert tierd.explain("hot")["demand"] > 2 * tierd.explain("cool")["demand"]
    assert tierd.served() == {"hot": OLD, "cool": OLD, "changed": NEW, "later": NEW}


def test_a_lone_disk_is_lost_with_the_catalog_and_the_bucket_has_the_pins(tierd):
    del tierd.config["tier hdd"]
    tierd.use_bucket(bucket := Bucket(tierd.folder), presign="no")
    bucket.put("file", OLD)
    dav = Dav(tierd.start())
    tierd.post("pin", path="file", tier="cold"), dav.set_note("file", "kept")
    eventually(lambda: ".tierd/catalog/saved.db" in bucket.keys(), "the catalog to be saved")
    tierd.kill(), tierd.destroy("ssd")
    assert tierd.rebuild("--replace", "ssd").served() == {"file": OLD}
    assert pins(tierd) == {"file": "cold"} and dav.note("file") == "kept"
    tierd.post("unpin", path="file")
    assert tierd.ctl("drain", "cold").returncode == 0
    eventually(lambda: bucket.keys() == [".tierd/marker"], "the drained bucket to be empty")


def test_a_file_that_still_lacks_a_copy_can_be_demoted(doubled):
    doubled.config["policy"]["copy_within"] = "1h"
    doubled.start().put("file", OLD), doubled.move("file", "hdd")
    assert len(doubled.copies("file")) == 2 and doubled.status()["moves"]["failed"] == 0
