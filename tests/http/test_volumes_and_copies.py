"""What status, stat, explain and the metrics say of volumes, copies and risk."""
import itertools
import os
import time
from pathlib import Path

import pytest

from api_support import reaches, unplug_volume
from faults import Faults
from harness import KB, MB, eventually, noise


def places(tierd, path):
    return [(copy["tier"], copy["volume"]) for copy in tierd.stat(path)["copies"]]


def test_each_volume_has_its_own_figures_and_health(tierd):
    first, second = tierd.root("hdd"), tierd.add_volume("hdd")
    tierd.plant("hdd", "a", noise(KB))
    tierd.plant("hdd:2", "b", noise(2 * KB)), tierd.plant("hdd:2", "c", noise(3 * KB))
    hdd = tierd.start().tier("hdd")
    assert (hdd["files"], hdd["used"], hdd["capacity"]) == (3, 6 * KB, 100 * MB)
    assert [(volume["path"], volume["state"], volume["files"], volume["used"])
            for volume in hdd["volumes"]] == [(str(first), "online", 1, KB),
                                              (str(second), "online", 2, 5 * KB)]
    assert places(tierd, "b") == [("hdd", str(second))]

    unplug_volume(tierd, "hdd:2")
    assert tierd.tier("hdd")["state"] == "online" and tierd.get("a") == noise(KB)
    assert tierd.try_get("b").status == 503 and tierd.explain("b")["held_by"] == "offline"
    reaches(tierd, {f"volume_online hdd {first}": 1, f"volume_online hdd {second}": 0,
                    f"volume_files hdd {second}": 2, f"volume_timed_reads_total hdd {first}": 1,
                    "tier_online hdd": 1})


def test_a_spare_is_listed_and_is_left_out_of_its_tiers_files(tierd):
    tierd.plant("cold", "a", noise(MB))
    tierd.start().move("a", "ssd")
    assert places(tierd, "a") == [(tier, str(tierd.root(tier))) for tier in ["ssd", "cold"]]
    assert (tierd.stat("a")["tier"], tierd.stat("a")["other_tiers"]) == ("ssd", ["cold"])
    cold = tierd.tier("cold")
    assert (cold["files"], cold["used"], cold["copies"], cold["spare_bytes"]) == (0, 0, 1, MB)
    tierd.move("a", "cold")
    moves = tierd.status()["moves"]
    assert (moves["done"], moves["drops"], moves["bytes"]) == (2, 1, MB)


def test_risk_shows_everywhere_until_the_copies_are_made(tierd):
    tierd.config["rule precious"] = {"match": "precious", "copies": 3}
    tierd.config["policy"]["copy_within"] = "50ms"
    tierd.start().put("precious", noise(KB)), tierd.put("plain", noise(KB))
    eventually(lambda: len(places(tierd, "precious")) == 3 and tierd.status()["at_risk"] == 0)
    assert tierd.status()["moves"]["replicas"] == 2 and len(places(tierd, "plain")) == 1

    unplug_volume(tierd, "hdd")
    eventually(lambda: tierd.status()["at_risk"] == 1)
    why = tierd.explain("precious")
    assert (why["at_risk"], why["copies_wanted"]) == (True, 3)
    assert [copy["state"] for copy in why["copies"]] == ["online", "offline", "online"]
    assert not tierd.explain("plain")["at_risk"]
    reaches(tierd, {"files_at_risk": 1, "replicas_total": 2})
    assert "at risk" in tierd.ctl("explain", "precious").stdout
    check = tierd.ctl("status", "--check")
    assert check.returncode == 1 and "1 file has fewer copies" in check.stdout

    (tierd.folder / "unplugged").rename(tierd.root("hdd"))
    eventually(lambda: tierd.status()["at_risk"] == 0)


def test_a_read_of_an_idle_disk_is_a_wake_up_and_a_listing_is_none(tierd):
    tierd.config["tier hdd"]["sleep_after"] = "300ms"
    tierd.plant("hdd", "a", noise(KB))
    tierd.start()
    time.sleep(0.4)
    before = tierd.tier("hdd")["wake_ups"]
    tierd.listing(), tierd.stat("a"), tierd.request("PROPFIND", "/dav/", headers={"Depth": "1"})
    assert tierd.tier("hdd")["wake_ups"] == before
    tierd.get("a")
    reaches(tierd, {f"volume_wake_ups_total hdd {tierd.root('hdd')}": before + 1})
    assert tierd.tier("ssd")["wake_ups"] == 0


