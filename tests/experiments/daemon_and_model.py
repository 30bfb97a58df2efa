"""Puts the same loads to a daemon on throttled tiers and to the timed model, and compares them.

    TIERD_BUILD=build tests/python tests/experiments/daemon_and_model.py [replay] [prefetch]

Prints the two tables of the daemon in docs/policies.md. It runs in real time, for ten minutes.
"""
import collections
import contextlib
import itertools
import random
import sys
import tempfile
import time
from pathlib import Path

from harness import BUILD, KB, TIERS, Tierd, eventually, fetch, noise, run
from simulator import as_csv, read_csv, results

WORK = 0.01


@contextlib.contextmanager
def daemon(files, shares, **policy):
    """With {path: size} on the last tier. The faster tiers hold `shares` of those bytes."""
    with tempfile.TemporaryDirectory() as scratch:
        tierd = Tierd(scratch)
        tierd.config["policy"] = policy
        for tier in TIERS:
            tierd.config[f"tier {tier}"]["throttle"] = "yes"
        for tier, share in zip(TIERS, shares):
            tierd.config[f"tier {tier}"]["capacity"] = int(share * sum(files.values()))
        for path, size in files.items():
            file = Path(scratch, "cold", path)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(noise(size))
        Path(scratch, "files.csv").write_bytes(as_csv(files.items(), ("path", "size")))
        tierd.start()
        try:
            eventually(lambda: fetch("GET", f"{tierd.url}/healthz").status == 200, "the scan")
            yield tierd
        finally:
            tierd.stop()


def copied(tierd):
    def moves():
        return fetch("GET", f"{tierd.url}/v1/status").json["moves"]

    eventually(lambda: moves()["pending"] == 0, "the moves")
    return moves()["bytes"]


def model(tierd, rows, *arguments):
    return results("-c", tierd.config_file, "--trace", "-", "--policy",
                   tierd.config["policy"]["name"],
                   f"--set=simulation.contents={tierd.folder}/files.csv", *arguments,
                   stdin=as_csv(rows))[0]


def read_shares(responses):
    tiers = collections.Counter(row["tier"] for row in read_csv(responses) if row["op"] == "read")
    return [tiers[tier] / tiers.total() for tier in TIERS]


def replay(policy, write_share):
    """6,000 requests in a minute, with Zipf popularity, to 1,000 files of 10 to 200 kB."""
    chance = random.Random(1)
    files = {f"d{n % 10}/f{n}": chance.randint(10 * KB, 200 * KB) for n in range(1000)}
    paths = chance.choices(chance.sample(list(files), len(files)),
                           [(rank + 1) ** -0.9 for rank in range(len(files))], k=6000)
    rows = [(turn / 100, "write" if chance.random() < write_share else "read", path, files[path])
            for turn, path in enumerate(paths)]
    with daemon(files, (0.05, 0.25), name=policy) as tierd:
        trace, real, simulated = (tierd.folder / name for name in ("trace", "real", "simulated"))
        trace.write_bytes(as_csv(rows))
        done = run(BUILD / "tierctl", "--url", tierd.url, "replay", trace, "--speed", 1,
                   "--overwrite", "--out", real)
        assert done.returncode == 0, done.stderr
        moved = copied(tierd), model(tierd, rows, "--responses", simulated)["moved_bytes"]
        shares = list(zip(read_shares(real), read_shares(simulated)))
    print(f"| `{policy}` | {write_share:.0%} |", *(f"{a:.1%}, {b:.1%} |" for a, b in shares),
          f"{moved[0] / 1e6:.1f}, {moved[1] / 1e6:.1f} MB |",
          f"{max(abs(a / b - 1) for a, b in (*shares, moved)):.1%} |", flush=True)


def read(url, size, whole):
    headers = {} if whole else {"Range": f"bytes=0-{size - 1}"}
    reply = fetch("GET", url, headers=headers)
    if reply.status == 307:
        reply = fetch("GET", reply.headers["Location"], headers=headers)
    assert len(reply.body) == size


def read_in_turn(files, route, reads, anticipate):
    """The seconds waited and the bytes copied, by the daemon and in the model."""
    with daemon(files, (0.2, 0), name="rl", anticipate=anticipate) as tierd:
        waited = 0
        for path, size in reads:
            began = time.monotonic()
            read(f"{tierd.url}{route}{path}", size, size == files[path])
            waited += time.monotonic() - began
            time.sleep(WORK)
        time.sleep(2)  # the daemon counts reads of a part after a second of quiet
        result = model(tierd, [(turn * WORK, "read", *each) for turn, each in enumerate(reads)],
                       "--set=simulation.closed_loop=yes")
        return (waited, result["response_seconds"]), (copied(tierd), result["moved_bytes"])


def prefetch():
    files = {f"data/part{n}.dat": 100 * KB for n in range(1000)}
    loads = {"In order": list(files.items())[:300],
             "At random": random.Random(1).choices(list(files.items()), k=300),
             "The first 4 kB, in order": [(path, 4 * KB) for path in files][:300]}
    print("| Reads | Through | Wait without prefetch | With | Copied over read, without | With |\n"
          "|---|---|--:|--:|--:|--:|")
    for (name, reads), route in itertools.product(loads.items(), ("/files/", "/dav/")):
        runs = [read_in_turn(files, route, reads, anticipate) for anticipate in ("no", "yes")]
        asked = sum(size for _, size in reads)
        print(f"| {name} | `{route}` |", *(f"{a:.1f}, {b:.1f} s |" for (a, b), _ in runs),
              *(f"{a / asked:.2f}, {b / asked:.2f} |" for _, (a, b) in runs), flush=True)


def main():
    parts = sys.argv[1:] or ["replay", "prefetch"]
    if "replay" in parts:
        print("| Policy | Writes | Reads from `ssd` | `hdd` | `cold` | Copied | Largest difference "
              "|\n|---|--:|--:|--:|--:|--:|--:|")
        for write_share in (0, 0.05):
            for policy in ("rl", "lru"):
                replay(policy, write_share)
        print()
    if "prefetch" in parts:
        prefetch()


if __name__ == "__main__":
    main()
