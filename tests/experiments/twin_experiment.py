"""Records the real daemon on throttled tiers: twin_experiment.py FOLDER.

It takes three minutes, and leaves what docs/twin.md fits and predicts.
"""
import math
import random
import sys
import tempfile
from pathlib import Path

from harness import Tierd, stopping
from simulator import as_config, as_csv

MB = 10 ** 6
TIERS = {"ssd": {"capacity": "150MB", "latency": "10ms", "bandwidth": "60MB/s"},
         "hdd": {"capacity": "500MB", "latency": "25ms", "bandwidth": "25MB/s"},
         "cold": {"latency": "50ms", "bandwidth": "12MB/s"}}


def make_files(folder, count, smallest, largest, seed):
    """(path, size, tier), with sizes that are uniform in their logarithm."""
    chance = random.Random(seed)
    return [(f"{folder}/{i}", int(math.exp(chance.uniform(math.log(smallest), math.log(largest)))),
             list(TIERS)[i % 3]) for i in range(count)]


def make_trace(files, seconds, rate, skew, write_share, seed):
    """`rate` gives the requests a second at a time. Writes make new files."""
    chance, time, rows = random.Random(seed), 0, []
    weights = [(rank + 1) ** -skew for rank in range(len(files))]
    while time < seconds:
        path, size, _ = chance.choices(files, weights)[0]
        write = chance.random() < write_share
        rows.append((f"{time:.6f}", "write" if write else "read",
                     f"{path}.{len(rows)}" if write else path, size))
        time += chance.expovariate(rate(time))
    return rows


def record(files, rows, policy, out):
    """Returns the daemon's own timing_file."""
    with tempfile.TemporaryDirectory() as folder, stopping(Tierd(folder)) as tierd:
        for name, keys in TIERS.items():
            tierd.add_tier(name, throttle="yes", headroom=0, **keys)
        tierd.config["policy"] = {"name": policy, "interval": "1s"}
        tierd.config["server"]["timing_file"] = tierd.folder / "timings.csv"
        for path, size, tier in files:
            tierd.plant(tier, path, bytes(size), mtime=1e9)
        (tierd.folder / "trace.csv").write_bytes(as_csv(rows))
        done = tierd.start().ctl("replay", tierd.folder / "trace.csv", "--speed", 1, "--out", out)
        assert done.returncode == 0, done.stderr
        print(done.stdout)
        tierd.stop()
        return (tierd.folder / "timings.csv").read_text()


def write_twin(folder, files):
    """The twin is told the capacities and the files, and nothing of the speeds."""
    (folder / "files.csv").write_bytes(as_csv(files, ("path", "size", "tier"), lineterminator="\n"))
    (folder / "twin.conf").write_text(as_config({
        "simulation": {"contents": "files.csv", "moves_after": "round"},
        "policy": {"name": "none", "interval": "1s"},
        **{f"tier {name}": {key: keys[key] for key in keys if key == "capacity"}
           for name, keys in TIERS.items()}}))


def main(folder):
    small = make_files("a", 90, 20_000, 2 * MB, 1)
    large = make_files("b", 60, 100_000, 4 * MB, 2)
    steady = make_trace(small, 60, lambda time: 12, 0, 0.1, 3)
    bursty = make_trace(large, 60, lambda time: 30 if time % 10 < 3 else 8, 0.8, 0.05, 4)
    write_twin(folder, small + large)
    record(small + large, steady, "none", folder / "steady.csv")
    record(small + large, bursty, "none", folder / "bursty.csv")
    record(small + large, bursty, "rl", folder / "bursty-rl.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
