"""Small fluid models for the tests, written as dicts."""
import json
import random

from harness import run
from simulator import TIERD, as_config, as_csv, read_csv, sim

MB = 10 ** 6


class Twin:
    """Two tiers, with no latency. Files that are read before they are written lie on `disk`."""

    def __init__(self, folder, **disk):
        self.folder = folder
        self.config = {
            "simulation": {"device_model": "fluid"},
            "policy": {"name": "none"},
            "tier fast": {"capacity": 0, "bandwidth": "1GB/s"},
            "tier disk": {"bandwidth": "100MB/s", **disk},
        }

    def sheet(self, name, header, rows):
        (self.folder / name).write_bytes(as_csv(rows, header.split(",")))
        return self.folder / name

    def write(self, name="twin.conf"):
        (self.folder / name).write_text(as_config(self.config))
        return self.folder / name

    def run(self, rows, *options):
        """Returns the result, and leaves each request's row in `responses`, in order of time."""
        workload = ["--trace", self.sheet("trace.csv", "time,op,path,size", rows)] if rows else []
        out, _ = sim("-c", self.write(), *workload, "--json", "--responses",
                     self.folder / "responses.csv", *options)
        self.responses = sorted(read_csv(self.folder / "responses.csv"),
                                key=lambda row: (float(row["time"]), row["path"]))
        return json.loads(out)["results"][0]

    def seconds(self, rows, *options):
        self.run(rows, *options)
        return [float(row["seconds"]) for row in self.responses]

    def metrics(self, rows, interval, *options):
        self.config["simulation"]["metrics_interval"] = interval
        self.result = self.run(rows, "--metrics", self.folder / "metrics", *options)
        return [json.loads(line) for line in (self.folder / "metrics").read_text().splitlines()]


def reads(*times, size=100 * MB):
    return [(time, "read", f"f{i}", size) for i, time in enumerate(times)]


def poisson_rows(count, rate, size, seed=1, ops=("read",), files=None):
    """`size` draws a size from a Random."""
    chance, time, rows = random.Random(seed), 0, []
    sizes = [int(size(chance)) for _ in range(files or count)]
    for i in range(count):
        file = chance.randrange(files) if files else i
        rows.append((round(time, 6), chance.choice(ops), f"f{file}", sizes[file]))
        time += chance.expovariate(rate)
    return rows


def calibrate(*arguments, status=0):
    """Returns the JSON, or after a refusal the message."""
    done = run(TIERD, "calibrate", "--json", *arguments)
    assert done.returncode == status, done.stderr
    return done.stderr if status else json.loads(done.stdout)