@pytest.mark.parametrize("body, words", [
    ({"volume": "/no/such"}, "there is no volume /no/such"),
    ({"volume": "hdd:9"}, "there is no volume hdd:9"),
    ({"volume": 1}, "as a path or a name"),
    ({"volume": "hdd:2", "tier": "hdd"}, 'without "tier"'),
    ({}, 'needs "tier" or "volume"'),
])
def test_a_drain_of_no_volume_is_refused(tierd, body, words):
    tierd.add_volume("hdd")
    reply = tierd.start().post("drain", **body)
    assert reply.status == 400 and words in reply.json["message"]


def test_the_answer_is_one_sentence_and_is_right_while_a_move_waits(tierd):
    tierd.plant("cold", "a", noise(KB))
    tierd.start().post("pause"), tierd.post("pin", path="a", tier="hdd")
    eventually(lambda: tierd.explain("a")["answer"] ==
               "It is on cold, and will move to hdd after tierctl resume.")
    tierd.post("resume")
    eventually(lambda: tierd.explain("a")["answer"] == "It is on hdd under the pin of /a.")
    assert "STAYING" not in tierd.ctl("explain", "a").stdout


def test_the_answer_blames_copies_only_on_the_lowest_tier_that_they_allow(tierd):
    tierd.config["policy"].update(name="rl", copies=2)
    tierd.plant("ssd", "high", noise(KB)), tierd.plant("hdd", "folder/low", noise(20 * KB * KB))
    tierd.start().await_safety()
    assert tierd.explain("high")["answer"].startswith("It is on ssd, the fastest tier")
    assert "too few volumes" in tierd.explain("folder/low")["answer"]
    assert "folder is a folder" in tierd.ctl("explain", "folder").stderr


def test_small_moves_in_bulk_give_way_to_readers(tierd):
    def threads(name):
        return [int(task.name) for task in Path(f"/proc/{tierd.process.pid}/task").iterdir()
                if (task / "comm").read_text() == f"{name}\n"]

    def niceness(name):
        return {os.getpriority(os.PRIO_PROCESS, thread) for thread in threads(name)}

    def read_and_move():
        tier = next(tiers)
        tierd.get("read"), tierd.post("pin", path="moved", tier=tier)
        eventually(lambda: tierd.tier(tier)["files"] >= 300)
        return min(own + 15, 19) in niceness("yielding-mover")

    own, tiers = os.nice(0), itertools.cycle(["hdd", "ssd"])
    for path in ["read", *(f"moved/{number}" for number in range(300))]:
        tierd.plant("ssd", path, b"a")
    tierd.keep_no_spares(), tierd.start()
    eventually(read_and_move, "a move at a low priority")
    assert niceness("mover") == niceness("http") == {own}
    assert os.SCHED_BATCH in map(os.sched_getscheduler, threads("yielding-mover"))


def test_between_quick_disks_bulk_moves_leave_half_of_the_cores_to_readers(tierd):
    def moves_at_once():
        """Only a read of the last second counts, so on a slow host it may take several tries."""
        tier = next(tiers)
        tierd.get("read")
        with faults.paused("move.copied", lambda: tierd.post("pin", path="moved", tier=tier)):
            running = sum(move["state"] == "running" for move in tierd.api("/v1/moves")["moves"])
        eventually(lambda: tierd.tier(tier)["files"] >= 300), tierd.settle()
        return running

    faults, tiers = Faults(tierd), itertools.cycle(["hdd", "ssd"])
    tierd.config["tier hdd"].update(latency="1ms")
    tierd.launch["preexec_fn"] = lambda: os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for path in ["read", *(f"moved/{number}" for number in range(300))]:
        tierd.plant("ssd", path, b"a")
    tierd.keep_no_spares(), tierd.start()
    eventually(lambda: moves_at_once() == 1, "one move at a time")
