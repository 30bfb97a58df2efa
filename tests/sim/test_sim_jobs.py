"""Batch jobs: their phases, and conservative backfilling."""
import random

import pytest
from pytest import approx

from simulator import read_csv, results, sim
from twin import MB, Twin

HEADER = "job,submit,nodes,walltime,compute,read_bytes,write_bytes"


def run_jobs(tmp_path, rows, header=HEADER, **keys):
    twin = Twin(tmp_path, write_bandwidth="50MB/s")
    twin.config["jobs"] = {"file": twin.sheet("jobs.csv", header, rows), **keys}
    return {job["job"]: job for job in twin.run(None)["jobs"]}


def starts(tmp_path, rows, nodes):
    """From (job, submit, nodes, walltime, compute). One byte makes it a workload."""
    jobs = run_jobs(tmp_path, [(*row, int(i == 0), 0) for i, row in enumerate(rows)],
                    nodes=nodes)
    return {name: round(job["start"], 3) for name, job in jobs.items()}


def test_a_job_reads_computes_and_writes(tmp_path):
    job, = run_jobs(tmp_path, [("a", 0, 1, 60, 10, 200 * MB, 150 * MB)], overhead="0.5s",
                    read_files=3).values()
    assert [job[key] for key in ("read_seconds", "write_seconds", "io_seconds", "end")] == approx(
        [2.5, 3.5, 6, 16])


def test_jobs_share_the_tier_up_to_their_nodes_bandwidth(tmp_path):
    rows = [("small", 0, 2, 60, 0, 100 * MB, 0), ("big", 0, 20, 60, 0, 90 * MB, 0)]
    jobs = run_jobs(tmp_path, rows, node_bandwidth="10MB/s", read_nodes=0.5)
    assert (jobs["small"]["io_seconds"], jobs["big"]["io_seconds"]) == approx((10, 1))


def test_a_job_jumps_the_queue_only_if_it_delays_no_one(tmp_path):
    rows = [("running", 0, 6, 100, 99), ("head", 1, 8, 100, 99), ("second", 2, 10, 100, 99),
            ("long", 3, 2, 250, 200), ("short", 4, 4, 50, 50)]
    # `long` would not delay the head of the queue, but it would delay the second in line.
    assert starts(tmp_path, rows, 10) == {"running": 0, "short": 4, "head": 99, "second": 198,
                                          "long": 297}


def test_a_job_that_overruns_keeps_its_nodes(tmp_path):
    assert starts(tmp_path, [("late", 0, 4, 10, 35), ("next", 1, 4, 10, 5)], 4)["next"] == 35


@pytest.mark.parametrize("seed", range(3))
def test_nodes_are_never_shared_and_later_jobs_delay_no_one(tmp_path, seed):
    chance = random.Random(seed)
    rows = [(f"j{i}", 3 * i, chance.randint(1, 16), *[chance.randint(1, 60)] * 2)
            for i in range(80)]
    rows[0] = ("j0", 0, 1, 5, 1)
    planned, fewer = starts(tmp_path, rows, 16), starts(tmp_path, rows[:40], 16)
    assert {name: planned[name] for name in fewer} == fewer
    assert list(planned.values()) != sorted(planned.values())

    rows = [(*row[:4], row[3] * chance.uniform(0.2, 1.5)) for row in rows]
    real = starts(tmp_path, rows, 16)
    for moment in real.values():
        assert sum(nodes for name, _, nodes, _, compute in rows
                   if real[name] <= moment < real[name] + compute - 0.01) <= 16


def test_darshans_names_are_understood(tmp_path):
    header = ("jobid,START_TIME,NODES_USED,RUNTIME_SECONDS,total_POSIX_BYTES_READ,"
              "total_POSIX_BYTES_WRITTEN,total_POSIX_F_READ_TIME,user")
    jobs = run_jobs(tmp_path, [(8, "2022-11-01 00:10:00", 4, "00:01:00", 100 * MB, 0, 20, "x"),
                               (7, "2022-11-01 00:00:00", 4, 30, 0, 0, 0, "y")], header)
    assert (jobs["7"]["end"], jobs["8"]["end"]) == approx((30, 600 + 1 + 40))


def test_every_policy_places_the_jobs_files(tmp_path):
    chance = random.Random(1)
    jobs = Twin(tmp_path).sheet("jobs.csv", HEADER + ",input", [
        (i, 20 * i, chance.randint(1, 32), 300, 30, 10 ** 9, 10 ** 8, f"set{i % 3}")
        for i in range(60)])
    options = ["--scenario", "cluster", "--jobs", jobs, "--set", "jobs.read_files=8", "--set",
               "tier.burst.capacity=50%", "--set", "workload.start=last"]
    times = {result["policy"]: result["job_io_mean"] for result in results(*options)}
    assert len(times) > 10 and 0 < times["rl"] < times["none"]
    sim(*options, "--job-times", tmp_path / "times.csv")
    assert sum(float(row["io_seconds"]) for row in read_csv(tmp_path / "times.csv")) == approx(
        60 * times["rl"], rel=1e-4)


@pytest.mark.parametrize("row, named", [
    (("a", 0, 65, 1, 1, 1, 1), "jobs.nodes"), (("a", 0, 0.5, 1, 1, 1, 1), "line 2: nodes"),
    (("a", 0, 1, "", 1, 1, 1), "walltime"), (("a", "", 1, 1, 1, 1, 1), "submit"),
    (("a", 0, 1, 1, 1, -1, 1), "read_bytes"), (("a", 0, 1, 1, "1:2:x", 1, 1), "compute")])
def test_a_bad_job_is_refused(tmp_path, row, named):
    jobs = Twin(tmp_path).sheet("jobs.csv", HEADER, [row])
    assert named in sim("--scenario", "cluster", "--jobs", jobs, status=2)[1]
