"""Files on their way between tiers. tierd's time runs from the order until the sources are gone."""
import contextlib
import functools
import itertools
import os
import shutil
import subprocess
import time
from typing import Any, Callable, Iterator

from bench.figures import Figure, Median, Setup
from bench.rig import KIB, MIB, new_daemon, on_disks, plant, running, timed
from dav_support import Dav
from s3_support import Bucket


def await_moves(daemon: Any, is_done: Callable[[dict[str, Any]], bool]) -> None:
    """`is_done` is given the tiers' figures, by name."""
    while True:
        status = daemon.status()
        assert not status["moves"]["failed"], daemon.log
        if not status["moves"]["pending"] and is_done({t["name"]: t for t in status["tiers"]}):
            return
        time.sleep(0.02)


def move_all(daemon: Any, tier: str, count: int) -> float:
    def move() -> None:
        assert daemon.post("pin", path="", tier=tier).status < 300
        await_moves(daemon, lambda tiers: tiers[tier]["files"] == count)

    return timed(move)


def drain(daemon: Any) -> float:
    def move() -> None:
        assert daemon.post("drain", tier="ssd").status == 202
        await_moves(daemon, lambda tiers: not tiers["ssd"]["files"] + tiers["ssd"]["copies"])

    with running(daemon):
        return timed(move)


def copy_sync_remove(daemon: Any) -> float:
    def work() -> None:
        folders = list(daemon.root("ssd").glob("folder-*"))
        subprocess.run(["cp", "-a", "--reflink=never", *folders, daemon.root("hdd")], check=True)
        subprocess.run(["sync", "--file-system", daemon.root("hdd")], check=True)
        subprocess.run(["rm", "-r", *folders], check=True)

    return timed(work)


def rsync(daemon: Any) -> float:
    return timed(lambda: subprocess.run(["rsync", "-a", "--fsync", "--remove-source-files",
                                         f"{daemon.root('ssd')}/", daemon.root("hdd")], check=True))


def compare(setup: Setup, count: int, size: int, amount: float,
            *rivals: Callable[[Any], float]) -> list[float]:
    """`amount` over each rival's seconds. Each starts from fresh files that are in the cache."""
    def turn(work: Callable[[Any], float]) -> float:
        daemon = new_daemon(setup.folder / "turn")
        with contextlib.ExitStack() as stack:
            stack.callback(shutil.rmtree, daemon.folder)
            stack.enter_context(on_disks(setup, daemon))
            plant(daemon.root("ssd"), range(count), size)
            return amount / work(daemon)

    return setup.in_turns(*(functools.partial(turn, rival) for rival in rivals))


def large_files(setup: Setup) -> Iterator[Figure]:
    count, size = setup.scaled(4), 256 * MIB
    ours, theirs = compare(setup, count, size, count * size / 1e6, drain, copy_sync_remove)
    yield Figure(f"Draining {count} files of 256 MiB", ours, theirs, "MB/s", "cp, sync, rm", 0.85)


def small_files(setup: Setup) -> Iterator[Figure]:
    count = setup.scaled(10_000)
    ours, synced, copied = compare(setup, count, 4 * KIB, count, drain, rsync, copy_sync_remove)
    yield Figure(f"Draining {count:,} files of 4 KiB", ours, synced, "/s", "rsync --fsync", 2)
    yield Figure("The same", ours, copied, "/s", "cp, sync, rm")


def rename(setup: Setup) -> Iterator[Figure]:
    """A third of the files is on each of two disks, and a third in a bucket."""
    daemon, third = new_daemon(setup.folder), setup.scaled(4_000)
    daemon.use_bucket(Bucket(daemon.folder))
    plant(daemon.root("ssd") / "0", range(third), KIB)
    names = itertools.pairwise(map(str, itertools.count()))

    def turn() -> float:
        return 1e3 * timed(lambda: statuses.append(Dav(daemon).move(*next(names))))

    statuses: list[int] = []
    with running(daemon):
        move_all(daemon, "cold", third)
        daemon.post("pause"), daemon.post("unpin", path="")
        plant(daemon.root("ssd") / "0", range(third, 2 * third), KIB)
        plant(daemon.root("hdd") / "0", range(2 * third, 3 * third), KIB)
        daemon.rescan()
        [taken] = setup.in_turns(turn)
    assert set(statuses) == {201}
    yield Figure(f"Renaming a folder of {3 * third:,} files", taken, None, "ms", target=500,
                 lower_is_better=True)


def rclone_environment(bucket: Any, endpoint: str) -> dict[str, str]:
    settings = {"TYPE": "s3", "PROVIDER": "Ceph", "ENDPOINT": endpoint,
                "ACCESS_KEY_ID": bucket.gateway.access_key,
                "SECRET_ACCESS_KEY": bucket.gateway.secret_key}
    return {"PATH": os.environ["PATH"], "RCLONE_CONFIG": "/dev/null",
            **{f"RCLONE_CONFIG_S3_{key}": value for key, value in settings.items()}}


def rclone(bucket: Any, source: object, target: object) -> float:
    environment = rclone_environment(bucket, bucket.gateway.endpoint)
    return timed(lambda: subprocess.run(["rclone", "copy", str(source), str(target)],
                                        env=environment, check=True))


def round_trips(setup: Setup, count: int, size: int) -> list[float]:
    """MB/s for tierd's upload and download, and then for rclone's."""
    turns, downloads = itertools.count(), ([], [])

    def turn(peer: bool) -> float:
        daemon = new_daemon(setup.folder / f"{size}-{next(turns)}")
        store = Bucket(daemon.folder)
        daemon.use_bucket(store)
        plant(daemon.root("ssd"), range(count), size)
        if peer:
            upload = rclone(store, daemon.root("ssd"), f"s3:{store.name}/{store.prefix}")
            download = rclone(store, f"s3:{store.name}/{store.prefix}", daemon.root("hdd"))
        else:
            with running(daemon):
                upload, download = move_all(daemon, "cold", count), move_all(daemon, "hdd", count)
        downloads[peer].append(count * size / 1e6 / download)
        for key in store.keys():
            store.delete(key)
        shutil.rmtree(daemon.folder)
        return count * size / 1e6 / upload

    ours, theirs = setup.in_turns(lambda: turn(False), lambda: turn(True))
    return [ours, Median(downloads[0]), theirs, Median(downloads[1])]


def bucket(setup: Setup) -> Iterator[Figure]:
    for count, size, name in [(setup.scaled(4), 64 * MIB, "64 MiB"),
                              (setup.scaled(500), 64 * KIB, "64 KiB")]:
        up, down, their_up, their_down = round_trips(setup, count, size)
        yield Figure(f"To S3, {count} files of {name}", up, their_up, "MB/s", "rclone", 1)
        yield Figure(f"From S3, {count} files of {name}", down, their_down, "MB/s", "rclone", 1)
