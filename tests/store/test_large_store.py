"""A store of 100,000 names serves before it has scanned, from a cache of its index."""
import concurrent.futures
import os

import pytest

from faults import Faults
from harness import eventually, flip_bit, noise

FROM_CACHE = "the index is loaded from its cache"
FIGURES = ["files", "used", "copies", "copy_bytes", "tasks"]


@pytest.fixture
def large(tierd):
    """Running. Most of its names are hard links, which are quicker to make than files."""
    tierd.config["server"]["log_level"] = "debug"
    for folder in range(2000):
        first = tierd.plant("cold", f"{folder}/0", b"")
        for name in range(1, 51):
            os.link(first, f"{first.parent}/{name}")
    tierd.start()
    for name in ["a", "gone", "deep/" + "n" * 255, "spare"]:
        tierd.put(name, noise(1000, name))
    tierd.move("spare", "hdd"), tierd.move("spare", "ssd"), tierd.delete("gone")
    return tierd


def cache_of(tierd):
    return tierd.folder / "state/index.cache"


def view(tierd):
    paths = ["a", "deep/" + "n" * 255, "spare", "0/0", "1999/50"]
    return ([[tier[key] for key in FIGURES] for tier in tierd.status()["tiers"]],
            {path: (tierd.get(path), tierd.places(path)) for path in paths},
            tierd.try_get("gone").status)


def test_the_cache_gives_what_the_catalog_gives(large):
    plug_in = large.unplug("hdd")
    large.await_state("hdd", "offline")
    large.put("spare", b"its old copy waits to be removed")
    before = view(large)
    large.restart()
    assert FROM_CACHE in large.log and not cache_of(large).exists()
    assert view(large) == before

    plug_in()
    large.await_tasks()
    large.put("new", b"takes the id of one that has gone"), large.delete("7/7")
    after = view(large)
    large.kill(), large.start()
    assert FROM_CACHE not in large.log and view(large) == after
    assert large.get("new") and large.try_get("7/7").status == 404


def test_a_cache_that_is_damaged_or_outdated_is_passed_over(large):
    def start_without_it():
        assert FROM_CACHE not in large.start().log
        assert large.get("a") == b"newer"
        large.stop()

    large.stop()
    old = cache_of(large).read_bytes()
    large.start().put("a", b"newer")
    large.stop()
    cache_of(large).write_bytes(old)
    start_without_it()
    flip_bit(cache_of(large))
    start_without_it()
    os.truncate(cache_of(large), cache_of(large).stat().st_size - 1)
    start_without_it()
    large.config["tier ssd"], large.config["tier hdd"] = (large.config[f"tier {name}"]
                                                          for name in ["hdd", "ssd"])
    start_without_it()

    large.plant("cold", "adopted", b"by fsck")
    saved = cache_of(large).read_bytes()
    large.fsck("--quick")
    cache_of(large).write_bytes(saved)
    assert FROM_CACHE not in large.start().log and large.get("adopted") == b"by fsck"


def test_reads_wait_neither_for_the_agents_nor_for_the_scan(large):
    large.stop()
    large.plant("cold", "from-outside", b"bytes")
    faults = Faults(large)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        with faults.paused("agents.loading", large.start) as start:
            start.result()
            write = pool.submit(large.put, "written", b"meanwhile")
            assert large.get("a") == noise(1000, "a")
            eventually(lambda: large.try_get("from-outside").status == 200)
            assert not write.done()
        write.result()
    assert large.status()["accesses"] >= 3
    large.move("from-outside", "ssd"), large.move("written", "hdd")


def test_the_cache_is_passed_over_once_a_reload_has_added_a_disk_in_front(large):
    old, new = large.root("hdd"), large.add_volume("hdd")
    large.config["tier hdd"]["path"] = [new, old]
    assert large.reload()
    before = view(large)
    large.restart()
    assert FROM_CACHE not in large.log and view(large) == before
