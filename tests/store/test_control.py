"""The administrator's bounds, and reloading them."""
import re
import time

import pytest

from harness import KB, eventually, noise, run
from loads import count_reads, fill, wait_rounds


def tiers_of(tierd, prefix):
    return {entry["tier"] for entry in tierd.listing(f"prefix={prefix}")}


@pytest.fixture
def busy(tierd):
    """200 files on cold, room for 20 on ssd, and a policy that promotes whatever is read."""
    fill(tierd)
    tierd.config["policy"]["name"] = "lru"
    return tierd


@pytest.mark.parametrize("policy", ["rl", "lru"])
def test_a_pinned_folder_gets_room_keeps_it_and_takes_new_files(busy, policy):
    busy.config["policy"]["name"] = policy
    for number in range(10):
        busy.plant("cold", f"keep/{number}", noise(10 * KB))
    busy.start()
    rivals = [f"f{n}" for n in range(30)]
    eventually(lambda: count_reads(busy, rivals) or busy.tier("ssd")["files"] > 15)
    assert busy.post("pin", path="/keep/", tier="ssd").json["files"] == 10
    eventually(lambda: tiers_of(busy, "keep/") == {"ssd"})
    busy.restart()
    count_reads(busy, [f"f{n}" for n in range(100)] * 5), wait_rounds(busy)
    assert tiers_of(busy, "keep/") == {"ssd"} and busy.explain("keep/1")["held_by"] == "pin"
    assert "unpin it first" in busy.ask_move("keep/1", "cold").json["message"]

    busy.post("pin", path="keep", tier="cold")
    assert busy.put("keep/new", b"new").headers["X-Tierd-Tier"] == "cold"
    eventually(lambda: tiers_of(busy, "keep/") == {"cold"})
    assert busy.api("/v1/pins")["pins"] == [
        {"path": "keep", "tier": "cold", "expires": None, "met": True, "trouble": None}]
    assert [busy.post("unpin", path="keep").status for _ in range(2)] == [200, 404]
    eventually(lambda: busy.get("keep/new") and busy.tier_of("keep/new") == "ssd")


def test_a_pin_that_cannot_hold_is_refused(busy):
    assert busy.start().post("pin", path="/", tier="ssd").status == 507
    assert busy.post("pin", path="nothing").status == 404


def test_a_prefetch_takes_the_fastest_tier_that_fits_and_then_ends(tierd):
    fill(tierd, count=0)
    for number in range(30):
        tierd.plant("cold", f"album/{number}", noise(10 * KB))
    assert tierd.start().post("prefetch", path="album").json["tier"] == "hdd"
    eventually(lambda: tiers_of(tierd, "album/") == {"hdd"})
    assert tierd.explain("album/1")["held_by"] == "prefetch"
    assert tierd.post("prefetch", path="album", seconds=1).status == 202
    eventually(lambda: tierd.explain("album/1")["held_by"] is None)
    assert tierd.api("/v1/pins")["pins"] == []


def test_rules_by_glob_size_and_age(busy):
    busy.config.update({
        "rule databases": {"match": "*.db", "keep_on": "ssd"},
        "rule photos": {"match": "photos/**", "never_below": "hdd"},
        "rule frozen": {"match": "frozen", "never_move": "yes"},
        "rule large": {"larger_than": "50kB", "never_above": "hdd"},
        "rule backups": {"match": "backup/**", "land_on": "cold"},
        "rule logs": {"match": "*.log", "older_than": "2s", "keep_on": "cold"},
        "rule typo": {"match": "vidoes/**", "keep_on": "hdd"}})
    for path in ["a/b.db", "photos/2020/a", "frozen"]:
        busy.plant("cold", path, b"x")
    busy.start()
    assert busy.put("large", noise(60 * KB)).headers["X-Tierd-Tier"] == "hdd"
    assert busy.put("backup/a", b"x").headers["X-Tierd-Tier"] == "cold"
    assert busy.put("a.log", b"x").headers["X-Tierd-Tier"] == "ssd"
    assert busy.try_put("huge.db", noise(300 * KB)).status == 507
    count_reads(busy, ["frozen", "large"] * 5 + [f"f{n}" for n in range(200)])
    places = {"a.log": "cold", "a/b.db": "ssd", "photos/2020/a": "hdd", "frozen": "cold"}
    eventually(lambda: {path: busy.tier_of(path) for path in places} == places), wait_rounds(busy)
    assert {path: busy.tier_of(path) for path in places} == places
    assert ("large", "ssd") not in [(move["path"], move["to"])
                                    for move in busy.api("/v1/moves")["moves"]]
    assert "[rule frozen] keeps it where it is" in busy.explain("frozen")["summary"]
    assert "[rule photos]" in busy.ask_move("photos/2020/a", "cold").json["message"]
    eventually(lambda: "[rule typo] matches no file" in busy.log)
    assert "[rule photos] matches" not in busy.log


def test_a_pause_outlasts_a_restart_and_lets_requested_moves_through(busy):
    busy.start().post("pause"), busy.restart()
    count_reads(busy, ["f0"] * 5), wait_rounds(busy)
    assert busy.status()["moves"]["paused"] and busy.tier_of("f0") == "cold"
    busy.move("f1", "ssd")
    busy.post("resume")
    eventually(lambda: busy.get("f0") and busy.tier_of("f0") == "ssd")


