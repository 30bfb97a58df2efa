"""The agents at work in the daemon."""
import contextlib
import json
import random
import shutil
import sqlite3

import pytest

from harness import BUILD, KB, MB, eventually, noise, read_tree, run
from loads import count_reads, fill


def on_disk(tierd, tier):
    return sum(map(len, read_tree(tierd.root(tier)).values()))


def test_the_hot_files_of_a_real_tree_reach_the_fastest_tier_and_stay_over_a_restart(tierd):
    shutil.copytree("/usr/include/linux", tierd.root("cold") / "linux")
    originals = dict(sorted(read_tree(tierd.root("cold")).items()))
    total = sum(map(len, originals.values()))
    capacities = {"ssd": total // 20, "hdd": total // 5}
    for tier, capacity in capacities.items():
        tierd.config[f"tier {tier}"]["capacity"] = capacity
    tierd.config["policy"]["name"] = "rl"
    assert tierd.start().status()["files"] == len(originals)

    generator = random.Random(1)
    paths = generator.sample(list(originals), len(originals))
    zipf = [1 / rank for rank in range(1, len(paths) + 1)]
    for _ in range(20):
        for path in generator.choices(paths, zipf, k=100):
            assert tierd.get(path) == originals[path]
        assert all(tierd.tier(tier)["used"] <= capacity for tier, capacity in capacities.items())
    hottest = [path for path in paths[:8] if len(originals[path]) < capacities["ssd"] / 10]
    eventually(lambda: all(tierd.get(path) and tierd.tier_of(path) == "ssd" for path in hottest))
    eventually(lambda: tierd.get(generator.choices(paths, zipf)[0]) is not None
               and tierd.tier("hdd")["used"], "a file on hdd")
    tierd.post("pause"), tierd.settle()
    assert all(0 < on_disk(tierd, tier) <= capacity for tier, capacity in capacities.items())
    assert tierd.status()["moves"]["failed"] == 0

    def memory():
        return (tierd.listing(), [tierd.explain(path)["demand"] for path in paths[:50]],
                tierd.api("/v1/agents")["description"].count("\n"))

    listing, demands, rules = memory()
    tierd.restart()
    listing_after, demands_after, rules_after = memory()
    assert (listing_after, rules_after) == (listing, rules) and min(demands[:20]) > 0
    # The few files that were expected to follow the very last requests lose that expectation.
    assert sum(after != pytest.approx(before, rel=0.01)
               for before, after in zip(demands, demands_after)) <= 5
    assert all(tierd.get(path) == data for path, data in originals.items())


@pytest.mark.parametrize("policy", ["rl", "rl-ft", "rl-dt", "rl-st", "rule1", "rule2", "rule3",
                                    "lru", "lfu", "gdsf", "popularity"])
def test_every_policy_moves_files_within_capacity(tierd, policy):
    fill(tierd)
    # The other direction of equation 3 never promotes into an empty tier.
    tierd.config["policy"].update(name=policy, interval_requests=100, paper_inequality="less",
                                  popularity_period=100)
    tierd.start()
    generator = random.Random(1)

    def has_moved():
        for _ in range(100):
            tierd.get(f"f{int(200 * generator.random() ** 4)}")
        assert tierd.tier("ssd")["used"] <= 200 * KB and tierd.tier("hdd")["used"] <= 600 * KB
        return tierd.status()["moves"]["done"] >= 5

    eventually(has_moved)
    assert all(tierd.get(f"f{number}") == noise(10 * KB, number) for number in range(200))


def test_two_full_tiers_can_swap_files(tierd):
    fill(tierd)
    for tier in ["ssd", "hdd"]:
        tierd.config[f"tier {tier}"].update(capacity=10 * KB, headroom=0)
    tierd.config["policy"]["name"] = "lru"
    tierd.start()
    for path in ["f0", "f1", "f0", "f2", "f1"]:
        eventually(lambda: tierd.get(path) and tierd.tier_of(path) == "ssd")
        tierd.settle()
        assert on_disk(tierd, "ssd") == 10 * KB >= on_disk(tierd, "hdd")


def test_after_heavy_churn_every_file_ends_where_the_plan_has_it(tierd):
    fill(tierd, count=40)
    tierd.config["policy"].update(name="lru", interval_requests=200)
    generator = random.Random(1)
    count_reads(tierd.start(), [f"f{generator.randrange(40)}" for _ in range(5000)])
    eventually(lambda: all((found := tierd.explain(f"f{number}"))["tier"] == found["planned_tier"]
                           for number in range(40)))


def test_a_round_starts_by_request_count(tierd):
    fill(tierd)
    tierd.config["policy"].update(name="popularity", interval="1h", interval_requests=10,
                                  popularity_period=1)
    count_reads(tierd.start(), ["f0"] * 9)
    assert tierd.status()["rounds"] == 0
    count_reads(tierd, ["f0"])
    eventually(lambda: tierd.tier_of("f0") == "ssd")
    assert tierd.status()["rounds"] == 1


@pytest.mark.parametrize("policy", ["rl", "lru"])
def test_headroom_is_kept_for_new_writes(tierd, policy):
    tierd.config["policy"]["name"] = policy
    tierd.config["tier ssd"].update(capacity="100kB", headroom="25%")
    tierd.start()
    for number in range(20):
        assert tierd.put(f"f{number}", noise(20 * KB, number)).headers["X-Tierd-Tier"] == "ssd"
        eventually(lambda: tierd.tier("ssd")["used"] <= 75 * KB), tierd.settle()


def test_a_tier_adopted_over_its_capacity_is_brought_under_it(tierd):
    tierd.config["policy"]["name"] = "rl"
    tierd.config["tier ssd"]["capacity"] = "100kB"
    for number in range(50):
        tierd.plant("ssd", f"f{number}", noise(10 * KB, number))
    tierd.start()
    eventually(lambda: tierd.tier("ssd")["used"] <= 100 * KB)


def test_tiers_without_speeds_are_measured_and_still_ranked(tierd):
    fill(tierd)
    tierd.config["policy"]["name"] = "rl"
    for tier in ["ssd", "hdd", "cold"]:
        del tierd.config[f"tier {tier}"]["latency"], tierd.config[f"tier {tier}"]["bandwidth"]
    latencies = [tier["latency"] for tier in tierd.start().status()["tiers"]]
    assert 0 < latencies[0] < latencies[1] < latencies[2] and tierd.temporaries() == []
    assert tierd.tier("ssd")["as_fast_as"] == ["hdd", "cold"]  # they are on one disk
    tierd.config["tier ssd"].update(latency="1us", bandwidth="100GB/s"), tierd.restart()
    eventually(lambda: all(tierd.get(f"f{n}") for n in range(5)) and tierd.tier_of("f0") == "ssd")


def test_the_agents_learn_from_measured_response_times(tierd):
    tierd.config["policy"]["name"] = "rl"
    tierd.config["tier cold"].update(latency="1ns", bandwidth="1000TB/s")  # which no disk manages
    tierd.plant("cold", "file", bytes(30 * MB))
    tierd.start().post("pause")
    assert tierd.tier("cold")["slowdown"] == 1
    eventually(lambda: tierd.get("file") and tierd.tier("cold")["slowdown"] > 2)


def test_a_recorded_trace_is_bounded_and_the_simulator_reads_it(tierd):
    trace = tierd.folder / "trace.csv"
    tierd.config["server"].update(trace_file=trace, trace_size="100kB")
    name = 'odd, "name"\n=1+1'
    tierd.start().put(name, b"bytes"), tierd.get(name), tierd.delete(name), tierd.stop()
    result = run(BUILD / "tierd", "sim", "-c", tierd.config_file, "--trace", trace, "--json",
                 "--policy", "rl")
    assert json.loads(result.stdout)["results"][0]["requests"] in (2, 3), result
    tierd.start().put("a", b"a"), count_reads(tierd, ["a"] * 8000), tierd.stop()
    previous = trace.with_suffix(".csv.1")
    assert 50 * KB <= trace.stat().st_size + previous.stat().st_size <= 100 * KB
    assert run(BUILD / "tierd", "sim", "--trace", previous, "--trace", trace).returncode == 0


def test_a_trace_never_replaces_another_file(tierd):
    tierd.config["server"]["trace_file"] = tierd.config_file
    assert "is not a trace" in tierd.refusal(2)


def test_a_throttled_tier_is_no_faster_than_it_is_said_to_be(tierd):
    tierd.config["tier cold"].update(throttle="yes", latency="20ms", bandwidth="10MB/s")
    tierd.plant("cold", "file", noise(MB))
    assert tierd.start().get("file") == noise(MB)
    assert eventually(lambda: tierd.tier("cold")["read_seconds"]) >= 0.119


def test_a_pin_does_not_wait_for_the_next_round(tierd):
    tierd.config["policy"]["interval"] = "1h"
    fill(tierd, 10)
    assert tierd.start().post("pin", path="", tier="hdd").status < 300
    eventually(lambda: tierd.tier("hdd")["files"] == 10)


def test_behind_with_its_moves_it_fills_the_fastest_tier_first(tierd):
    for number in range(200):
        tierd.plant("cold", f"hot/{number}", b"x")
        tierd.plant("cold", f"warm/{number}", b"x")
        tierd.plant("hdd", f"idle/{number}", b"x")
    tierd.config["policy"]["move_bandwidth"] = "1B/s"
    for folder, tier in [("hot", "ssd"), ("warm", "hdd"), ("idle", "cold")]:
        tierd.config[f"rule {folder}"] = {"match": f"{folder}/**", "keep_on": tier}
    tierd.start()
    moves = eventually(lambda: tierd.api("/v1/moves")["moves"])
    assert {move["to"] for move in moves} == {"ssd"}


def test_a_stop_saves_the_history_of_more_files_than_one_pass_does(tierd):
    tierd.config["policy"].update(name="rl", interval="1h")
    paths = [f"{number // 1000}/{number}" for number in range(10_500)]
    for path in paths:
        tierd.plant("ssd", path, b"")
    count_reads(tierd.start(), paths)
    tierd.stop()
    with contextlib.closing(sqlite3.connect(tierd.folder / "state/catalog.db")) as catalog:
        assert catalog.execute("SELECT count(learned) FROM inodes").fetchone() == (len(paths),)
