"""The one list of problems: each enters with its cause, and leaves when its remedy is applied."""
import json
import os
import re
from pathlib import Path

import pytest

from api_support import scrape
from ctl_support import ok
from disks import fill, make_image, shut_down
from harness import KB, MB, SOURCE, eventually, flip_bit, need_root, noise, run
from mounts import mounting
from problems import await_all_well, await_problem, listed


def test_status_check_and_metrics_show_the_same_list(tierd):
    second = tierd.add_volume("hdd")
    assert tierd.start().status()["problems"] == [] and tierd.status()["alerts"] is None
    plug_in = tierd.unplug("hdd:2")
    problem = await_problem(tierd, "volume_gone")
    assert (problem["tier"], problem["volume"]) == ("hdd", str(second))
    eventually(lambda: "is the disk mounted?" in await_problem(tierd, "volume_gone")["message"])

    line = "{message} {remedy}".format(**await_problem(tierd, "volume_gone"))
    check = tierd.ctl("status", "--check", "--json")
    assert (check.returncode, json.loads(check.stdout)) == (1, {"ok": False, "problems": [line]})
    assert line in ok(tierd.ctl("status"))
    gauges = {key.split()[1]: value for key, value in scrape(tierd).items()
              if key.startswith("problems ")}
    assert {code for code, value in gauges.items() if value} == {"volume_gone"}
    table = (SOURCE / "docs/monitoring.md").read_text().split("| When |")[1].split("\n\n")[0]
    assert set(re.findall(r"`(\w+)`(?=.* \| )", table)) == set(gauges)

    plug_in()
    await_all_well(tierd)


def test_the_remedy_for_a_lost_disk_works(tierd):
    tierd.start().destroy("hdd")
    words = await_problem(tierd, "volume_gone")["remedy"].split("run tierctl ")[1].split()
    ok(tierd.ctl(*words))
    await_all_well(tierd)


def abort_connection(pool, mount):
    mount(pool.with_name("connections"), "-t", "fusectl", "none")
    Path(pool.with_name("connections"), str(os.minor(pool.stat().st_dev)), "abort").write_text("1")


@pytest.mark.parametrize("how", ["unmount", "lazy", "abort", "cover"])
def test_a_lost_mount(tierd, mount, how):
    need_root()
    with mounting(tierd) as pool:
        tierd.start().put("a", b"bytes")
        assert listed(tierd) == []
        with open(pool / "a" if how == "lazy" else os.devnull, "rb"):
            if how == "abort":
                abort_connection(pool, mount)
            elif how == "cover":
                mount(pool, "-t", "tmpfs", "none")
            else:
                ok(run("umount", *["--lazy"] * (how == "lazy"), pool))
            assert str(pool) in await_problem(tierd, "mount_lost")["message"]
            assert tierd.request("GET", "/healthz").status == 503
            if how == "cover":
                ok(run("umount", pool))
                assert listed(tierd) == []
        tierd.restart()
        assert listed(tierd) == [] and (pool / "a").read_bytes() == b"bytes"


def test_a_disk_is_a_problem_if_another_program_filled_it(tierd, mount):
    mount(tierd.root("ssd"), "-t", "tmpfs", "-o", "size=8m", "none")
    tierd.start().put("a", noise(MB))
    (tierd.root("ssd") / ".tierd/other").mkdir()
    fill(tierd.root("ssd") / ".tierd/other")
    problem = await_problem(tierd, "volume_full")
    assert problem["tier"] == "ssd" and "not the pool's" in problem["message"]
    (tierd.root("ssd") / ".tierd/other/hog").unlink()
    await_all_well(tierd)


def test_a_disk_that_is_full_of_the_pools_files_is_no_problem(tierd, mount):
    mount(tierd.root("ssd"), "-t", "tmpfs", "-o", "size=8m", "none")
    tierd.config["tier ssd"]["capacity"] = "100%"
    tierd.config["rule stay"] = {"never_move": "yes"}
    tierd.plant("ssd", "a", bytes((8 << 20) - 60 * KB))
    tierd.start()
    eventually(lambda: tierd.tier("ssd")["health"] == "full")
    assert listed(tierd) == []


def test_a_pool_that_fills_up(tierd):
    for tier in ["ssd", "hdd", "cold"]:
        tierd.config[f"tier {tier}"].update(capacity="1MB", headroom=0)
    tierd.start()
    size = 25 * 4096
    for number in range(18):
        tierd.put(str(number), noise(size))
    assert listed(tierd) == []  # two tiers are at their capacity
    for number in range(18, 27):
        tierd.put(str(number), noise(size))
    assert listed(tierd) == ["pool_nearly_full"]
    for number in range(3):
        tierd.put(f"rest {number}", noise(18 * 4096))
    assert listed(tierd) == ["pool_full"] and tierd.try_put("more", noise(size)).status == 507

    tierd.config["tier cold"]["capacity"] = "2MB"
    assert tierd.reload()
    await_all_well(tierd)


