"""kill -9 always ends the daemon, and another can always start.

Programs and HTTP clients change the same names meanwhile. The kernel is then told to forget names
and pages that a program's call has locked, and such a notice waits where no signal can reach it.
"""
import contextlib
import http.client
import multiprocessing
import os
import random
import signal
import subprocess
import time

import pytest

from dav_support import Dav
from harness import KB, PATIENCE, eventually, free_port_pair, need_root
from mounts import LIBC, helpers_of

KILLS = int(os.environ.get("TIERD_KILLS", 8))
NAMES = [f"{folder}/{name}" for folder in "xy" for name in "abc"]
MNT_FORCE = 1


def read_anew(path):
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.read()


def program(tierd, pool, chance):
    path, other = (pool / name for name in chance.sample(NAMES, 2))
    chance.choice([lambda: path.write_bytes(bytes(200 * KB)), lambda: read_anew(path),
                   lambda: path.rename(other), path.unlink, lambda: os.listdir(path.parent)])()


def client(tierd, pool, chance):
    path, other = chance.sample(NAMES, 2)
    chance.choice([lambda: tierd.try_put(path, bytes(200 * KB)), lambda: tierd.delete(path),
                   lambda: Dav(tierd).move(path, other)])()


@contextlib.contextmanager
def busy(tierd, pool):
    """Gives a function that waits until each user has made a few more calls that succeed."""
    processes = multiprocessing.get_context("fork")
    users = [program] * 3 + [client] * 2
    counts = processes.RawArray("q", len(users))

    def work(number):
        chance = random.Random(number)
        while True:
            try:
                users[number](tierd, pool, chance)
                counts[number] += 1
            except (OSError, http.client.HTTPException):
                time.sleep(0.02)

    def await_progress():
        before = list(counts)
        eventually(lambda: all(now > then + 5 for now, then in zip(counts, before)), "every user")

    workers = [processes.Process(target=work, args=[number]) for number in range(len(users))]
    for worker in workers:
        worker.start()
    try:
        yield await_progress
    except BaseException:
        LIBC.umount2(bytes(pool), MNT_FORCE)  # or else what is stuck would outlive the test
        raise
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join(PATIENCE)
    assert [worker.exitcode for worker in workers] == [-signal.SIGKILL] * len(workers)


def kill(tierd, others):
    """All are stopped first, so that none has time to tidy up after another."""
    process, tierd.process = tierd.process, None
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for pid in (*others, process.pid):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
    try:
        assert process.wait(PATIENCE) == -signal.SIGKILL
    except subprocess.TimeoutExpired:
        pytest.fail("the daemon has outlived kill -9")


@pytest.mark.parametrize("victims", ["the daemon", "its helpers too"])
@pytest.mark.parametrize("grace", [0, PATIENCE], ids=["no grace", "grace"])
def test_it_dies_and_starts_again(tierd, pool, grace, victims):
    need_root()
    tierd.config["server"].update(mount_grace=f"{grace}s", listen=f"127.0.0.1:{free_port_pair()}")
    tierd.start()
    (pool / "x").mkdir(), (pool / "y").mkdir()
    with busy(tierd, pool) as await_progress:
        for _ in range(KILLS):
            await_progress()
            helpers = helpers_of(tierd)
            kill(tierd, helpers if victims == "its helpers too" else [])
            took_over = "took over" in tierd.start().log
            assert took_over == (grace > 0 and victims == "the daemon"), tierd.log
            if not took_over:
                eventually(lambda: not helpers.keys() & helpers_of(tierd), "the old helpers to end")
        await_progress()
    eventually(lambda: tierd.served() == {name: (pool / name).read_bytes() for name in NAMES
                                          if (pool / name).exists()}, "both ways in to agree")
