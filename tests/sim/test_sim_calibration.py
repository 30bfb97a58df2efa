"""tierd calibrate. Run as a program, it prints how well planted parameters are recovered."""
import json
import random
import shutil
import statistics
import tempfile
import xml.etree.ElementTree
from pathlib import Path

import pytest
from pytest import approx

from harness import run, unavailable
from simulator import SOURCE, TIERD, as_csv, read_csv, results, sim
from twin import MB, Twin, calibrate, poisson_rows

PUBLISHED = SOURCE / "docs/twin-run"
RANGES = {"tier.fast.latency": (1e-4, 1e-2), "tier.fast.bandwidth": (1e8, 1e10),
          "tier.disk.latency": (1e-3, 1e-1), "tier.disk.bandwidth": (1e7, 1e9),
          "tier.disk.write_bandwidth": (1e7, 1e9), "tier.disk.contention_slope": (-0.2, 0.2)}
FIT_DISK = ["--fit", "tier.disk.latency=1ms..1s", "--fit", "tier.disk.bandwidth=1MB/s..1GB/s"]


def size(chance):
    return 10 ** chance.uniform(4, 7)


def plant(folder, seed):
    """Records a model with six random parameters. Returns them, and the options to find them."""
    chance, twin = random.Random(seed), Twin(folder, contention="linear")
    planted = dict(zip(RANGES, [chance.uniform(*ends) for ends in [
        (2e-4, 5e-3), (2e8, 3e9), (2e-3, 3e-2), (6e7, 3e8), (4e7, 2e8), (0.05, 0.15)]]))
    twin.config["tier fast"]["capacity"] = "10GB"
    twin.config["rule writes"] = {"match": "*", "land_on": "disk"}
    twin.config["simulation"]["contents"] = twin.sheet(
        "files.csv", "path,size,tier", [(f"f{i}", 10 * MB, "fast") for i in range(0, 600, 3)])
    twin.run(poisson_rows(600, 40, size, seed, ("read", "read", "write")),
             *(f"--set={key}={value}" for key, value in planted.items()))
    return planted, ["-c", folder / "twin.conf", folder / "responses.csv", "--seed", seed,
                     *(f"--fit={key}={low}..{high}" for key, (low, high) in RANGES.items())]


def recover(folder, seed):
    """For each search, the worst parameter's relative error and the held-out MAPE."""
    planted, options = plant(folder, seed)
    fits = [calibrate(*options, "--search", search) for search in ("bayes", "random")]
    assert [fit["evaluations"] for fit in fits] == [80, 80]
    return [(max(abs(fit["parameters"][key]["value"] / planted[key] - 1) for key in planted),
             fit["held_out"]["mape"]) for fit in fits]


@pytest.mark.parametrize("seed", [1, 2])
def test_planted_parameters_are_recovered_and_random_search_is_beaten(tmp_path, seed):
    bayes, chance = recover(tmp_path, seed)
    assert bayes[0] < 0.05 and bayes[1] < chance[1] / 5


def record(twin, count=300, rate=5):
    twin.run(poisson_rows(count, rate, size))
    return twin.folder / "responses.csv"


def rewrite(recording, change):
    """`change` gives a row's new seconds, from its position and its seconds."""
    rows = sorted(read_csv(recording), key=lambda row: float(row["time"]))
    recording.write_bytes(as_csv([[*{**row, "seconds": change(i, float(row["seconds"]))}.values()]
                                  for i, row in enumerate(rows)], list(rows[0])))


def values(fit):
    return [parameter["value"] for parameter in fit["parameters"].values()]


def test_the_written_config_keeps_the_rest_and_runs_the_fit(tmp_path):
    twin = Twin(tmp_path, latency="30ms")
    recording = record(twin)
    twin.sheet("files.csv", "path,size", [("f0", 1)])
    (tmp_path / "mine.conf").write_text(
        "# Mine\n[simulation]\ncontents = files.csv\n[tier fast]\ncapacity = 0\n\n# Slow\n"
        "[TIER disk]\n Bandwidth : 7MB/s # a guess\npath = one\npath = elsewhere/two\n")
    (tmp_path / "elsewhere").mkdir()
    out = tmp_path / "elsewhere/fitted.conf"
    fit = calibrate("-c", tmp_path / "mine.conf", recording, "-o", out, "--set", "move_cost=0.5",
                    "--holdout", 0, "--trim", 0, "--evaluations", 30)
    assert values(fit) == approx([0.03, 100 * MB], rel=0.01)
    text = out.read_text()
    assert "# Mine" in text and "# Slow" in text and "move_cost = 0.5" in text and "7MB" not in text
    assert f"path = {tmp_path}/one\npath = two\n" in text and text.count("path = ") == 2
    result, = results("-c", out, "--trace", recording, "--policy", "none")
    assert result["response_mean"] == approx(fit["training"]["simulated_mean"])


