"""Room is counted as the disk counts it, and is made even when things stand in the way."""
import contextlib
import os
import shutil

import pytest

from harness import KB, MB, eventually, noise
from loads import wait_rounds


@pytest.fixture
def watched(tierd):
    tierd.config["policy"]["name"] = "rl"
    for tier in ["ssd", "hdd"]:
        tierd.config[f"tier {tier}"]["watch"] = "yes"
    return tierd


def test_a_sparse_download_pushes_nothing_out(watched):
    for number in range(3):
        watched.plant("ssd", f"documents/{number}", noise(MB, number))
    watched.start()
    with open(watched.root("ssd") / "download", "wb", buffering=0) as file:
        file.truncate(50 * MB), file.write(b"x" * 4096)
        watched.rescan(), wait_rounds(watched, 20)
        assert watched.tier("ssd")["used"] < 3.1 * MB and watched.status()["moves"]["bytes"] == 0


@pytest.mark.parametrize("sparse", [False, True])
def test_a_look_at_the_start_of_each_film_promotes_none(tierd, sparse):
    tierd.config["policy"]["name"] = "rl"
    films = [f"films/{number}" for number in [3, 0, 4, 2, 1]]
    for film in films:
        os.truncate(tierd.plant("hdd", film, noise(4096 if sparse else 8 * MB)), 8 * MB)
    tierd.start()
    for film in films:
        assert tierd.request("GET", f"/dav/{film}", headers={"Range": "bytes=0-4095"}).status == 206
    eventually(lambda: tierd.status()["accesses"] == len(films)), wait_rounds(tierd, 5)
    assert tierd.status()["moves"]["pending"] == tierd.status()["moves"]["bytes"] == 0


@pytest.mark.parametrize("obstacle", ["a link outside", "a writer", "a rule"])
def test_files_that_cannot_move_do_not_starve_those_that_can(tierd, obstacle):
    tierd.config["policy"]["name"] = "rl"
    tierd.config["tier ssd"]["capacity"] = "1MB"
    if obstacle == "a rule":
        tierd.config["rule stay"] = {"match": "stuck/**", "never_move": "yes"}
    with contextlib.ExitStack() as writers:
        for number in range(80):
            file = tierd.plant("ssd", f"stuck/{number}", noise(10 * KB), mtime=1e9)
            if obstacle == "a link outside":
                os.link(file, tierd.folder / f"link{number}")
            elif obstacle == "a writer":
                writers.enter_context(open(file, "ab"))
        for number in range(80):
            tierd.plant("ssd", f"free/{number}", noise(10 * KB))
        tierd.start()
        eventually(lambda: tierd.tier("ssd")["used"] <= MB, "the tier to fit", patience=60)
        assert {file["tier"] for file in tierd.listing("prefix=stuck/")} == {"ssd"}


def test_a_full_disk_that_holds_the_catalog_too_is_relieved(watched, mount):
    disk = watched.folder / "disk"
    mount(disk, "-t", "tmpfs", "-o", "size=48m", "none"), (disk / "data").mkdir()
    watched.config["server"]["state_dir"] = disk / "state"
    watched.config["tier ssd"].update(path=disk / "data", capacity="80%")
    watched.start().post("pause")
    with pytest.raises(OSError, match="No space"):
        for number in range(60):
            watched.plant("ssd", f"downloads/{number}", noise(MB, number))
    assert watched.post("resume").status == 200
    eventually(lambda: shutil.disk_usage(disk).free > 6 * MB, "room on the disk")
    assert all(watched.get(f"downloads/{whole}") == noise(MB, whole) for whole in range(number))


@pytest.mark.parametrize("policy", ["rl", "lru"])
def test_a_write_does_not_undo_land_on(tierd, policy):
    tierd.config["policy"]["name"] = policy
    tierd.config["rule large"] = {"larger_than": "2MB", "land_on": "hdd"}
    tierd.start().put("sized", bytes(3 * MB))
    tierd.try_put("chunked", iter([bytes(3 * MB)]), {"X-Expected-Entity-Length": str(3 * MB)})
    wait_rounds(tierd, 20)
    assert (tierd.tier_of("sized"), tierd.tier_of("chunked")) == ("hdd", "hdd")
    eventually(lambda: tierd.get("sized") and tierd.tier_of("sized") == "ssd", "reads to count")
