"""Outages, slowdowns, failure rates and the metrics that show them."""
import json
import math

import pytest
from pytest import approx

from simulator import results, sim
from twin import MB, Twin, poisson_rows, reads

YEAR = 365.25 * 86400


@pytest.mark.parametrize("component", ["disk", "lan", "hba"])
@pytest.mark.parametrize("speed, seconds", [(0, 3), (0.1, 2.8)])
def test_a_scheduled_fault_holds_up_transfers(tmp_path, component, speed, seconds):
    twin = Twin(tmp_path, via="lan, hba")
    twin.config["link lan"] = twin.config["controller hba"] = {"bandwidth": "100MB/s"}
    twin.config["fault f"] = {"component": component, "at": 0.5, "duration": 2, "every": 20,
                              "speed": speed}
    assert twin.seconds(reads(0, 10, 20)) == approx([seconds, 1, seconds])


def test_writes_and_moves_keep_clear_of_what_is_out(tmp_path):
    twin = Twin(tmp_path, targets=2)
    twin.config["tier fast"]["capacity"] = "1GB"
    twin.config["fault f"] = {"component": "fast, disk.0", "duration": 100}
    rows = [(time, "write", f"f{time}", MB) for time in (0, 1, 2, 3, 200)]
    twin.run(rows + [(10, "read", "f0", MB), (20, "read", "f0", MB)], "--policy", "lru")
    assert [row["tier"] for row in twin.responses] == ["disk"] * 6 + ["fast"]
    assert max(float(row["seconds"]) for row in twin.responses) == approx(0.01)


def failures(tmp_path, fault, seconds, climate=None):
    """Of 4,000 disks, for each disk."""
    twin = Twin(tmp_path, targets=4000)
    twin.config["fault f"] = {"component": "disk", "duration": "1ms", "speed": 0.5, **fault}
    if climate:
        twin.config["simulation"]["environment"] = twin.sheet("air.csv", *climate)
    return twin.run(reads(0, seconds, size=1))["faults"] / 4000


def test_failures_come_once_in_an_mtbf(tmp_path):
    assert failures(tmp_path, {"mtbf": "100d"}, 500 * 86400) == approx(5, rel=0.03)


@pytest.mark.parametrize("shape, age", [(0.5, 0), (3, 0), (3, 600)])
def test_age_follows_weibull(tmp_path, shape, age):
    scale = 1000 / math.gamma(1 + 1 / shape)
    failed = 1 - math.exp((age / scale) ** shape - ((age + 800) / scale) ** shape)
    fault = {"mtbf": 1000, "shape": shape, "age": age, "duration": "1d"}
    assert failures(tmp_path, fault, 800) == approx(failed, abs=0.025)


def test_heat_follows_arrhenius(tmp_path):
    hastened = math.exp(0.7 / 8.617e-5 * (1 / 298.15 - 1 / 318.15))
    climate = ("time,temperature", [("2025-06-01 00:00:00", 25), ("2025-06-01 01:00:00", 45)])
    assert failures(tmp_path, {"mtbf": "1h", "activation_energy": 0.7}, 7200, climate) == approx(
        1 + hastened, rel=0.03)


@pytest.mark.parametrize("condition", ["humidity", "pressure", "vibration"])
def test_a_table_adds_its_failures(tmp_path, condition):
    climate = (f"time,{condition}", [(0, 10), (YEAR, 60), (2 * YEAR, ""), (3 * YEAR, 99)])
    fault = {"mtbf": 2 * YEAR, f"{condition}_table": "40:0, 80:2"}
    assert failures(tmp_path, fault, 4 * YEAR, climate) == approx(2 + 0 + 1 + 1 + 2, rel=0.03)


def test_metrics_show_a_components_load_and_health(tmp_path):
    twin = Twin(tmp_path, via="lan", capacity="1GB")
    twin.config["link lan"] = {"bandwidth": "400MB/s"}
    twin.config["fault f"] = {"component": "lan", "at": 5, "duration": 4}
    lines = twin.metrics(reads(0, 0) + [(6, "write", "w", 50 * MB)], 4)
    assert [line["time"] for line in lines] == approx([4, 8, 9.5])
    assert lines[0]["components"]["disk"] == {
        "kind": "disk", "health": "ok", "speed": 1, "utilisation": 0.5, "reads": 2, "writes": 0,
        "read_throughput": 50 * MB, "write_throughput": 0, "wait": 2, "queue": 1,
        "capacity": 1000 * MB, "used": 200 * MB}
    assert lines[0]["components"]["lan"]["utilisation"] == 0.125
    assert lines[1]["components"]["lan"]["health"] == "failed"
    assert [line["tiers"]["disk"]["online"] for line in lines] == [True, False, True]
    assert lines[2]["components"]["lan"]["wait"] == approx(3.5)


def test_metrics_add_up_and_leave_the_run_as_it_was(tmp_path):
    twin = Twin(tmp_path, latency="1ms", targets=3, stripe_count=2, stripe_size=100_000)
    twin.config["tier fast"]["capacity"] = "20%"
    rows = poisson_rows(2000, 50, lambda chance: chance.uniform(1, 2 * MB), files=100)
    lines = twin.metrics(rows, 0.7, "--policy", "rl")
    assert twin.result == twin.run(rows, "--policy", "rl") and twin.result["moves"] > 0
    read = sum(disk["read_throughput"] * line["seconds"] for line in lines
               for disk in line["components"].values())
    assert read == approx(sum(row[3] for row in rows) + twin.result["moved_bytes"]
                          - twin.result["filled_bytes"])


def test_rl_leaves_a_degraded_tier_and_comes_back():
    def shares(learning):
        out, _ = sim("--scenario", "degraded", "--set", f"learning={learning}", "--set",
                     "simulation.metrics_interval=100s", "--metrics", "-")
        tiers = [json.loads(line)["tiers"] for line in out.splitlines()]
        return [tiers[i]["ssd"]["requests"] / 4000 for i in (2, 5, 11)]

    before, during, after = shares("on")
    assert during < before / 2 and after > 0.9 * before
    assert min(shares("frozen-price")) > 0.9 * before


def test_a_learned_price_beats_a_frozen_one():
    learned, frozen = results("--scenario", "degraded", "--policy", "rl", "--sweep",
                              "learning=on,frozen-price")
    assert learned["total_cost"] < 0.8 * frozen["total_cost"]