def test_a_full_state_dir(tierd, mount):
    state = tierd.folder / "state"
    mount(state, "-t", "tmpfs", "-o", "size=8m", "none")
    assert listed(tierd.start()) == []
    fill(state)
    assert str(state) in await_problem(tierd, "state_dir_full")["message"]

    eventually(lambda: fill(state) or tierd.try_put("a", os.urandom(8)).status == 507)
    assert listed(tierd) == ["state_dir_full"]
    (state / "hog").unlink()
    await_all_well(tierd)  # with no further write


def test_a_failing_catalog(tierd, mount):
    need_root()
    state, image = tierd.folder / "state", tierd.folder / "state.img"
    make_image(image, "32M")
    mount(state, "-o", "loop", image)
    tierd.start()
    shut_down(state)
    assert tierd.try_put("a", b"x").status >= 500
    assert "catalog.db" in await_problem(tierd, "catalog_failing")["message"]
    tierd.kill()


def test_missing_files_stay_listed_until_they_are_dismissed(tierd):
    names = ["first", os.fsdecode(b'sec"ond\n\xff')]
    tierd.start()
    for name in names:
        tierd.put(name, b"x")
    (tierd.root("ssd") / names[0]).unlink()
    tierd.rescan()
    assert "/first" in await_problem(tierd, "files_missing")["message"]

    tierd.stop()
    (tierd.root("ssd") / names[1]).unlink()
    tierd.start().rescan()
    tierd.restart()
    [problem] = tierd.status()["problems"]
    assert problem["count"] == 2 and '/sec"ond\n\ufffd' in problem["message"]
    assert len(tierd.ctl("status", "--check").stdout.splitlines()) == 1

    assert "tierctl dismiss" in problem["remedy"]
    assert ok(tierd.ctl("dismiss")) == "Dismissed 2 missing files.\n"
    assert listed(tierd) == []
    tierd.kill()
    assert listed(tierd.start()) == []


def test_damaged_files(tierd):
    tierd.start().put("a", noise(KB))
    flip_bit(tierd.root("ssd") / "a")
    tierd.scrub()
    assert await_problem(tierd, "files_damaged")["count"] == 1
    tierd.put("a", noise(KB))
    assert "files_damaged" not in listed(tierd)


def test_files_set_aside(tierd):
    tierd.plant("ssd", "a", b"newer", mtime=2e9)
    tierd.plant("hdd", "a", b"older", mtime=1e9)
    problem = await_problem(tierd.start(), "files_set_aside")
    assert problem["volume"] == str(tierd.root("hdd")) and problem["volume"] in problem["remedy"]
    ok(run("find", tierd.root("hdd") / ".tierd/quarantine", "-mindepth", "1", "-delete"))
    await_all_well(tierd)


def test_a_failed_move_is_listed_with_its_cause(tierd):
    tierd.start().put("folder/a", b"x")
    (tierd.root("hdd") / "folder").symlink_to("nowhere")
    assert not tierd.try_move("folder/a", "hdd")
    failure = tierd.api("/v1/moves")["moves"][-1]["failure"]
    assert failure in await_problem(tierd, "moves_failed")["message"]
    (tierd.root("hdd") / "folder").unlink()
    tierd.move("folder/a", "hdd")
    assert listed(tierd) == []


def test_a_file_that_awaits_its_copy_is_no_problem_but_one_that_lost_it_is(tierd):
    tierd.config["policy"].update(copies=2, copy_within=0)
    tierd.start().put("old", b"x")
    tierd.await_safety()
    tierd.config["policy"]["copy_within"] = "1h"
    assert tierd.reload()
    tierd.put("new", b"x")
    assert tierd.status()["at_risk"] == 1 and listed(tierd) == []
    tierd.restart()
    assert tierd.status()["at_risk"] == 1 and listed(tierd) == []

    plug_in = tierd.unplug(tierd.places("old")[1])
    problem = await_problem(tierd, "files_at_risk")
    assert problem["count"] == 1 and "offline" in problem["remedy"]
    plug_in()
    await_all_well(tierd)


def test_copies_that_cannot_be_had(tierd):
    tierd.config["policy"].update(copies=3, copy_within=0)
    tierd.config["tier cold"]["capacity"] = "100kB"
    tierd.start().put("a", noise(MB))
    eventually(lambda: "Make room" in await_problem(tierd, "files_at_risk")["remedy"])
    tierd.config["tier cold"]["capacity"] = "10MB"
    assert tierd.reload()
    await_all_well(tierd)
    tierd.await_safety()

    assert tierd.post("pause").status == 200
    tierd.put("b", b"x")
    assert "tierctl resume" in await_problem(tierd, "files_at_risk")["remedy"]
    ok(tierd.ctl("resume"))
    await_all_well(tierd)
