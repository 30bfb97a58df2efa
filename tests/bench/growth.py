"""A million real files: adopting them, starting again, and what each then costs."""
import shutil
import subprocess
from typing import Any, Callable, Iterator

from bench.figures import Figure, Setup
from bench.rig import (KIB, any_of, new_daemon, numbered, plant, resident_bytes, running, timed,
                       wrk)


def forget(daemon: Any) -> None:
    for folder in [daemon.folder / "state", *(root / ".tierd" for root in daemon.roots().values())]:
        shutil.rmtree(folder, ignore_errors=True)


def time_start(daemon: Any, ready: Callable[[Any], object]) -> float:
    seconds = timed(lambda: ready(daemon.start()))
    daemon.stop()
    return seconds


def first_read(daemon: Any) -> None:
    daemon.get(numbered(0))


def first_write(daemon: Any) -> None:
    """It waits for the agents."""
    daemon.put("written", b"bytes")


def time_find(daemon: Any) -> float:
    return timed(lambda: subprocess.run(["find", daemon.root("ssd"), "-printf", "%s"],
                                        stdout=subprocess.DEVNULL, check=True))


def adoption(setup: Setup, daemon: Any, count: int) -> Figure:
    def adopt() -> float:
        forget(daemon)
        return time_start(daemon, first_read)

    ours, theirs = setup.in_turns(adopt, lambda: time_find(daemon))
    return Figure(f"Adopting {count:,} files", ours, theirs, "s", "find -printf", 3,
                  lower_is_better=True)


def use_every_file(setup: Setup, daemon: Any, count: int) -> None:
    """Until there have been three requests a file, which reaches 95% of them."""
    while daemon.status()["accesses"] < 3 * count:
        wrk(setup.folder, daemon.url, 1, script=any_of(count))


def real_files(setup: Setup) -> Iterator[Figure]:
    def cost(daemon: Any, count: int) -> float:
        return 1e6 / wrk(setup.folder, daemon.url, 1, script=any_of(count)).rate

    few, many = setup.scaled(100_000), setup.scaled(1_000_000)
    small, large = (new_daemon(setup.folder / name, one_core=True) for name in ["few", "many"])
    plant(small.root("ssd"), range(few), 4 * KIB, hollow=True)
    plant(large.root("ssd"), range(many), 4 * KIB, hollow=True)
    one_core, large.launch = large.launch, {}
    yield adoption(setup, large, many)

    large.launch = one_core
    with running(small), running(large):
        use_every_file(setup, small, few)
        use_every_file(setup, large, many)
        with_many, with_few = setup.in_turns(lambda: cost(large, many), lambda: cost(small, few),
                                             brief=True)
        memory = resident_bytes(large.process.pid) - resident_bytes(small.process.pid)
    yield Figure(f"A redirect among {many:,} files", with_many, with_few, "us", f"among {few:,}",
                 1.5, lower_is_better=True)
    name = len(numbered(0).rpartition("/")[2])
    yield Figure("Resident memory a further file, less its name", memory / (many - few) - name,
                 None, "bytes", target=250, lower_is_better=True)

    large.launch = {}
    read, write, theirs = setup.in_turns(lambda: time_start(large, first_read),
                                         lambda: time_start(large, first_write),
                                         lambda: time_find(large))
    yield Figure(f"Serving again with {many:,} files in use", read, theirs, "s", "find -printf",
                 0.25, lower_is_better=True)
    yield Figure("  and taking a write", write, theirs, "s", "find -printf")
