"""The timed model: its log and its costs, sleeping disks, a bucket's bill, and how rl fares."""
import collections
import json
import math
import random

import pytest
from simulator import (POLICIES, SPEEDS, as_config, as_csv, read_csv, results, seconds, sim,
                       skewed_rows)

CACHES = "lru,lfu,gdsf,s3fifo"
HOUR, DAY = 3600, 86400
ROUNDING = 1e-5


class Copies:
    """Follows a placement log on the reference tiers, and refuses what no daemon could do."""

    def __init__(self, sizes):
        self.sizes = sizes
        self.whole_at = collections.defaultdict(lambda: {"object": 0})
        self.used = collections.Counter()
        self.movers = []
        self.moving = 0

    def read(self, path, now):
        return min(max(at - now, 0) + seconds(tier, self.sizes[path])
                   for tier, at in self.whole_at[path].items())

    def drop(self, path, tier):
        del self.whole_at[path][tier]
        self.used[tier] -= self.sizes[path]

    def step(self, action, path, tier, now, read_ends):
        copies, size = self.whole_at[path], self.sizes[path]
        whole = [each for each in SPEEDS if copies.get(each, math.inf) <= now + ROUNDING]
        if action == "drop":
            assert set(whole) - {tier}
            return self.drop(path, tier)
        if action == "land":
            for each in list(copies):
                self.drop(path, each)
        assert tier not in copies
        cost = 0 if action == "land" else seconds(tier, size)
        if action == "copy":
            cost += seconds(whole[0], size)
            self.movers = [end for end in self.movers if end > now + ROUNDING] + [now + cost]
            assert len(self.movers) <= 8
        copies[tier] = (read_ends if action == "fill" else now) + cost
        self.moving += cost
        self.used[tier] += size
        assert self.used[tier] <= {"ssd": 0.02, "hdd": 0.2}.get(tier, 1) * sum(self.sizes.values())


@pytest.mark.parametrize("gap", [0.005, 5])
@pytest.mark.parametrize("policy", POLICIES)
def test_costs_follow_from_the_placement_log(tmp_path, policy, gap):
    rows = skewed_rows(gap=gap, ops=["read"] * 9 + ["write"])
    [result] = results("--trace", "-", "--policy", policy, "--placement-log", tmp_path / "log",
                       stdin=as_csv(rows))
    steps = collections.defaultdict(list)
    for step in read_csv(tmp_path / "log"):
        steps[int(step["after_request"])].append(step)
    copies, waited = Copies({path: size for _, _, path, size in rows}), 0
    for served, (time, op, path, size) in enumerate(rows, 1):
        landings = [step["tier"] for step in steps[served] if step["action"] == "land"]
        assert len(landings) == (op == "write")
        wait = seconds(landings[0], size) if landings else copies.read(path, time)
        waited += wait
        for step in steps[served]:
            assert step["action"] != "fill" or (op, path) == ("read", step["path"])
            copies.step(step["action"], step["path"], step["tier"], float(step["time"]),
                        time + wait)
    assert result["response_seconds"] == pytest.approx(waited, rel=1e-4)
    assert result["move_seconds"] == pytest.approx(copies.moving)


def test_a_trace_runs_in_the_timed_model_unless_moves_are_logged(tmp_path):
    def model(*arguments):
        output, _ = sim("--trace", "-", "--json", "--policy", "lru", *arguments,
                        stdin=as_csv(skewed_rows(count=10)))
        return json.loads(output)["device_model"]

    assert (model(), model("--moves", tmp_path / "moves")) == ("timed", "additive")


@pytest.mark.parametrize("model", ["timed", "fluid"])
@pytest.mark.parametrize("policy", ["rl", *CACHES.split(",")])
def test_caches_fill_from_reads_and_drop_for_free(policy, model):
    [result] = results("--trace", "-", "--policy", policy, "--device-model", model,
                       "--set", "tier.hdd.capacity=0", "--set", "anticipate=no",
                       stdin=as_csv(skewed_rows()))
    assert result["fills"] > 0 and result["drops"] == result["demotions"] > 0
    assert result["moved_bytes"] == result["filled_bytes"]


def against_caches(rows, *arguments):
    """rl's result, and that of the cheapest cache."""
    rl, *caches = results("--trace", "-", "--policy", f"rl,{CACHES}", *arguments,
                          stdin=as_csv(rows))
    return rl, min(caches, key=lambda result: result["total_cost"])


def test_rl_beats_the_caches_and_spares_the_ssd():
    rl, lru, *others = results("--scenario", "zipf", "--device-model", "timed", "--set",
                               "workload.steps=300", "--set", "workload.write_share=0",
                               "--policy", f"rl,{CACHES}")
    assert rl["total_cost"] < min(each["total_cost"] for each in (lru, *others))
    assert rl["tiers"][0]["written_bytes"] < lru["tiers"][0]["written_bytes"] / 5


def test_rl_learns_what_follows_a_write():
    """A pipeline writes a log that nobody reads, and a part that is read 100 steps later."""
    rows = []
    for step in range(4000):
        rows += [(step, "write", f"run/{kind}{step}", 10**6) for kind in ("part", "log")]
        if step >= 100:
            rows.append((step, "read", f"run/part{step - 100}", 10**6))
    rl, cache = against_caches(rows)
    assert rl["response_seconds"] < 0.7 * cache["response_seconds"]


