"""Clients' requests: reads, redirects and writes."""
import functools
import itertools
import os
import socket
import subprocess
import tempfile
import time
from typing import Any, Callable, Iterator
from urllib.parse import urlsplit

from bench.figures import Figure, Setup
from bench.rig import (CORES, KIB, MIB, any_of, new_daemon, nginx, numbered, on_disks, plant,
                       running, wrk)

SECONDS = 1
SENDFILE = "sendfile on; tcp_nopush on;"  # as Debian ships it
OPEN_FILES = "open_file_cache max=1000;"


def signed_url(daemon: Any, path: str) -> str:
    return str(daemon.api(f"/v1/locate/{path}")["url"])


def spread_reads(setup: Setup, name: str, count: int, size: int,
                 target: float) -> Iterator[Figure]:
    """Each read is checked and learned from. Without the memory cache, each is opened too."""
    def rate(url: str, folder: str, query: str = "") -> Callable[[], float]:
        return lambda: wrk(setup.folder, url, SECONDS, script=any_of(count, folder, query)).rate

    daemon = new_daemon(setup.folder / str(size), one_core=True)
    daemon.config["server"]["scrub_bandwidth"] = "10GB/s"
    plant(daemon.root("ssd"), range(count), size)
    with running(daemon), nginx(setup.folder, f"root {daemon.root('ssd')};" + SENDFILE) as peer:
        daemon.scrub()  # gives each file its checksum, and leaves it out of the kernel's cache
        for number in range(count):
            (daemon.root("ssd") / numbered(number)).read_bytes()
        dav, direct, theirs = setup.in_turns(
            rate(daemon.url, "/dav"), rate(daemon.url, "/files", "?redirect=no"), rate(peer, ""),
            brief=True)
        daemon.config["server"]["memory_cache"] = "0"
        daemon.restart()
        uncached, again = setup.in_turns(rate(daemon.url, "/dav"), rate(peer, ""), brief=True)
    yield Figure(f"{name} reads over {count:,} files, by /dav/", dav, theirs, "/s", "nginx", target)
    yield Figure("  by /files/ with redirect=no", direct, theirs, "/s", "nginx")
    yield Figure("  by /dav/ with no memory_cache", uncached, again, "/s", "nginx")


def reads(setup: Setup) -> Iterator[Figure]:
    yield from spread_reads(setup, "4 KiB", setup.scaled(20_000), 4 * KIB, 1)
    yield from spread_reads(setup, "1 MiB", setup.scaled(400), MIB, 0.95)


def busy_file(setup: Setup) -> Iterator[Figure]:
    def rate(url: str) -> float:
        return wrk(setup.folder, url, SECONDS).rate

    daemon, forgetful = (new_daemon(setup.folder / name, one_core=True) for name in "ab")
    forgetful.config["server"]["memory_cache"] = "0"
    with running(daemon), running(forgetful):
        root = f"root {daemon.root('ssd')};"
        for name, size, target in [("4 KiB", 4 * KIB, 1.1), ("1 MiB", MIB, 0.9)]:
            for each in daemon, forgetful:
                each.put(str(size), os.urandom(size))  # written through tierd, so it has a checksum
            with (nginx(setup.folder, root + SENDFILE) as plain,
                  nginx(setup.folder, root + OPEN_FILES + SENDFILE) as cached,
                  nginx(setup.folder, root + OPEN_FILES) as copying):
                urls = [signed_url(daemon, str(size)), signed_url(forgetful, str(size)),
                        *(f"{peer}/{size}" for peer in [plain, cached, copying])]
                ours, uncached, shipped, *tuned = setup.in_turns(
                    *(functools.partial(rate, url) for url in urls), brief=True)
            yield Figure(f"{name} file by signed URL", ours, shipped, "/s", "nginx", target)
            yield Figure("", ours, max(tuned), "/s", "nginx with open_file_cache")
            yield Figure("  with no memory_cache", uncached, shipped, "/s", "nginx")


