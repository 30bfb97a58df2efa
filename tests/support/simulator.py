"""Runs tierd sim for the tests, and makes traces for it."""
import csv
import io
import json
import os
import pathlib
import random
import subprocess

SOURCE = pathlib.Path(__file__).resolve().parents[2]
TIERD = pathlib.Path(os.environ.get("TIERD_BUILD", SOURCE / "build")) / "tierd"
POLICIES = ["rl", "rl-ft", "rl-dt", "rl-st", "rule1", "rule2", "rule3", "lru", "lfu", "gdsf",
            "s3fifo", "popularity", "none", "clairvoyant"]
SPEEDS = {"ssd": (1e-4, 2e9), "hdd": (8e-3, 1.5e8), "object": (5e-2, 8e7)}


def seconds(tier, size):
    """What a request takes on a reference tier."""
    return SPEEDS[tier][0] + size / SPEEDS[tier][1]


def sim(*arguments, stdin=b"", status=0):
    """Returns standard output as bytes, and standard error as text."""
    done = subprocess.run([TIERD, "sim", *map(str, arguments)], input=stdin, capture_output=True,
                          timeout=300)
    messages = done.stderr.decode(errors="replace")
    assert done.returncode == status, messages
    return done.stdout, messages


def results(*arguments, stdin=b""):
    return json.loads(sim("--json", *arguments, stdin=stdin)[0])["results"]


def as_csv(rows, header=("time", "op", "path", "size"), **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([header, *rows])
    return text.getvalue().encode(errors="surrogateescape")


def read_csv(path):
    with open(path, newline="", errors="surrogateescape") as rows:
        return list(csv.DictReader(rows))


def skewed_rows(count=3000, files=200, gap=1, ops=("read",), seed=1):
    """(time, op, path, size), with a few files asked for far more than the rest."""
    chance = random.Random(seed)
    sizes = [int(10 ** chance.uniform(2, 6)) for _ in range(files)]
    picks = chance.choices(range(files), [1 / (rank + 1) for rank in range(files)], k=count)
    return [(i * gap, chance.choice(ops), f"d{file % 4}/f{file}", sizes[file])
            for i, file in enumerate(picks)]


def as_config(sections):
    """From {title: {key: value}}."""
    return "".join(f"[{title}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
                   for title, keys in sections.items())
