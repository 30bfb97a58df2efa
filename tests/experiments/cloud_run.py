"""The paper's cloud experiment on a real cluster, under each policy in turn.

    TIERD_BUILD=build TIERD_BROKER=HOST:PORT \\
        tests/python tests/experiments/cloud_run.py [--steps 1000]

It needs a real Kafka; see brokers.py. The mock falls behind, and the policies then miss accesses.
"""
import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from cluster import Cluster
from harness import BUILD

POLICIES = ["rl", "rule1", "lru"]
LONGEST_LAG = 5
# A hundredth of the paper's sizes. The latencies stand in the ratio of its speeds.
TIERS = {"ssd": ("20MB", "1ms", "1000MB/s"), "hdd": ("60MB", "2ms", "500MB/s"),
         "cold": ("500MB", "10ms", "100MB/s")}
SIZES = {"min_size": "100", "max_size": "2MB", "mean_size": "10kB"}


def write_trace(trace: Path, steps: int) -> None:
    settings = [f"--set=workload.{key}={value}" for key, value in {**SIZES, "steps": steps}.items()]
    subprocess.run([BUILD / "tierd", "sim", "--scenario", "paper-cloud", *settings,
                    "--write-trace", trace], check=True, stdout=subprocess.DEVNULL)


def configure(cluster: Any, policy: str) -> None:
    cluster.config["policy"] = {"name": policy, "interval": "1s", "interval_requests": 1000}
    cluster.config["cluster"]["timeout"] = "20s"
    for tier, (capacity, latency, bandwidth) in TIERS.items():
        cluster.config[f"tier {tier}"].update(capacity=capacity, latency=latency,
                                              bandwidth=bandwidth, throttle="yes")


def plant(cluster: Any, trace: Path) -> None:
    """Every file starts on the slowest tier."""
    with open(trace) as rows:
        sizes = {row["path"]: int(row["size"]) for row in csv.DictReader(rows)}
    for path, size in sizes.items():
        cluster.controller.plant("cold", path, os.urandom(size))
    os.sync()


def processor_seconds(member: Any) -> float:
    fields = Path(f"/proc/{member.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def replay(cluster: Any, trace: Path) -> dict[str, Any]:
    frontend = cluster.frontends[0]
    output = subprocess.run([BUILD / "tierctl", "--url", frontend.url, "replay", trace,
                             "--clients", "32", "--json"], stdout=subprocess.PIPE).stdout
    status = frontend.status()
    lag = max(member["lag_seconds"] + member["silent_seconds"] for member in cluster.members())
    if lag > LONGEST_LAG:
        sys.exit(f"the controller ended {lag:.0f} s behind its reports; use a faster broker")
    return {"policy": status["policy"], "replay": json.loads(output), "moves": status["moves"],
            "accesses": status["accesses"],
            "tiers": {tier["name"]: {key: tier[key] for key in ["reads", "read_seconds"]}
                      for tier in status["tiers"]},
            "controller_seconds": processor_seconds(cluster.controller),
            "frontend_seconds": processor_seconds(frontend)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=1000, help="of 1,000 requests each")
    with tempfile.TemporaryDirectory() as scratch:
        trace = Path(scratch) / "trace.csv"
        write_trace(trace, parser.parse_args().steps)
        for policy in POLICIES:
            (Path(scratch) / policy).mkdir()
            with Cluster(Path(scratch) / policy) as cluster:
                configure(cluster, policy)
                plant(cluster, trace)
                print(json.dumps(replay(cluster.start(), trace)), flush=True)


if __name__ == "__main__":
    main()