def test_rl_is_not_misled_by_crowds():
    """Twenty jobs start at once on a large file that never comes back. Others do, one at a time."""
    chance, rows = random.Random(1), []
    for turn in range(1500):
        rows.append((turn * HOUR, "read", f"f{chance.randrange(100)}", 10**11))
        if turn % 3 == 0:
            rows += [(turn * HOUR + job, "read", f"f{100 + turn}", 10**11) for job in range(20)]
    rl, cache = against_caches(rows)
    assert rl["total_cost"] < cache["total_cost"]


def test_rl_is_useful_in_a_quiet_servers_first_week():
    """Twenty reads a day among 300 films, of which the SSD holds 20."""
    films = random.Random(1).choices(range(300), [1 / (rank + 1) for rank in range(300)], k=140)
    rows = [(turn * DAY / 20, "read", f"film{film}", 2 * 10**9) for turn, film in enumerate(films)]
    rl, cache = against_caches(rows, "--set", "tier.ssd.capacity=40GB",
                               "--set", "tier.hdd.capacity=0")
    assert rl["relative_cost"] < 0.7 and rl["total_cost"] < 1.05 * cache["total_cost"]


def test_rl_beats_standing_still_on_the_cluster():
    [rl] = results("--scenario", "cluster", "--policy", "rl")
    assert rl["relative_cost"] < 0.95


@pytest.fixture
def two_tiers(tmp_path):
    def run(policy, rows, *arguments, **slow):
        (tmp_path / "conf").write_text(as_config({
            "tier ssd": {"capacity": "100MB", "latency": "0.1ms", "bandwidth": "2GB/s"},
            "tier slow": {"latency": "8ms", "bandwidth": "150MB/s", **slow}}))
        return results("-c", tmp_path / "conf", "--trace", "-", "--policy", policy, *arguments,
                       stdin=as_csv(rows))[0]
    return run


SLEEPY = {"sleep_after": "10min", "spin_up": "8s"}


@pytest.mark.parametrize("model", ["timed", "fluid"])
def test_a_request_waits_for_a_sleeping_disk(two_tiers, model):
    rows = [(time, "read", "a", 1000) for time in (0, 60, HOUR, HOUR + 2, HOUR + 60, DAY)]
    result = two_tiers("none", rows, "--device-model", model, **SLEEPY)
    assert result["wakeups"] == result["tiers"][1]["wakeups"] == 2
    assert result["response_seconds"] == pytest.approx(8 + 6 + 8, abs=0.1)


def test_writing_back_waits_until_the_disk_is_awake(two_tiers):
    writes = [(0, "read", "old", 1000)] + [(n * HOUR, "write", f"f{n}", 1000) for n in range(1, 9)]
    end = [(2 * DAY, "read", "f1", 1000)]
    asleep = two_tiers("rl", writes + end, **SLEEPY)
    assert (asleep["wakeups"], asleep["write_backs"]) == (0, 0)
    woken = two_tiers("rl", writes + [(DAY + 1234, "read", "other", 1000)] + end, **SLEEPY)
    assert (woken["wakeups"], woken["write_backs"]) == (1, 8)


def test_a_media_server_wakes_its_disks_less():
    rl, *caches = results("--scenario", "media", "--policy", f"rl,{CACHES}")
    for figure in ("wakeups", "response_seconds"):
        assert rl[figure] < 0.75 * min(cache[figure] for cache in caches)


def test_storing_an_object_is_a_write_and_three_checks(two_tiers):
    rows = [(0, "write", "large", 200 * 10**6)]
    prices = {"price_request": 0.001, "price_write": 0.01}
    assert two_tiers("none", rows, **prices)["money"] == pytest.approx(0.01)
    assert two_tiers("none", rows, type="s3", **prices)["money"] == pytest.approx(0.013)


def test_the_minimum_size_and_stay_are_billed(two_tiers):
    rows = [(0, "write", "large", 200 * 10**6), (30 * DAY, "delete", "large", 0)]

    def rent(**terms):
        return two_tiers("none", rows, price_gb_month=1, **terms)["money_storage"]

    assert rent() == pytest.approx(0.2)
    assert rent(price_min_size="1GB") == pytest.approx(1)
    assert rent(price_min_stay="90d") == pytest.approx(0.6)


@pytest.mark.parametrize("terms", [{"price_write": 1}, {"price_min_size": "10GB"},
                                   {"price_min_stay": "3650d"}], ids=lambda terms: min(terms))
def test_rl_keeps_files_out_of_a_bucket_whose_terms_outweigh_the_rent_saved(two_tiers, terms):
    rows = [(n * 60, "write", f"f{n}", 10_000) for n in range(3000)]

    def stored(**more):
        result = two_tiers("rl", rows, "--set", "tier.ssd.price_gb_month=100", type="s3",
                           price_gb_month=10, **more)
        return result["tiers"][1]["written_bytes"] / 10_000

    assert stored() > 1000
    assert stored(**terms) == 0
