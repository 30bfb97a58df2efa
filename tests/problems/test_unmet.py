"""Pins and rules that cannot be met, and the causes of the moves that meet them."""
import pytest

from ctl_support import ok
from harness import KB, MB, eventually, noise
from problems import await_all_well, await_problem, listed


def pin(tierd, path, tier="ssd"):
    reply = tierd.post("pin", path=path, tier=tier)
    assert reply.status == 202 and reply.json["met"] == (reply.json["trouble"] is None), reply
    return reply.json["trouble"]


def met(tierd):
    return {pin["path"]: pin["met"] for pin in tierd.api("/v1/pins")["pins"]}


def causes(tierd):
    return {move["path"]: move["cause"] for move in tierd.api("/v1/moves")["moves"]}


@pytest.fixture
def small(tierd):
    """Three folders of 500 kB, and a tier of 1.2 MB."""
    tierd.config["tier ssd"]["capacity"] = "1.2MB"
    for name in "abc":
        tierd.plant("hdd", f"{name}/file", noise(500 * KB))
    return tierd


@pytest.mark.parametrize("policy, suffix", [("none", "/file"), ("rl", ""), ("lru", "")])
@pytest.mark.parametrize("remedy", ["capacity", "unpin"])
def test_the_pin_that_does_not_fit_says_so(small, policy, suffix, remedy):
    small.config["policy"].update(name=policy, move_bandwidth="1MB/s")
    a, b, c = (name + suffix for name in "abc")
    assert pin(small.start(), a) is None and pin(small, b) is None
    assert "has room for 1.20 MB" in pin(small, c)
    assert met(small) == {a: True, b: True, c: False}
    [problem] = small.status()["problems"]
    assert (problem["code"], problem["path"]) == ("pin_unmet", c)
    assert f"/{c} is NOT MET. 1 file cannot move to ssd" in ok(small.ctl("pins"))
    assert "CANNOT BE MET" in ok(small.ctl("pin", c))

    eventually(lambda: small.tier("ssd")["files"] == 2)
    small.restart()
    eventually(lambda: met(small) == {a: True, b: True, c: False})
    if remedy == "unpin":
        ok(small.ctl("unpin", a))
    else:
        small.config["tier ssd"]["capacity"] = "2MB"
        assert small.reload()
    eventually(lambda: small.tier_of("c/file") == "ssd")
    assert all(met(small).values()) and listed(small) == []


def test_a_paused_pin_is_met_if_it_fits(small):
    assert small.start().post("pause").status == 200
    assert pin(small, "a") is None and pin(small, "b") is None
    rounds = small.status()["rounds"]
    eventually(lambda: small.status()["rounds"] > rounds + 3)
    assert listed(small) == []
    assert "has room for" in pin(small, "c")


def test_deleting_renaming_and_shrinking_files_end_a_pins_trouble(small):
    small.start()
    for name in "abc":
        pin(small, name)
    assert small.request("MOVE", "/dav/c", headers={"Destination": "/dav/d"}).status == 201
    eventually(lambda: met(small) == {"a": True, "b": True, "d": False})
    small.put("a/file", noise(KB))
    eventually(lambda: small.tier_of("d/file") == "ssd")
    small.plant("hdd", "e", noise(500 * KB))
    small.rescan()
    assert "ask for 1.5" in pin(small, "e")
    assert small.delete("e") == 204 and listed(small) == []


def test_a_pin_to_an_offline_tier_or_of_a_file_on_one(small):
    plug_in = small.start().unplug("cold")
    small.await_state("cold", "offline")
    assert "cannot move to cold: it is offline" in pin(small, "a", "cold")
    plug_in()
    eventually(lambda: small.tier_of("a/file") == "cold")
    small.unplug("cold")
    small.await_state("cold", "offline")
    assert "the volume that they are on is offline" in pin(small, "a")


def test_a_pin_that_copies_or_a_budget_rule_out(small):
    small.config["rule twice"] = {"match": "a/**", "copies": 2}
    small.config["tier ssd"]["daily_budget"] = "100kB"
    assert "too few volumes" in pin(small.start(), "a", "cold")
    assert "daily_budget" in pin(small, "b")


def test_a_pin_whose_tier_cannot_be_cleared(small):
    small.config["tier hdd"]["capacity"] = "1.6MB"
    small.config["tier cold"]["capacity"] = "1kB"
    small.plant("ssd", "squatter", noise(1100 * KB))
    pin(small.start(), "a")
    assert "cannot make way" in await_problem(small, "pin_unmet")["message"]
    assert small.delete("squatter") == 204
    eventually(lambda: small.tier_of("a/file") == "ssd")
    assert met(small) == {"a": True}


def test_a_pin_of_a_file_that_no_single_volume_holds(tierd, mount):
    tierd.add_volume("ssd")
    for volume in ["ssd:1", "ssd:2"]:
        mount(tierd.root(volume), "-t", "tmpfs", "-o", "size=2m", "none")
    tierd.plant("hdd", "large", noise(3 * MB))
    pin(tierd.start(), "large")
    assert "room for a whole file" in await_problem(tierd, "pin_unmet")["message"]


def test_many_unmet_pins_are_counted(tierd):
    for number in range(23):
        tierd.plant("hdd", str(number), b"x")
    tierd.start().unplug("ssd")
    tierd.await_state("ssd", "offline")
    assert all(pin(tierd, str(number)) for number in range(23))
    assert listed(tierd).count("pin_unmet") == 21
    assert tierd.status()["problems"][-1]["count"] == 3


def test_a_rule_whose_tier_is_too_small_or_offline(small):
    small.config["rule fast"] = {"match": "*/file", "keep_on": "ssd"}
    problem = await_problem(small.start(), "rule_unmet")
    assert problem["rule"] == "fast" and "has room for 1.20 MB" in problem["message"]

    plug_in = small.unplug("cold")
    small.await_state("cold", "offline")
    small.config["rule fast"]["keep_on"] = "cold"
    assert small.reload()
    eventually(lambda: "it is offline" in await_problem(small, "rule_unmet")["message"])
    plug_in()
    await_all_well(small)
    eventually(lambda: small.tier("cold")["files"] == 3)


@pytest.mark.parametrize("mode", ["active", "observe"])
def test_moves_give_their_true_cause(small, mode):
    small.config["server"]["mode"] = mode
    small.config["rule down"] = {"match": "c/**", "keep_on": "cold"}
    pin(small.start(), "a")
    assert small.post("prefetch", path="b").json["met"]
    eventually(lambda: len(causes(small)) == 3)
    assert causes(small) == {"a/file": "pin", "b/file": "prefetch", "c/file": "rule"}


def test_a_remedy_shows_before_the_next_round(small):
    small.config["policy"]["interval"] = "1h"
    small.start()
    for name in "abcccc":  # each pin runs a round
        pin(small, name)
    assert listed(small) == ["pin_unmet"]
    ok(small.ctl("unpin", "a"))
    assert listed(small) == []
