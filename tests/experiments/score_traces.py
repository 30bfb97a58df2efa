#!/usr/bin/env python3
"""Scores rl on a folder of traces, against rules tuned in hindsight and against its own ablations.

Prints the table of traces in docs/policies.md.
"""
import argparse
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean
from typing import Any

Result = dict[str, Any]

TRACE_SUFFIXES = {".csv", ".log", ".gz", ".zst"}
ABLATIONS = {"Frozen": "learning=frozen", "No anticipation": "anticipate=no"}


@dataclass
class Simulator:
    tierd: str
    trace: Path
    settings: list[str]

    def run(self, policy: str, *arguments: str) -> list[Result]:
        command = [self.tierd, "sim", "--json", "--threads=1", f"--trace={self.trace}",
                   f"--policy={policy}", *(f"--set={each}" for each in self.settings), *arguments]
        done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
        if done.returncode:
            sys.exit(done.returncode)
        results: list[Result] = json.loads(done.stdout)["results"]
        return results

    def one(self, policy: str, *settings: str) -> Result:
        return self.run(policy, *(f"--set={each}" for each in settings))[0]


def cost(result: Result) -> float:
    return float(result["relative_cost"])


def parts_of(requests: int, *divisors: int) -> str:
    return ",".join(str(part) for part in sorted({max(1, requests // each) for each in divisors}))


def best_rule(simulator: Simulator, requests: int) -> Result:
    """The best of 36 settings. The periodic sort's settings are scaled to the trace's length."""
    admission = "--sweep=admit_after=1,2,4"
    return min(
        simulator.run("lru,s3fifo", admission)
        + simulator.run("lfu,gdsf", admission, "--sweep=admit_always=no,yes")
        + simulator.run("popularity", "--sweep=popularity_per_byte=yes,no",
                        f"--sweep=popularity_period={parts_of(requests, 300, 100, 30)}",
                        f"--sweep=popularity_half_life={parts_of(requests, 100, 10, 1)}"),
        key=cost)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print()


def means(rows: list[list[float]]) -> list[str]:
    return [f"**{geometric_mean(column) if all(column) else 0:.3f}**" for column in zip(*rows)]


def ssd_bytes(result: Result) -> float:
    return max(1.0, float(result["tiers"][0]["written_bytes"]))


def score(simulators: list[Simulator]) -> None:
    rows, ratios = [], []
    for simulator in simulators:
        rl, lru, clairvoyant = simulator.run("rl,lru,clairvoyant")
        best = best_rule(simulator, rl["requests"])
        ratios.append([cost(rl) / cost(best), ssd_bytes(rl) / ssd_bytes(lru),
                       *(cost(simulator.one("rl", setting)) / cost(rl)
                         for setting in ABLATIONS.values())])
        rows.append([f"`{simulator.trace.name.split('.')[0]}`", f"{cost(lru):.4f}",
                     f"{cost(best):.4f} `{best['policy']}`", f"{cost(rl):.4f}",
                     f"{cost(clairvoyant):.4f}", *(f"{ratio:.3f}" for ratio in ratios[-1])])
    print_table(["J", "`lru`", "Best rule", "`rl`", "`clairvoyant`", "`rl` over best rule",
                 "SSD writes, over `lru`'s", *(f"{name}, over `rl`" for name in ABLATIONS)],
                [*rows, ["Geometric mean", "", "", "", "", *means(ratios)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the traces")
    parser.add_argument("--tierd", default="build/tierd", help="the program (%(default)s)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE",
                        help="a setting for every run, such as tier.ssd.capacity=5%%")
    options = parser.parse_args()
    traces = sorted(path for path in options.folder.glob("*") if path.suffix in TRACE_SUFFIXES)
    if not traces:
        parser.error(f"{options.folder} holds no file ending in " + ", ".join(TRACE_SUFFIXES))
    try:
        score([Simulator(options.tierd, trace, options.set) for trace in traces])
    except OSError as error:
        sys.exit(f"cannot run {options.tierd}: {error.strerror}; build it, or give --tierd")


if __name__ == "__main__":
    main()