def test_outliers_and_held_out_rows_do_not_steer_the_fit(tmp_path):
    twin = Twin(tmp_path, latency="30ms")
    recording = record(twin, 400, 0.5)
    rewrite(recording, lambda i, seconds: seconds / 500 if i % 50 == 7 else
            seconds * 2 if i >= 300 else seconds)
    options = ["-c", twin.write(), recording, *FIT_DISK, "--evaluations", 40]
    fit = calibrate(*options)
    assert values(fit) == approx([0.03, 100 * MB], rel=0.02)
    assert fit["held_out"]["mape"] == approx(0.5, abs=0.02) and fit["held_out"]["pearson"] > 0.99
    assert fit["held_out"]["count"] < fit["held_out_with_outliers"]["count"] == 100
    assert values(calibrate(*options, "--trim", 0)) != approx([0.03, 100 * MB], rel=0.5)


def test_classes_of_jobs_are_fitted_apart_on_shared_hardware(tmp_path):
    chance, twin = random.Random(1), Twin(tmp_path, bandwidth="10GB/s")
    speeds = [20 * MB, 100 * MB, 100 * MB, 400 * MB] * 50
    volumes = [chance.randint(100, 9000) * MB for _ in speeds]
    jobs = twin.sheet("jobs.csv", "submit,runtime,read_bytes,write_bytes,io_seconds", [
        (1000 * i, 900, volume, 0, volume / speed)
        for i, (volume, speed) in enumerate(zip(volumes, speeds))])
    options = ["-c", twin.write(), "--jobs", jobs, "--fit", "jobs.node_bandwidth=1MB/s..1GB/s",
               "--fit", "tier.disk.latency=1ms..2ms", "--evaluations", 25, "--trim", 0]
    fit = calibrate(*options, "--classes", "-o", tmp_path / "fit.conf")
    found = [values(fit["classes"][name]) for name in ("slow", "regular", "fast")]
    assert [speed for speed, _ in found] == approx([20 * MB, 100 * MB, 400 * MB], rel=0.03)
    assert len({latency for _, latency in found}) == 1
    assert fit["held_out"]["mape"] < 0.03 < 0.3 < calibrate(*options)["held_out"]["mape"]
    slow, fast = (results("-c", tmp_path / f"fit.{name}.conf", "--policy", "none")[0]["job_io_mean"]
                  for name in ("slow", "fast"))
    assert slow == approx(20 * fast, rel=0.05)


def test_fio_gives_latency_and_bandwidth(tmp_path):
    def totals(block, seconds, depth=1):
        return {"io_bytes": 10 * block, "total_ios": 10, "iops": depth / seconds,
                "bw_bytes": depth * block / seconds, "lat_ns": {"mean": seconds * 1e9}}

    jobs = [{"read": totals(block, 0.004 + block / 2e8)} for block in (4096, MB, 16 * MB)]
    jobs += [{"read": totals(4096, 1, depth=32)}, {"write": totals(MB, 0.1, depth=8)}]
    (tmp_path / "fio.json").write_text("note: a warning\n" + json.dumps({"jobs": jobs}, indent=1))
    done = run(TIERD, "calibrate", "--fio", f"hdd={tmp_path}/fio.json")
    assert "latency = 4ms\nbandwidth = 200MB/s\nwrite_bandwidth = 80MB/s\n" in done.stdout


