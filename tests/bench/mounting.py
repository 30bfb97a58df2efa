"""The mount, beside the disk itself, mergerfs and rclone mount."""
import contextlib
import functools
import itertools
import json
import os
import random
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from bench.figures import Figure, Setup
from bench.moving import rclone_environment
from bench.rig import (KIB, MIB, PER_FOLDER, new_daemon, numbered, on_disks, on_image, plant,
                       running, timed)
from harness import eventually
from mounts import mounting
from s3_support import Bucket, Proxy

MERGERFS_CACHES = ("cache.files=auto-full,cache.writeback=true,cache.readdir=true,"
                   "cache.symlinks=true,cache.attr=300,cache.entry=300,cache.negative_entry=300,"
                   "cache.statfs=300,category.create=ff,use_ino")
BUCKET_SECONDS = 0.03


@contextlib.contextmanager
def mounted(daemon: Any) -> Iterator[Path]:
    daemon.config["server"]["mount_grace"] = "2min"
    with mounting(daemon) as point, running(daemon):
        yield point


@contextlib.contextmanager
def peer_mount(point: Path, *command: Any, **options: Any) -> Iterator[Path]:
    point.mkdir(exist_ok=True)
    with subprocess.Popen([*command, point], **options) as process:
        try:
            eventually(point.is_mount, command[0])
            yield point
        finally:
            process.terminate()


def mergerfs(folder: Path) -> contextlib.AbstractContextManager[Path]:
    """Over the same three folders as a daemon's, which it makes."""
    branches = ":".join(map(str, new_daemon(folder).roots().values()))
    return peer_mount(folder / "pool", "mergerfs", "-f", "-o", MERGERFS_CACHES + ",minfreespace=1M",
                      branches)


def fio(folder: Path, pattern: str, block: str, size: int) -> float:
    """MB/s in the page cache. Only a sequential write makes the file anew."""
    if pattern == "write":
        (folder / "large").unlink(missing_ok=True)
    limits = [] if pattern == "write" else ["--time_based", "--runtime=250ms"]
    report = json.loads(subprocess.check_output(
        ["fio", "--name=large", "--filename=large", f"--rw={pattern}", f"--bs={block}",
         f"--size={size}", "--invalidate=0", "--fallocate=none", "--output-format=json", *limits],
        cwd=folder))
    return float(report["jobs"][0][pattern.removeprefix("rand")]["bw_bytes"]) / 1e6


def large_files(setup: Setup) -> Iterator[Figure]:
    size, native = setup.scaled(256) * MIB, new_daemon(setup.folder / "native").root("ssd")
    daemon, serving = new_daemon(setup.folder / "ours"), new_daemon(setup.folder / "served")
    serving.config["server"]["passthrough"] = "no"
    with mounted(daemon) as ours, mounted(serving) as served, \
            mergerfs(setup.folder / "theirs") as theirs:
        passes = daemon.status()["mount"]["passthrough"]
        for work, pattern, block in [("Sequential writes", "write", "1M"),
                                     ("Sequential reads", "read", "1M"),
                                     ("Random 4 KiB reads", "randread", "4k"),
                                     ("Random 4 KiB writes", "randwrite", "4k")]:
            rates = setup.in_turns(*(functools.partial(fio, folder, pattern, block, size)
                                     for folder in [ours, served, native, theirs]), brief=True)
            if passes:
                yield Figure(f"{work}, passed through", rates[0], rates[2], "MB/s", "native", 0.8)
                yield Figure("", rates[0], rates[3], "MB/s", "mergerfs")
            yield Figure(f"{work}, served", rates[1], rates[3], "MB/s", "mergerfs")


def create_all(root: Path, count: int) -> None:
    data = os.urandom(4 * KIB)
    for number in range(count):
        path = f"{root}/{numbered(number)}"
        if number % PER_FOLDER == 0:
            os.makedirs(os.path.dirname(path))
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        os.write(descriptor, data)
        os.close(descriptor)


def read_each(root: Path, numbers: Any) -> None:
    for number in numbers:
        descriptor = os.open(f"{root}/{numbered(number)}", os.O_RDONLY)
        assert len(os.read(descriptor, 8 * KIB)) == 4 * KIB
        os.close(descriptor)


def stat_all(root: Path) -> None:
    subprocess.run(["find", root, "-printf", "%s"], stdout=subprocess.DEVNULL, check=True)


def seconds_a_file(work: Callable[[Path], None], root: Path, count: int) -> Callable[[], float]:
    """Each call works on the next of the folders in `root`."""
    turns = itertools.count()
    return lambda: timed(lambda: work(root / f"turn-{next(turns)}")) / count


