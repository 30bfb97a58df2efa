"""The fluid model: sharing, moves, compound tiers and starting contents."""
import math
import statistics
from collections import Counter

import pytest
from pytest import approx

import simgrid_compare
from harness import unavailable
from simulator import as_csv, read_csv, results, sim, skewed_rows
from twin import MB, Twin, poisson_rows, reads


@pytest.mark.parametrize("make", [simgrid_compare.disk_case, simgrid_compare.network_case])
def test_responses_match_simgrid(make):
    if not simgrid_compare.has_simgrid():
        unavailable("libsimgrid-dev")
    for seed in range(6):
        assert simgrid_compare.compare(make(seed)) < 1e-3, seed


@pytest.mark.parametrize("load", [0.3, 0.6])
@pytest.mark.parametrize("size", [lambda chance: MB, lambda chance: chance.expovariate(1 / MB),
                                  lambda chance: 5.5 * MB if chance.random() < 0.1 else MB / 2],
                         ids=["constant", "exponential", "two-valued"])
def test_the_mean_response_is_that_of_processor_sharing(tmp_path, load, size):
    """M/G/1-PS: the mean service time over 1 - load, whatever the sizes' distribution."""
    rows = poisson_rows(100_000, load * 100, size)
    result, = results("-c", Twin(tmp_path).write(), "--policy", "none", "--trace", "-",
                      stdin=as_csv(rows))
    assert result["response_mean"] == approx(0.01 / (1 - load), rel=0.03)


def test_an_idle_fluid_model_is_the_timed_one():
    trace = as_csv(skewed_rows(1500, gap=100, ops=("read",) * 9 + ("write",)))
    for policy in ("none", "lru"):
        timed, fluid = (results("--trace", "-", "--policy", policy, "--device-model", model,
                                "--set", "simulation.movers=1", "--set", "tier.ssd.headroom=0",
                                "--set", "tier.hdd.headroom=0", stdin=trace)[0]
                        for model in ("timed", "fluid"))
        assert (fluid["fills"] > 0) == (fluid["drops"] > 0) == (policy == "lru")
        for key in ("response_seconds", "move_seconds", "moves", "moved_bytes"):
            assert fluid[key] == approx(timed[key], rel=0.02)


@pytest.mark.parametrize("keys, factor", [
    ({}, 1),
    ({"contention": "linear", "contention_slope": -0.1}, 0.7),
    ({"contention": "table", "contention_table": "1:1, 2:2, 6:1"}, 1.5),
    ({"contention": "log", "contention_constant": 2}, 1 / (2 + math.log(4)))])
def test_bandwidth_follows_concurrency(tmp_path, keys, factor):
    assert Twin(tmp_path, **keys).seconds(reads(0, 0, 0, 0)) == approx([4 / factor] * 4)


def test_reads_and_writes_have_their_own_speeds(tmp_path):
    twin = Twin(tmp_path, latency="1s", write_latency="2s", write_bandwidth="20MB/s")
    assert twin.seconds([(0, "write", "a", 100 * MB), (3, "read", "b", 80 * MB)]) == approx([7, 2])
    twin.config["tier disk"]["mixed_bandwidth"] = "120MB/s"
    assert twin.seconds([(0, "write", "a", 100 * MB), (3, "read", "b", 80 * MB)])[1] == approx(1.8)


def test_each_access_draws_a_measured_bandwidth(tmp_path):
    twin = Twin(tmp_path, read_samples="measured.csv")
    twin.sheet("measured.csv", "bandwidth,weight", [("50MB/s", 1), (200 * MB, 3), (1, 0)])
    counts = Counter(round(time, 6) for time in twin.seconds(reads(*range(0, 10000, 5))))
    assert set(counts) == {2, 0.5} and counts[2] == approx(500, rel=0.15)


def test_a_fill_follows_its_read_and_does_not_slow_it(tmp_path):
    twin = Twin(tmp_path)
    twin.config["tier fast"]["capacity"] = 100 * MB
    result = twin.run([(time, "read", "a", 100 * MB) for time in (0, 1.2)], "--policy", "lru")
    assert [(row["tier"], float(row["seconds"])) for row in twin.responses] == [
        ("disk", approx(1)), ("fast", approx(0.1))]
    assert (result["fills"], result["move_seconds"]) == (1, approx(0.1))


def test_a_move_takes_time_and_competes_with_clients(tmp_path):
    twin = Twin(tmp_path)
    twin.config["tier disk"]["watch"] = "yes"  # so that no read can feed a fill
    twin.config["tier fast"]["capacity"] = 100 * MB
    rows = [(time, "read", "a", 100 * MB) for time in (0, 2.05, 10)]
    result = twin.run(rows, "--policy", "lru", "--moves", tmp_path / "moves.csv")
    # The move reads beside the first client, for 2 s, and then writes for 0.1 s.
    assert [(row["tier"], float(row["seconds"])) for row in twin.responses] == [
        ("disk", approx(2)), ("disk", approx(1)), ("fast", approx(0.1))]
    assert result["move_seconds"] == approx(2.1)
    assert read_csv(tmp_path / "moves.csv")[0]["after_request"] == "2"