def test_real_fio_output_makes_a_config(tmp_path):
    if not shutil.which("fio"):
        unavailable("fio")
    subject = run("fio", "--name=r", f"--filename={tmp_path}/data", "--size=2m", "--rw=rw",
                  "--output-format=json", f"--output={tmp_path}/fio.json")
    assert subject.returncode == 0, subject.stderr
    run(TIERD, "calibrate", "--fio", f"hdd={tmp_path}/fio.json", "-o", tmp_path / "out.conf")
    written = json.loads((tmp_path / "fio.json").read_text())["jobs"][0]["write"]["bw_bytes"]
    assert f"write_bandwidth = {written / MB:.5g}MB/s" in (tmp_path / "out.conf").read_text()
    sim("-c", tmp_path / "out.conf", "--policy", "none", "--set", "workload.steps=2")


def test_the_published_run_is_predicted(tmp_path):
    fit = calibrate("-c", PUBLISHED / "twin.conf", PUBLISHED / "steady.csv", "--policy", "none",
                    "--predict", PUBLISHED / "bursty.csv", "--report", tmp_path / "report.html")
    predicted = fit["predicted"]
    assert predicted["count"] == len(read_csv(PUBLISHED / "bursty.csv"))
    assert predicted["pearson"] >= 0.95
    assert predicted["simulated_mean"] == approx(predicted["recorded_mean"], rel=0.1)
    page = (tmp_path / "report.html").read_text()
    plot = xml.etree.ElementTree.fromstring(page[page.index("<svg"):page.index("</svg>") + 6])
    dots = [path.get("d").count("h0") for path in plot.iterfind(".//{*}g/{*}g/{*}path")]
    assert dots[1:] == [fit["held_out_with_outliers"]["count"], predicted["count"]]


def test_the_daemons_timings_can_be_fitted(tierd):
    timings = tierd.config["server"]["timing_file"] = tierd.folder / "timings.csv"
    tierd.config["tier ssd"].update(throttle="yes", latency="20ms", bandwidth="10MB/s")
    tierd.start()
    for i in range(4):
        tierd.put(f"a,{i}", bytes(100_000 * (i + 1)))
        tierd.get(f"a,{i}")
    tierd.stop()
    rows = read_csv(timings)
    assert sorted((row["op"], row["path"], row["tier"]) for row in rows) == [
        (op, f"a,{i}", "ssd") for op in ("read", "write") for i in range(4)]
    assert all(float(row["seconds"]) >= 0.02 + int(row["size"]) / 1e7 for row in rows)
    fit = calibrate("-c", tierd.config_file, timings, "--holdout", 0, "--evaluations", 5)
    assert fit["training"]["count"] == 8 and len(fit["parameters"]) == 4


@pytest.mark.parametrize("options, named", [
    ("--fit tier.disk.latency", "range"), ("--fit tier.disk.latency=2..1", "tier.disk.latency"),
    ("--fit tier.disk.via=a..b", "tier.disk.via"), ("--fit tier.tape.latency=1..2", "tape"),
    ("--fit tier.disk.bandwidth=0..1GB/s", "tier.disk.bandwidth"),
    ("--fit tier.disk.latency=1..2 --fit tier.DISK.latency=1..3", "twice"),
    ("--fit tier.disk.stripe_count=2..4", "stripe_count"), ("--evaluations 0", "--evaluations"),
    ("--trim 50", "--trim"), ("--holdout x", "--holdout"), ("--search grid", "--search"),
    ("--fitt x", "--fit"), ("--policy rl,lru", "rl,lru"), ("--fio disk", "TIER=FILE"),
    ("--fio disk=FOLDER/twin.conf", "not JSON"), ("-o FOLDER/responses.csv", "overwritten"),
    ("--report FOLDER/twin.conf", "overwritten"), ("--predict FOLDER/trace.csv", '"seconds"'),
    ("--jobs FOLDER/trace.csv", "not both"), ("--set simulation.device_model=additive", "fluid")])
def test_mistakes_are_named(tmp_path, options, named):
    twin = Twin(tmp_path)
    assert named in calibrate("-c", twin.write(), record(twin, 20), *[
        word.replace("FOLDER", str(tmp_path)) for word in options.split()], status=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        outcomes = [recover(Path(name), seed) for seed in range(101, 121)]
    for search, pairs in zip(("bayes", "random"), zip(*outcomes)):
        worst, errors = zip(*pairs)
        print(f"{search}: within 5% in {sum(error < 0.05 for error in worst)} of 20; "
              f"worst parameter median {statistics.median(worst):.2%}, most {max(worst):.2%}; "
              f"held-out MAPE median {statistics.median(errors):.3%}")
