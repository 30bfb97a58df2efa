#!/usr/bin/env python3
"""Records real programs reading a real tree, and replays them in the timed model from a cold start.

Prints the table of real programs in docs/policies.md. It needs strace, and only reads the tree.
Two copies of it go to a temporary folder.
"""
import argparse
import csv
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

OPENED = re.compile(r"(\d+\.\d+) openat\(.*\) = \d+<(.*)>$")
Row = tuple[str, str, str, int]
SOURCE = Path(__file__).resolve().parents[2]


def commands(tree: Path, scratch: str) -> dict[str, list[str]]:
    sources = sorted(str(path) for path in SOURCE.glob("[ct][oi]*/**/*.c"))
    return {
        "tar": ["tar", "-cf", f"{scratch}/tar", str(tree)],
        "tar --sort=name": ["tar", "--sort=name", "-cf", f"{scratch}/tar", str(tree)],
        "grep -r": ["grep", "-rc", "tierd", str(tree)],
        "rsync": ["rsync", "-r", f"{tree}/", f"{scratch}/copy"],
        "compile": ["gcc", "-fsyntax-only", "-w", "-D_GNU_SOURCE", f"-I{SOURCE}", *sources],
    }


def list_files(tree: Path) -> dict[str, int]:
    paths = (Path(folder, name) for folder, _, names in os.walk(tree) for name in names)
    return {str(path): path.stat().st_size for path in paths if not path.is_symlink()}


def record(command: list[str], sizes: dict[str, int], log: Path) -> list[Row]:
    """Each opening of a file counts as a read of all of it."""
    subprocess.run(["strace", "-f", "--seccomp-bpf", "-qq", "-ttt", "-y", "-z", "-e", "openat",
                    "-o", str(log), *command], stdout=subprocess.DEVNULL,
                   stderr=subprocess.DEVNULL, check=False)
    found = (OPENED.search(line) for line in log.read_text(errors="replace").splitlines())
    return [(each[1], "read", each[2], sizes[each[2]])
            for each in found if each and each[2] in sizes]


def write_csv(path: Path, header: list[str], rows: Any) -> None:
    with open(path, "w", newline="") as out:
        csv.writer(out).writerows([header, *rows])


def replay(tierd: str, trace: Path, listing: Path, *options: str) -> dict[str, Any]:
    command = [tierd, "sim", "--json", f"--trace={trace}", f"--set=simulation.contents={listing}",
               "--set=simulation.closed_loop=yes", *options]
    result: dict[str, Any] = json.loads(subprocess.check_output(command))["results"][0]
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tree", type=Path, default="/usr/include", help="(%(default)s)")
    parser.add_argument("--tierd", default="build/tierd", help="the program (%(default)s)")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the traces")
    options = parser.parse_args()
    sizes = list_files(options.tree.resolve())
    print(f"{len(sizes):,} files, {sum(sizes.values()) / 1e6:.0f} MB\n")
    print("| Program | Reads | Wait, `lru` | Wait, `rl` without prefetch | Wait, `rl` "
          "| Bytes fetched, over those of the files read |\n|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        listing = folder / "files.csv"
        write_csv(listing, ["path", "size"], sizes.items())
        for name, command in commands(options.tree.resolve(), scratch).items():
            reads = record(command, sizes, Path(scratch, "strace.log"))
            if not reads:
                print(f"| `{name}` | read nothing of the tree |")
                continue
            trace = folder / (re.sub(r"\W+", "-", name) + ".csv")
            write_csv(trace, ["time", "op", "path", "size"], reads)
            runs = [replay(options.tierd, trace, listing, *each) for each in (
                ["--policy=lru"], ["--policy=rl", "--set=anticipate=no"], ["--policy=rl"])]
            needed = sum({path: size for _, _, path, size in reads}.values())
            waits = " | ".join(f"{run['response_seconds']:.1f} s" for run in runs)
            print(f"| `{name}` | {len(reads):,} | {waits} "
                  f"| {runs[-1]['prefetched_bytes'] / needed:.2f} |")


if __name__ == "__main__":
    main()