def test_a_file_written_while_it_moves_stays(tmp_path):
    twin = Twin(tmp_path)
    twin.config["tier fast"]["capacity"] = 100 * MB
    result = twin.run([(0, "read", "a", 100 * MB), (1, "write", "a", 200 * MB)], "--policy", "lru")
    assert (result["moves"], result["tiers"][1]["used"]) == (0, 200 * MB)


def test_capped_moves_begin_when_the_cap_allows(tmp_path):
    twin = Twin(tmp_path)
    twin.config["tier fast"]["capacity"] = 100 * MB
    twin.run([(time, "read", "a", 100 * MB) for time in (0, 9, 12)], "--policy", "lru", "--set",
             "move_bandwidth=10MB/s")
    assert [row["tier"] for row in twin.responses] == ["disk", "disk", "fast"]


def test_only_clients_cross_their_link(tmp_path):
    twin = Twin(tmp_path)
    twin.config["tier fast"]["capacity"] = 100 * MB
    twin.config["tier disk"]["watch"] = "yes"
    twin.config["link lan"] = {"bandwidth": "10MB/s"}
    twin.config["simulation"]["clients_via"] = "lan"
    result = twin.run(reads(0), "--policy", "lru")
    assert (result["response_mean"], result["move_seconds"]) == approx((10, 100 / 90 + 0.1))


@pytest.mark.parametrize("model", ["additive", "fluid"])
def test_a_file_list_gives_the_starting_contents(tmp_path, model):
    twin = Twin(tmp_path)
    twin.config["tier fast"]["capacity"] = 150 * MB
    twin.config["simulation"].update(contents="files.csv", device_model=model)
    (tmp_path / "files.csv").write_text("Stock list\r\nTier;Size;Path\r\nFAST;100 MB;f0\r\n"
                                        "fast;100 MB;f1\r\n;7;idle\r\n", encoding="utf-16")
    result = twin.run(reads(0, 5))
    assert [row["tier"] for row in twin.responses] == ["fast", "disk"]
    assert [tier["used"] for tier in result["tiers"]] == [100 * MB, 100 * MB + 7]


def test_stripes_are_read_side_by_side(tmp_path):
    twin = Twin(tmp_path, targets=8, stripe_count=4, stripe_size=10 * MB)
    sizes = [5 * MB, 40 * MB, 55 * MB, 400 * MB]
    rows = [(10 * i, "read", f"f{i}", size) for i, size in enumerate(sizes)]
    assert twin.seconds(rows) == approx([0.05, 0.1, 0.2, 1])


def used_after(twin, sizes):
    last = twin.metrics([(i, "write", f"f{i}", size) for i, size in enumerate(sizes)], "1h")[-1]
    return [disk["used"] for name, disk in last["components"].items() if name.startswith("disk.")]


def test_round_robin_spreads_small_files_over_every_target(tmp_path):
    twin = Twin(tmp_path, targets=4, stripe_count=2, allocation="round-robin")
    assert used_after(twin, [1000] * 80) == [20_000] * 4


