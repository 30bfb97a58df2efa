#!/usr/bin/env python3
"""Measures the tables of docs/paper.md. Usage: paper_tables.py build/tierd"""
import json
import subprocess
import sys
from typing import Any

SEEDS = 5
STEPS = 1000
POLICIES = ["rule1", "rule2", "rule3", "rl-ft", "rl-dt", "rl-st", "rl"]
OTHER_SCENARIOS = ["paper-wide", "paper-uniform", "paper-cloud", "paper-growing"]
PRINTED_TRANSFERS = ["80", "80", "80", "20", "20", "20", ""]
PRINTED_RESPONSE = ["13,480", "13,972", "13,931", "13,479", "13,591", "13,637", ""]

Result = dict[str, Any]


def run(*arguments: str) -> list[Result]:
    command = [sys.argv[1], "sim", "--json", f"--seeds={SEEDS}", "--policy", ",".join(POLICIES)]
    results: list[Result] = json.loads(subprocess.check_output([*command, *arguments]))["results"]
    return results


def transfers(result: Result) -> str:
    """The paper's measure: the mean of four counters, one each way at each boundary, per step."""
    order = [tier["name"] for tier in result["tiers"]]
    crossings = sum(way["moves"] * abs(order.index(way["from"]) - order.index(way["to"]))
                    for way in result["transfers"])
    return f"{crossings / 4 / STEPS:.1f}"


def spread(result: Result, key: str, divisor: int = 1) -> str:
    return f"{result[key] / divisor:,.0f} ± {result['interval'][key] / divisor:,.0f}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("| " + " | ".join(header) + " |\n|---|" + "--:|" * (len(header) - 1))
    for row in rows:
        print("| " + " | ".join(row) + " |")
    print()


def main() -> None:
    base = run()
    print_table(
        ["Policy", "Transfers: paper", "ours", "Estimated response: paper", "ours",
         "Response a step", "Fast, medium fill", "J"],
        [[f"`{r['policy']}`", moves, transfers(r), response, spread(r, "estimated_response"),
          spread(r, "response_seconds", STEPS),
          ", ".join(f"{tier['fill']:.1%}" for tier in r["tiers"][:2]), f"{r['relative_cost']:.3f}"]
         for r, moves, response in zip(base, PRINTED_TRANSFERS, PRINTED_RESPONSE)])

    runs = {f"`{name}`": run("--scenario", name) for name in OTHER_SCENARIOS}
    runs["`paper`, `<`"] = run("--set=paper_inequality=less")
    runs["`paper`, `>`"] = run("--set=paper_inequality=greater")
    runs["`paper`, authors' load"] = run("--set=workload.heat_chance=0.2",
                                         "--set=workload.cool_chance=0.005")
    header = [f"`{policy}`" for policy in POLICIES]
    print_table(["Transfers a step", *header],
                [[name, *map(transfers, row)] for name, row in runs.items()])
    for title, key in [("Response", "response_seconds"),
                       ("Estimated response", "estimated_response")]:
        print_table([f"{title} over `rule1`'s", *header],
                    [[name, *(f"{r[key] / row[0][key]:.3f}" for r in row)]
                     for name, row in runs.items()])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main()