def test_moves_keep_to_their_hours_in_local_time(busy):
    busy.environment["TZ"] = "EAST-6"
    busy.config["policy"]["name"] = "rl"
    hour = time.gmtime().tm_hour
    busy.config["policy"]["move_hours"] = f"{hour}:00-{(hour + 2) % 24}:00"
    count_reads(busy.start(), ["f0"] * 200), wait_rounds(busy)
    assert busy.tier_of("f0") == "cold" and "outside move_hours" in busy.explain("f0")["summary"]
    busy.config["policy"]["move_hours"] = f"{(hour + 6) % 24}:00-{(hour + 8) % 24}:00"
    assert busy.reload()
    eventually(lambda: busy.get("f0") and busy.tier_of("f0") == "ssd")


def test_a_daily_budget_holds_over_a_restart(busy):
    busy.environment["TZ"] = f"NOON{time.gmtime().tm_hour - 12:+d}"  # far from midnight
    busy.config["tier ssd"]["daily_budget"] = "35kB"
    for _ in range(2):
        count_reads(busy.start(), [f"f{n}" for n in range(15)])
        eventually(lambda: busy.tier("ssd")["used"] >= 30 * KB), wait_rounds(busy)
        assert busy.tier("ssd")["used"] == busy.tier("ssd")["moved_today"] == 30 * KB
        busy.stop()


def test_prices_enter_the_decision_and_the_status(busy):
    busy.config["policy"]["name"] = "rl"
    busy.config["tier cold"].update(price_gb_month=10, price_request=1e-9)
    for tier in ["ssd", "hdd"]:
        busy.config[f"tier {tier}"]["price_request"] = 1
    count_reads(busy.start(), ["f0"] * 200), wait_rounds(busy)
    assert busy.tier_of("f0") == "cold" and busy.explain("f0")["options"][0]["money"] > 1
    assert busy.tier("cold")["money_per_month"] == pytest.approx(0.02)
    assert busy.tier("cold")["money_spent"] == pytest.approx(200e-9)


def test_observe_mode_reports_what_it_would_do_and_touches_no_file(busy):
    busy.config["server"]["mode"] = "observe"
    busy.config["policy"]["name"] = "rl"
    busy.plant("hdd", "f199", b"in conflict")

    def tree():
        return {file: (file.stat().st_ino, file.stat().st_ctime_ns)
                for root in busy.roots().values() for file in root.glob("f*")}

    before = tree()
    count_reads(busy.start(), [f"f{n}" for n in range(5)] * 100), wait_rounds(busy)
    status = busy.status()
    assert "OBSERVE MODE" in busy.log and status["mode"] == "observe"
    assert status["moves"]["done"] == 0
    assert status["observed"]["moves"] >= 5
    assert 0 < status["observed"]["net_saved_seconds"] < status["observed"]["waited_seconds"]
    assert {move["state"] for move in busy.api("/v1/moves")["moves"]} == {"observed"}
    assert "it would be on ssd" in busy.explain("f0")["summary"]
    assert busy.ask_move("f0", "ssd").status == busy.post("drain", tier="hdd").status == 409
    busy.stop()
    assert tree() == before


def test_explain_gives_both_sides_of_the_inequality(busy):
    busy.config["policy"]["name"] = "rl"
    busy.start().post("pause")
    count_reads(busy, ["f0"] * 100)
    hot, cold = busy.explain("f0"), busy.explain("f1")
    option = hot["options"][0]
    assert (option["tier"], option["pays"], option["hold"]) == ("ssd", True, "paused")
    assert option["total"] == pytest.approx(option["there"] + option["move"] + option["displaced"])
    assert option["move"] == pytest.approx(0.25 * (0.05 + 1e4 / 80e6 + 1e-4 + 1e4 / 2e9), rel=0.01)
    assert "would pay, but moves are paused" in hot["summary"]
    assert "No move would pay" in cold["summary"] and hot["demand"] > cold["demand"]


def test_a_reload_takes_effect_and_a_bad_one_leaves_the_old_config(busy):
    count_reads(busy.start(), [f"f{n}" for n in range(15)])
    eventually(lambda: busy.tier("ssd")["files"] == 15)
    busy.config["tier ssd"]["capacity"] = "50kB"
    busy.config["rule up"] = {"match": "f100", "keep_on": "hdd"}
    assert busy.reload()
    eventually(lambda: busy.tier("ssd")["used"] <= 50 * KB and busy.tier_of("f100") == "hdd")
    for section, key, value, words in [
            ("tier ssd", "capcity", "1GB", 'did you mean "capacity"'),
            ("tier ssd", "path", busy.folder / "elsewhere", "mount or create it"),
            ("server", "listen", "127.0.0.1:1", "needs a restart"),
            ("rule up", "keep_on", "tape", "no tier")]:
        good = dict(busy.config[section])
        busy.config[section][key] = value
        assert not busy.reload() and words in re.findall("not reloaded.*", busy.log)[-1]
        busy.config[section] = good
    assert busy.tier("ssd")["capacity"] == 50 * KB and busy.get("f0") == noise(10 * KB)


def test_check_validates_and_touches_nothing(tierd):
    tierd.write_config()
    assert run(tierd.binary, "serve", "-c", tierd.config_file, "--check").returncode == 0
    assert not (tierd.folder / "state").exists() and list(tierd.root("ssd").iterdir()) == []
    tierd.config["policy"]["name"] = "clairvoyant"
    assert "simulator" in tierd.refusal(2)
    assert run(tierd.binary, "serve", "--nonsense").returncode == 2
