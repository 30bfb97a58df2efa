"""The account of what tiering has saved and cost, and the shadow runs beside it."""
import time

import pytest
from pytest import approx

from dav_support import Dav
from harness import KB, MB, eventually, fetch, need_root, noise

# One read of a megabyte, by the harness's latencies and bandwidths.
SSD, HDD, COLD = 0.0001 + 1 / 2000, 0.008 + 1 / 150, 0.05 + 1 / 80


def savings(tierd):
    return tierd.status()["savings"]


def reads(tierd):
    return {tier["name"]: tier["reads"] for tier in savings(tierd)["tiers"]}


def plant_one_each(tierd):
    for tier in ["ssd", "hdd", "cold"]:
        tierd.plant(tier, tier, noise(MB))


def test_a_new_store_claims_nothing(tierd):
    account = savings(tierd.start())
    assert (account["reads"], account["saved_seconds"], account["shadows"]) == (0, 0, None)
    assert [tier["share"] for tier in account["tiers"]] == [None] * 3


def test_each_way_of_reading_counts_once_and_a_write_does_not(tierd):
    plant_one_each(tierd)
    tierd.start().put("written", noise(MB))
    tierd.get("ssd"), tierd.request("GET", "/files/ssd?redirect=no")
    Dav(tierd).read("hdd")
    fetch("GET", tierd.api("/v1/locate/cold")["url"])
    eventually(lambda: reads(tierd) == {"ssd": 2, "hdd": 1, "cold": 1})
    account = savings(tierd)
    assert [tier["share"] for tier in account["tiers"]] == [0.5, 0.25, 0.25]
    assert account["waited_seconds"] == approx(2 * SSD + HDD + COLD, rel=1e-3)
    assert account["saved_seconds"] == approx(3 * COLD - 2 * SSD - HDD, rel=1e-3)
    assert "4 reads since" in tierd.ctl("status").stdout.splitlines()[0]


def test_a_copy_is_charged_and_a_drop_is_not(tierd):
    plant_one_each(tierd)
    tierd.start().move("cold", "ssd")
    for _ in range(2):
        account = savings(tierd)
        assert account["moved_bytes"] == tierd.status()["moves"]["bytes"] == MB
        assert account["move_seconds"] == approx(COLD + SSD, rel=1e-3)
        if tierd.tier_of("cold") == "ssd":
            tierd.move("cold", "cold")


def test_the_account_outlasts_a_restart_and_follows_its_tiers_by_name(tierd):
    plant_one_each(tierd)
    tierd.start().get("hdd")
    eventually(lambda: reads(tierd)["hdd"] == 1)
    before = savings(tierd)
    tierd.restart()
    assert savings(tierd) == before and tierd.tier("hdd")["reads"] == 0
    day, = tierd.api("/v1/savings")["days"]
    assert day == before and abs(day["since"] - time.time()) < 600

    tierd.stop()
    slower = {name: tierd.config.pop(name) for name in ["tier hdd", "tier cold"]}
    tierd.add_tier("added", capacity="10MB", latency="1ms", bandwidth="500MB/s")
    tierd.config.update(slower)
    assert reads(tierd.start()) == {"ssd": 0, "added": 0, "hdd": 1, "cold": 0}


@pytest.mark.parametrize("mode", ["active", "observe"])
def test_shadow_runs_tell_a_cache_that_thrashes_from_one_that_fits(tierd, mode):
    """A loop over 15 MB always misses an LRU cache of 10 MB, and fits into one of 20 MB."""
    tierd.config["server"]["mode"] = mode
    tierd.config["policy"]["name"] = "lru"
    for number in range(30):
        tierd.plant("cold", str(number), noise(500 * KB, number))
    tierd.start()
    for number in range(300):
        tierd.api(f"/v1/locate/{number % 30}")
    eventually(lambda: savings(tierd)["reads"] == 300)
    shadows = savings(tierd)["shadows"]
    assert shadows["sample"] == 1 and shadows["same"] == shadows["lru"]
    assert shadows["lru"]["fast_share"] < 0.2 and shadows["double"]["fast_share"] > 0.8
    assert shadows["double"]["moved_bytes"] == 15 * MB < shadows["lru"]["moved_bytes"]
    assert mode == "active" or tierd.tier("cold")["files"] == 30


def test_reads_by_other_programs_on_a_watched_tier_count(tierd):
    need_root()
    for tier in ["ssd", "hdd", "cold"]:
        tierd.config[f"tier {tier}"]["watch"] = "yes"
    file = tierd.plant("hdd", "film", noise(MB))
    if tierd.start().tier("hdd")["watched_by"] != "fanotify":
        pytest.skip("this kernel shows no reads")
    file.read_bytes()
    eventually(lambda: reads(tierd)["hdd"] == tierd.tier("hdd")["reads"] == 1)
    assert savings(tierd)["saved_seconds"] > 0