def small_files(setup: Setup) -> Iterator[Figure]:
    """The trees are mounted again before they are first statted, and before they are first read."""
    count, folder = setup.scaled(1000), setup.folder / "trees"
    create = functools.partial(create_all, count=count)
    read = functools.partial(read_each, numbers=range(count))

    def rate(seconds: Callable[[], float]) -> Callable[[], float]:
        return lambda: 1 / seconds()

    def compare(*works: tuple[str, Callable[[Path], None]]) -> Iterator[Figure]:
        with mounted(new_daemon(folder / "ours")) as pool, mergerfs(folder / "theirs") as peer:
            roots = [pool, peer, new_daemon(folder / "native").root("ssd")]
            for name, work in works:
                ours, theirs, native = setup.in_turns(
                    *(rate(seconds_a_file(work, root, count)) for root in roots), brief=True)
                yield Figure(f"{name} files of 4 KiB", ours, theirs, "/s", "mergerfs", 1)
                yield Figure("", ours, native, "/s", "native")
        os.sync()

    folder.mkdir()
    with on_image(folder, "16G") if setup.images else contextlib.nullcontext():
        yield from compare(("Creating", create))
        yield from compare(("Statting", stat_all), ("Statting again", stat_all))
        yield from compare(("Reading", read), ("Reading again", read))


def full_ssd(setup: Setup) -> Iterator[Figure]:
    """The usual state of a pool: the SSD is full of files that have been copied down."""
    count = setup.scaled(5000)

    def turn(is_full: bool) -> float:
        daemon = new_daemon(setup.folder / "turn")
        daemon.config["policy"]["write_back_after"] = "1s"
        daemon.config["tier hdd"].update(latency="8ms", bandwidth="150MB/s")
        daemon.config["tier ssd"].update(latency="0.1ms", bandwidth="2GB/s",
                                         capacity=(2 if is_full else 4) * count * 4 * KIB)
        with on_disks(setup, daemon), mounted(daemon) as pool:
            create_all(pool / "old", 2 * count)
            eventually(lambda: daemon.status()["tiers"][1]["files"]
                       + daemon.status()["tiers"][1]["copies"] >= 2 * count, "the copies")
            seconds = timed(lambda: create_all(pool / "new", count))
        shutil.rmtree(daemon.folder)
        return count / seconds

    full, roomy = setup.in_turns(lambda: turn(True), lambda: turn(False))
    yield Figure("Creating files of 4 KiB with the SSD full", full, roomy, "/s", "with room")


def cold_folder(setup: Setup) -> Iterator[Figure]:
    """Each turn has a new daemon, which has learned nothing, or an rclone with an empty cache."""
    count, size, turns = setup.scaled(200), 256 * KIB, itertools.count()
    bucket = Bucket(setup.folder)
    for number in range(count):
        bucket.put(numbered(number), os.urandom(size))

    def delayed(request: Any) -> Any:
        time.sleep(BUCKET_SECONDS)
        return request.forward()

    def read(root: Path) -> float:
        def work() -> None:
            for file in sorted((root / numbered(0)).parent.iterdir()):
                assert len(file.read_bytes()) == size
        return count / timed(work)

    def ours() -> float:
        daemon = new_daemon(setup.folder / str(next(turns)))
        daemon.config["tier cold"] = bucket.settings(endpoint=proxy.url)
        with mounted(daemon) as root:
            rate = read(root)
        for key in set(bucket.keys()) - set(bucket.files()):  # the next daemon finds it unused
            bucket.delete(key)
        shutil.rmtree(daemon.folder)
        return rate

    def theirs() -> float:
        with peer_mount(setup.folder / "rclone", "rclone", "mount", "--quiet", "--vfs-cache-mode",
                        "full", "--use-server-modtime", "--cache-dir",
                        setup.folder / str(next(turns)), f"s3:{bucket.name}/{bucket.prefix}",
                        env=rclone_environment(bucket, proxy.url)) as root:
            return read(root)

    with Proxy() as proxy:
        proxy.inject(delayed, times=None)
        with_tierd, with_rclone = setup.in_turns(ours, theirs)
    yield Figure(f"A cold folder, {count} files of 256 KiB, 30 ms away", with_tierd, with_rclone,
                 "/s", "rclone mount", 3)


def growth(setup: Setup) -> Iterator[Figure]:
    few, many = setup.scaled(100_000), setup.scaled(1_000_000)
    sample = min(setup.scaled(1000), few // (5 * setup.turns))
    small, large = (new_daemon(setup.folder / name) for name in ["few", "many"])
    plant(small.root("ssd"), range(few), 4 * KIB, hollow=True)
    plant(large.root("ssd"), range(many), 4 * KIB, hollow=True)

    def reading(root: Path, count: int) -> Callable[[], float]:
        """Of files that the kernel has not met yet."""
        unread = iter(random.sample(range(count), few))
        return lambda: timed(lambda: read_each(root, itertools.islice(unread, sample))) / sample

    def creating(root: Path, _: int) -> Callable[[], float]:
        return seconds_a_file(functools.partial(create_all, count=sample), root, sample)

    def micros(seconds: Callable[[], float]) -> Callable[[], float]:
        return lambda: 1e6 * seconds()

    with mounted(small) as with_few, mounted(large) as with_many:
        for name, work in [("Reading", reading), ("Creating", creating)]:
            among_many, among_few = setup.in_turns(micros(work(with_many, many)),
                                                   micros(work(with_few, few)), brief=True)
            yield Figure(f"{name} through the mount among {many:,} files", among_many, among_few,
                         "us", f"among {few:,}", 1.5, lower_is_better=True)