def test_weighted_allocation_evens_out_what_round_robin_does_not(tmp_path):
    sizes, spread = [3 * MB, MB // 10, MB // 10, MB // 10] * 300, {}
    for allocation in ("round-robin", "weighted", "auto"):
        used = used_after(Twin(tmp_path, targets=4, capacity="4GB", allocation=allocation), sizes)
        assert sum(used) == sum(sizes)
        spread[allocation] = max(used) - min(used)
    assert spread["round-robin"] == 870 * MB
    assert spread["weighted"] < 100 * MB < spread["auto"] < 200 * MB


def test_weights_are_free_space(tmp_path):
    twin = Twin(tmp_path, targets=2, capacity="2GB", allocation="weighted")
    assert sorted(used_after(twin, [750 * MB] + [1] * 3000)) == [
        approx(2400, rel=0.05), approx(750 * MB + 600, abs=120)]


@pytest.mark.parametrize("extra", [[], ["--set", "move_bandwidth=20MB/s"]])
def test_every_policy_runs_everything_the_same_way_twice(extra):
    options = ["--scenario", "cluster", "--json", "--set", "workload.steps=60", "--set",
               "workload.files=150", "--set", "workload.delete_share=0.02", "--set",
               "fault.rebuild.mtbf=1min", "--set", "fault.rebuild.duration=3s", "--set",
               "fault.rebuild.speed=0", *extra]
    assert sim(*options, "--threads", 1)[0] == sim(*options, "--threads", 3)[0]
    everyone = results(*options)
    assert everyone != results(*options, "--seed", 2)
    assert len(everyone) > 10 and sum(result["moves"] > 0 for result in everyone) > 8
    for result in everyone:
        assert result["faults"] > 0 and result["response_mean"] > 0
        assert result["tiers"][0]["peak_used"] <= result["tiers"][0]["capacity"]


def test_random_arrivals_have_exponential_gaps(tmp_path):
    sim("--scenario", "degraded", "--set", "workload.steps=200", "--write-trace", tmp_path / "t")
    times = [float(row["time"]) for row in read_csv(tmp_path / "t")]
    gaps = [b - a for a, b in zip(times, times[1:])]
    assert min(gaps) >= 0 and statistics.stdev(gaps) == approx(statistics.mean(gaps), rel=0.06)


FAULT = {"component": "disk", "duration": 1}


@pytest.mark.parametrize("section, keys, named", [
    ("tier disk", {"stripe_count": 2}, "stripe_count"),
    ("tier disk", {"targets": 0}, "targets"),
    ("tier disk", {"targets": 2, "allocation": "weighted"}, "allocation"),
    ("tier disk", {"contention": "table"}, "contention_table"),
    ("tier disk", {"contention": "table", "contention_table": "2:1, 1:1"}, "contention_table"),
    ("tier disk", {"contention": "table", "contention_table": "1:0"}, "contention_table"),
    ("tier disk", {"contention": "table", "contention_table": "1:nan"}, "contention_table"),
    ("tier disk", {"contention": "table", "contention_table": "1"}, "contention_table"),
    ("tier disk", {"contention_slope": 1}, "contention_slope"),
    ("tier disk", {"contention_constant": 2}, "contention_constant"),
    ("tier disk", {"via": "nowhere"}, "via"),
    ("tier disk", {"servers": "fast"}, "servers"),
    ("tier disk", {"read_samples": "absent.csv"}, "read_samples"),
    ("tier disk", {"write_samples": "twin.conf"}, "write_samples"),
    ("link lan", {}, "bandwidth"),
    ("controller disk", {"bandwidth": "1GB/s"}, "rename"),
    ("simulation", {"clients_via": "lan"}, "clients_via"),
    ("simulation", {"contents": "twin.conf"}, "contents"),
    ("simulation", {"environment": "absent.csv"}, "environment"),
    ("simulation", {"trace_sort": "no"}, "trace_sort"),
    ("fault f", {"duration": 1}, "component"),
    ("fault f", {"component": "disk.1", "duration": 1}, "component"),
    ("fault f", {"component": "disk"}, "duration"),
    ("fault f", {**FAULT, "speed": 2}, "speed"),
    ("fault f", {**FAULT, "every": 1}, "every"),
    ("fault f", {**FAULT, "at": 1, "mtbf": 1}, "at"),
    ("fault f", {**FAULT, "shape": 2}, "mtbf"),
    ("fault f", {**FAULT, "mtbf": 1, "activation_energy": 1}, "activation_energy"),
    ("fault f", {**FAULT, "humidity_table": "1:1"}, "humidity_table"),
])
def test_an_invalid_model_names_its_key(tmp_path, section, keys, named):
    twin = Twin(tmp_path)
    twin.config.setdefault(section, {}).update(keys)
    message = sim("-c", twin.write(), status=2)[1]
    assert named in message.split("twin.conf", 1)[-1] or f"simulation.{named}" in message


def test_the_additive_model_says_what_it_ignores():
    options = ["--scenario", "degraded", "--device-model", "additive", "--policy", "none"]
    assert "ignores" in sim(*options)[1]
    assert "fluid" in sim(*options, "--metrics", "-", status=2)[1]


def test_no_output_overwrites_a_models_file(tmp_path):
    twin = Twin(tmp_path, read_samples="measured.csv")
    samples = twin.sheet("measured.csv", "bandwidth", [(MB,)])
    assert "overwritten" in sim("-c", twin.write(), "--metrics", samples, status=2)[1]
    assert read_csv(samples) == [{"bandwidth": str(MB)}]


@pytest.mark.parametrize("seed", range(4))
def test_crowded_moves_keep_every_file_in_one_place(tmp_path, seed):
    """Full tiers, slow moves, overwrites, deletes, outages and spare copies, all at once."""
    twin = Twin(tmp_path, capacity="30%", targets=3, stripe_count=2, stripe_size=100_000)
    twin.config["tier fast"]["capacity"] = "10%"
    twin.config["tier bucket"] = {"type": "s3", "latency": "50ms", "bandwidth": "60MB/s"}
    twin.config["fault f"] = {"component": "fast, disk, bucket", "mtbf": 5, "duration": 0.5}
    twin.config["policy"].update(interval=0.5, popularity_period=50)
    twin.config["simulation"].update(movers=1 + 5 * seed, seed=seed)
    rows = poisson_rows(1500, 40, lambda chance: 10 ** chance.uniform(4, 6.7), seed,
                        ("read",) * 12 + ("write", "write", "delete"), files=60)
    sizes = {path: size for _, _, path, size in rows}
    kept = [path for path, op in {path: op for _, op, path, _ in rows}.items() if op != "delete"]
    for result in results("-c", twin.write(), "--trace", "-", stdin=as_csv(rows)):
        assert sum(tier["files"] for tier in result["tiers"]) == len(kept)
        assert sum(tier["used"] for tier in result["tiers"]) == sum(sizes[path] for path in kept)
        assert all(tier["peak_used"] <= tier["capacity"] for tier in result["tiers"][:2])
        assert (result["moves"] > 0) == (result["policy"] != "none") or "rl-" in result["policy"]
