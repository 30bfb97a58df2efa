"""Measures tierd beside its peers, in turns, and prints ratios. A missed target is no failure."""
import argparse
import os
import platform
import re
import shutil
import sys
import tempfile
from pathlib import Path

from bench import copying, growth, mounting, moving, pausing, serving, simulating, soak
from bench.figures import Setup
from harness import BUILD, SOURCE

BENCHMARKS = {
    "read": serving.reads,
    "busy-file": serving.busy_file,
    "threads": serving.threads,
    "redirect": serving.redirects,
    "put": serving.puts,
    "copy": copying.trees,
    "stall": serving.stall,
    "move-large": moving.large_files,
    "move-small": moving.small_files,
    "rename": moving.rename,
    "s3": moving.bucket,
    "growth": growth.real_files,
    "mount-large": mounting.large_files,
    "mount-small": mounting.small_files,
    "mount-full": mounting.full_ssd,
    "mount-cold": mounting.cold_folder,
    "mount-growth": mounting.growth,
    "mount-pause": pausing.pauses,
    "decision": simulating.decision,
    "replay": simulating.replay,
    "fluid": simulating.fluid,
    "sim-growth": simulating.many_files,
    "soak": soak.soak,
}
PEERS = ["nginx", "wrk", "rsync", "rclone", "fio", "mergerfs"]
MOST_STOLEN = 0.05


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}"
            f", Linux {platform.release()}")


def processor_ticks() -> tuple[int, int]:
    """All of them, and those that a hypervisor gave to other guests."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[7]


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME",
                        help=f"by default all of: {' '.join(BENCHMARKS)}")
    parser.add_argument("--folder", type=Path, default=BUILD,
                        help="on the disk to measure; needs 8 GB (default: the build folder)")
    parser.add_argument("--turns", type=int, default=3, help="the median is shown (default: 3)")
    parser.add_argument("--scale", type=float, default=1,
                        help="of sizes and durations, for a quick trial (default: 1)")
    parser.add_argument("--images", action="store_true",
                        help="move between ext4 images on loop devices; needs root")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {' '.join(BENCHMARKS)}")
    if options.turns < 1 or not options.scale > 0 or not options.folder.is_dir():
        parser.error("--turns and --scale must be above zero, and --folder must exist")
    os.environ["PATH"] += ":/usr/sbin"
    if missing := [peer for peer in PEERS if not shutil.which(peer)]:
        sys.exit(f"bench: {', '.join(missing)} not found; run "
                 f"{SOURCE}/etc/install-packages test bench")

    print(describe_machine(), flush=True)
    for name in options.names or BENCHMARKS:
        before = processor_ticks()
        with tempfile.TemporaryDirectory(prefix="bench-", dir=options.folder) as folder:
            for figure in BENCHMARKS[name](Setup(Path(folder).resolve(), options.turns,
                                                 options.scale, options.images)):
                print(figure, flush=True)
        spent, stolen = (now - then for now, then in zip(processor_ticks(), before))
        if stolen > MOST_STOLEN * spent:
            print(f"  ({stolen / spent:.0%} of the time was stolen by the host; run it again)")


main()
