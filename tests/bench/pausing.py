"""How long a program on the mount waits while the daemon is restarted, or killed and started."""
import multiprocessing
import os
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from bench.figures import Figure, Setup
from bench.growth import time_find
from bench.rig import KIB, new_daemon, plant
from mounts import mounting

IN_KERNEL = 100_000


def longest_call(pool: Path, disturb: Callable[[], object]) -> float:
    """Of a program that makes, writes and removes a file, over and over."""
    processes = multiprocessing.get_context("fork")
    done, longest = processes.Event(), processes.Value("d")

    def work() -> None:
        while not done.is_set():
            began = time.monotonic()
            (pool / "saved").write_bytes(b"bytes")
            (pool / "saved").unlink()
            longest.value = max(longest.value, time.monotonic() - began)

    program = processes.Process(target=work)
    program.start()
    time.sleep(0.5)
    disturb()
    time.sleep(0.5)
    done.set()
    program.join()
    if program.exitcode:
        raise RuntimeError("the program on the mount has failed")
    return float(longest.value)


def pause(daemon: Any, pool: Path, end: Callable[[], object]) -> float:
    while any(tier["scanning"] for tier in daemon.status()["tiers"]):
        time.sleep(0.1)
    return longest_call(pool, lambda: (end(), daemon.start()))


def pauses(setup: Setup) -> Iterator[Figure]:
    for name, count in [("few", setup.scaled(100_000)), ("many", setup.scaled(1_000_000))]:
        daemon = new_daemon(setup.folder / name)
        daemon.config["server"]["mount_grace"] = "5min"
        plant(daemon.root("ssd"), range(count), 4 * KIB, hollow=True)
        with mounting(daemon) as pool:
            daemon.start()
            folders = sorted(os.listdir(pool))[:IN_KERNEL // 1000]
            subprocess.run(["find", *folders, "-printf", "%s"], cwd=pool, check=True,
                           stdout=subprocess.DEVNULL)
            stopped, killed, theirs = setup.in_turns(lambda: pause(daemon, pool, daemon.stop),
                                                     lambda: pause(daemon, pool, daemon.kill),
                                                     lambda: time_find(daemon))
        for end, seconds in [("a restart", stopped), ("kill -9", killed)]:
            yield Figure(f"The pause at {end} with {count:,} files", seconds, theirs, "s",
                         "find -printf", lower_is_better=True)