def threads(setup: Setup) -> Iterator[Figure]:
    """wrk takes half of the cores, so it needs four to show a gain."""
    def rate(daemon: Any) -> float:
        return wrk(setup.folder, signed_url(daemon, "file"), SECONDS, max(32, len(CORES)),
                   core=None, threads=max(1, len(CORES) // 2)).rate

    every, one = (new_daemon(setup.folder / name) for name in "ab")
    every.config["server"].update(threads="0", memory_cache="0")
    one.config["server"].update(threads="1", memory_cache="0")
    with running(every), running(one):
        for daemon in every, one:
            daemon.put("file", os.urandom(MIB))
        ours, theirs = setup.in_turns(lambda: rate(every), lambda: rate(one), brief=True)
    yield Figure("1 MiB file, with a thread for each core", ours, theirs, "/s", "one thread")


def redirects(setup: Setup) -> Iterator[Figure]:
    count = setup.scaled(100_000)
    daemon = new_daemon(setup.folder, one_core=True)
    plant(daemon.root("ssd"), range(count), 4 * KIB, hollow=True)
    sent = []

    def rate(url: str) -> float:
        load = wrk(setup.folder, url, SECONDS, script=any_of(count))
        sent.append(load.requests * (url == daemon.url))
        return load.rate

    with running(daemon), nginx(setup.folder, "return 307 http://localhost/file;") as peer:
        ours, theirs = setup.in_turns(lambda: rate(daemon.url), lambda: rate(peer), brief=True)
        learned = daemon.status()["accesses"]
    yield Figure(f"Redirect over {count:,} paths", ours, theirs, "/s", "nginx's return 307", 1)
    yield Figure("  of which the agents learned from", min(100 * learned / sum(sent), 100), None,
                 "%")


def puts(setup: Setup) -> Iterator[Figure]:
    turns, data = itertools.count(), os.urandom(4 * KIB)

    def loop() -> float:
        home = setup.folder / f"loop-{next(turns)}"
        home.mkdir()
        folder, start, done = os.open(home, os.O_RDONLY), time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < SECONDS:
            file = os.open("new", os.O_WRONLY | os.O_CREAT, dir_fd=folder)
            os.write(file, data)
            os.fsync(file)
            os.close(file)
            os.rename("new", str(done), src_dir_fd=folder, dst_dir_fd=folder)
            os.fsync(folder)
            done += 1
        os.close(folder)
        return done / elapsed

    def clients() -> float:
        return wrk(setup.folder, daemon.url, SECONDS, core=None, script=f"""
            local body, sent = string.rep("x", {len(data)}), 0
            function request()
              sent = sent + 1
              return wrk.format("PUT", "/files/{next(turns)}/" .. sent, nil, body)
            end""").rate

    with running(new_daemon(setup.folder)) as daemon:
        ours, theirs = setup.in_turns(clients, loop, brief=True)
    yield Figure("Durable 4 KiB PUTs from 32 clients", ours, theirs, "/s",
                 "write, fsync, rename, fsync", 2)


def stall(setup: Setup) -> Iterator[Figure]:
    """A light load, since on a saturated machine the figure would be the scheduler's."""
    daemon = new_daemon(setup.folder)
    with on_disks(setup, daemon, "6G"):
        yield from stall_of(setup, daemon)


def stall_of(setup: Setup, daemon: Any) -> Iterator[Figure]:
    daemon.config["tier cold"].update(throttle="yes", latency="1h", bandwidth="1MB/s")
    daemon.config["policy"]["write_back_after"] = 0  # such a copy to the stalled tier never ends
    daemon.config["tier hdd"]["keep_copies"] = "no"  # so that each move copies its bytes
    daemon.config["rule stalled"] = {"match": "stalled", "keep_on": "cold"}
    daemon.config["rule hot"] = {"match": "hot", "keep_on": "ssd"}
    daemon.plant("cold", "stalled", b"never arrives")
    small = setup.scaled(40_000)
    plant(daemon.root("ssd"), range(small), 4 * KIB)
    plant(daemon.root("ssd"), range(small, small + setup.scaled(8)), 128 * MIB)

    def p99() -> float:
        return wrk(setup.folder, signed_url(daemon, "hot"), setup.scaled(5), connections=4,
                   core=None, script="function delay() return 1 end").p99

    def p99_in_trouble() -> float:
        tier = "hdd" if daemon.tier_of(numbered(0)) == "ssd" else "ssd"
        for folder in {numbered(number).split("/")[0] for number in range(small + 1)}:
            assert daemon.post("pin", path=folder, tier=tier).status < 300
        before = daemon.status()["moves"]["done"]
        result = p99()
        moves = daemon.status()["moves"]
        busy.append((moves["done"] - before, moves["pending"]))
        daemon.settle()
        return result

    def p99_beside_rsync() -> float:
        """What the small files cost on this machine when another program copies them."""
        source = daemon.root(daemon.tier_of(numbered(0)))
        with subprocess.Popen(["rsync", "-a", "--fsync", f"{source}/",
                               tempfile.mkdtemp(dir=daemon.folder / "state")],
                              stderr=subprocess.DEVNULL) as rsync:
            result = p99()
            rsync.terminate()
        return result

    busy: list[tuple[int, int]] = []
    with running(daemon):
        daemon.put("hot", os.urandom(4 * KIB))
        [idle] = setup.in_turns(p99)
        url = urlsplit(signed_url(daemon, "stalled"))
        waiting = [socket.create_connection((url.hostname, url.port)) for _ in range(100)]
        for client in waiting:
            client.sendall(f"GET {url.path}?{url.query} HTTP/1.0\r\n\r\n".encode())
        [stalled] = setup.in_turns(p99)
        troubled, beside_rsync = setup.in_turns(p99_in_trouble, p99_beside_rsync)
        for client in waiting:
            client.close()
    yield Figure("p99 of reads while a tier stalls", stalled, idle, "us", "idle")
    yield Figure("  and files move", troubled, idle, "us", "idle", 2, lower_is_better=True)
    yield Figure("  or rsync copies the small ones", beside_rsync, idle, "us", "idle")
    yield Figure("  moves done meanwhile, at least", min(done for done, _ in busy), None, "")
    yield Figure("  and still waiting, at least", min(left for _, left in busy), None, "")
