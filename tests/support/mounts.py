"""A daemon with its tree mounted, and what keeps its files moving meanwhile."""
import collections
import contextlib
import ctypes
import functools
import multiprocessing
import os
import platform
import random
import re
import tempfile
import threading
import time
from pathlib import Path

from harness import BUILD, PATIENCE, TIERS, eventually, need, run, unavailable

LIBC = ctypes.CDLL(None, use_errno=True)
NOREPLACE, EXCHANGE = 1, 2
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 1, 2, 16


@functools.cache
def fuse_trouble():
    """Why no file system can be mounted here, or None."""
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        return "access to /dev/fuse"
    if os.geteuid() != 0:
        return None
    with tempfile.TemporaryDirectory() as folder:
        if run("mount", "-t", "tmpfs", "tmpfs", folder).returncode != 0:
            return "the privilege to mount"
        run("umount", folder)
    return None


def need_fuse():
    need("fusermount3")
    if fuse_trouble():
        unavailable(fuse_trouble())


def helpers_of(tierd):
    """{process id: name} of what has the daemon's config on its command line, but for itself."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            words = (process / "cmdline").read_bytes().split(b"\0")
            if bytes(tierd.config_file) in words and b"serve" not in words:
                found[int(process.name)] = (process / "comm").read_text().strip()
    return found


def is_linux(*version):
    """That version, or a later one."""
    return tuple(int(part) for part in re.findall(r"\d+", platform.release())[:2]) >= version


def remove_mount(tierd):
    """Whatever the last daemon has left, also if that was an earlier release."""
    if tierd.config_file.exists():
        run(BUILD / "tierd", "unmount", "-c", tierd.config_file)
    run("fusermount3", "-quz", tierd.config["server"].get("mount", tierd.folder / "pool"))


@contextlib.contextmanager
def mounting(tierd):
    """Has the daemon mount its tree at the path that this gives. It is not started."""
    need_fuse()
    point = tierd.config["server"]["mount"] = tierd.folder / "pool"
    try:
        yield point
    finally:
        try:
            if tierd.process:
                tierd.stop()
        finally:
            remove_mount(tierd)


def take_over(tierd):
    assert "took over the mount" in tierd.start().log


@contextlib.contextmanager
def opened(path, flags=os.O_RDWR | os.O_CREAT):
    descriptor = os.open(path, flags, 0o644)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def make_roomy(tierd):
    """With this much room on the fastest tier, writers pass through too."""
    for name in TIERS[:2]:
        tierd.config[f"tier {name}"]["capacity"] = "4GB"


def need_passthrough(tierd):
    if not tierd.status()["mount"]["passthrough"]:
        unavailable("FUSE passthrough: root, and Linux 6.9")


def tier_of(path):
    return os.getxattr(path, "user.tierd.tier").decode()


def move(tierd, path, tier):
    """The kernel tells the daemon of a close a moment after the program has gone on."""
    eventually(lambda: tierd.try_move(path, tier), f"{path} to be moved to {tier}")


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def rename(source, target, flags):
    checked(LIBC.renameat2(-100, os.fsencode(source), -100, os.fsencode(target), flags))


def fallocate(descriptor, mode, offset, length):
    checked(LIBC.fallocate64(descriptor, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


@contextlib.contextmanager
def as_user(user, group):
    """For this thread's calls on files."""
    before = LIBC.setfsgid(group), LIBC.setfsuid(user)
    try:
        yield
    finally:
        LIBC.setfsuid(before[1]), LIBC.setfsgid(before[0])


@contextlib.contextmanager
def reachable(folder):
    """A path to the folder that any user can follow, whatever lies above it."""
    descriptor = os.open(folder, os.O_PATH)
    try:
        yield Path(f"/proc/self/fd/{descriptor}")
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def churning(tierd, seed=0):
    """Moves files between the tiers at random. It fails unless some of the moves succeed."""
    chance, stop, failures = random.Random(seed), threading.Event(), []
    before = tierd.status()["moves"]["done"]

    def churn():
        try:
            while not stop.wait(0.01):
                files = tierd.api("/v1/files?limit=1000")["files"]
                for file in chance.sample(files, min(len(files), 4)):
                    tierd.ask_move(file["path"], chance.choice(TIERS))
        except Exception as failure:
            failures.append(failure)

    thread = threading.Thread(target=churn)
    thread.start()
    try:
        yield
        eventually(lambda: failures or tierd.status()["moves"]["done"] > before, "a move")
    finally:
        stop.set()
        thread.join()
    assert failures == []
    tierd.settle()


def restart_under(tierd, loads, count, seed=0, longest=0.15, kill_share=0.75):
    """Ends the daemon and starts it again `count` times: mostly by kill -9, and amid moves.

    Meanwhile each of `loads` runs in a process of its own, and must not fail. It is given a
    function that says whether to go on. Gives the counts of kills, stops and moves.
    """
    chance, processes = random.Random(seed), multiprocessing.get_context("fork")
    done, counts = processes.Event(), collections.Counter()
    users = [processes.Process(target=load, args=[lambda: not done.is_set()]) for load in loads]
    for user in users:
        user.start()
    try:
        for _ in range(count):
            files = tierd.api("/v1/files?limit=1000")["files"]
            for file in chance.sample(files, min(len(files), 4)):
                tierd.ask_move(file["path"], chance.choice(TIERS))
            time.sleep(chance.uniform(0, longest))
            is_kill = chance.random() < kill_share
            counts.update({"kills" if is_kill else "stops": 1,
                           "moves": tierd.status()["moves"]["done"]})
            tierd.kill() if is_kill else tierd.stop()
            assert "took over" in tierd.start().log, tierd.log
            assert all(user.is_alive() for user in users), "a program has failed"
    finally:
        done.set()
        if not tierd.process or tierd.process.poll() is not None:
            remove_mount(tierd)  # or else every program would wait out the grace
        for user in users:
            user.join(PATIENCE)
    assert [user.exitcode for user in users] == [0] * len(users)
    tierd.settle()
    return counts


def check_sound(tierd, *expected):
    """Stops the daemon. Nothing was lost or set aside, and the catalog agrees with the tiers."""
    tierd.await_tasks()
    findings = tierd.status()["findings"]
    # An object's copy to its new key is undone if the file changes meanwhile.
    findings["interrupted"] -= tierd.log.count("undoing an unfinished rename")
    assert {kind for kind, count in findings.items() if count} <= {"new", *expected}, findings
    tierd.stop()
    assert tierd.quarantined() == []
    result = tierd.fsck()
    assert result.returncode == 0, result.stdout + result.stderr
