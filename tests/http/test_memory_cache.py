"""Reads that need no disk: from the kernel's cache, and from tierd's own copies of busy files."""
import os
import subprocess
from pathlib import Path

import pytest

from harness import KB, MB, eventually, fetch, flip_bit, noise
from test_security import certify

SMALL, LARGE = 5 * KB, 3 * MB


@pytest.fixture
def cached(tierd, mount):
    """Its fastest tier is ext4, whatever the tests' own folder is on."""
    image = tierd.folder / "ssd.img"
    subprocess.run(["mkfs.ext4", "-q", image, "128M"], check=True, stdout=subprocess.DEVNULL)
    mount(tierd.root("ssd"), "-o", "loop,relatime", image)
    tierd.config["tier ssd"]["capacity"] = "90MB"
    return tierd


def cache_figure(tierd, name):
    metrics = tierd.request("GET", "/metrics").body.decode()
    return next(float(line.split()[1]) for line in metrics.splitlines()
                if line.startswith(f"tierd_memory_cache_{name} "))


def make_busy(tierd, path, data):
    """Reads it until a read comes from the cache. Returns its URL."""
    url = tierd.api(f"/v1/locate/{path}")["url"]
    before = cache_figure(tierd, "hits_total")

    def is_kept():
        for _ in range(10):
            assert fetch("GET", url, context=tierd.tls).body == data
        return cache_figure(tierd, "hits_total") > before

    eventually(is_kept, "the file to be kept in memory")
    return url


@pytest.mark.parametrize("size, tls", [(SMALL, False), (LARGE, False), (LARGE, True)])
def test_a_busy_file_is_served_from_memory_like_any_other(cached, size, tls):
    cached.tls = certify(cached, "server") if tls else None
    data = noise(size)
    etag = cached.start().put("a", data).headers["ETag"]
    make_busy(cached, "a", data)
    assert cache_figure(cached, "bytes") >= size
    for first, last in [(0, 0), (1000, size - 1), (size // 3, size - 1000)]:
        assert cached.try_get("a", {"Range": f"bytes={first}-{last}"}).body == data[first:last + 1]
    assert cached.try_get("a", {"If-None-Match": etag}).status == 304
    assert cached.request("GET", "/dav/a").body == data
    cached.put("a", data[::-1])
    assert cached.get("a") == data[::-1]
    cached.delete("a")
    assert cached.try_get("a").status == 404


@pytest.mark.parametrize("size", [SMALL, LARGE])
def test_invariant_3_a_copy_in_memory_hides_no_change_on_the_tier(cached, size):
    data, root = noise(size), cached.root("ssd")
    cached.start()
    for path in ["written", "removed", "folder/renamed", "flipped"]:
        cached.put(path, data)

    url = make_busy(cached, "written", data)
    (root / "written").write_bytes(data[::-1])
    assert fetch("GET", url).body == data[::-1]

    url = make_busy(cached, "removed", data)
    (root / "removed").unlink()
    assert fetch("GET", url).status == 404

    url = make_busy(cached, "folder/renamed", data)
    (root / "folder").rename(root / "elsewhere")
    assert fetch("GET", url).status == 404

    url = make_busy(cached, "flipped", data)
    flip_bit(root / "flipped")
    assert subprocess.run(["curl", "-sf", "--noproxy", "*", "-o", os.devnull, url]).returncode != 0
    eventually(lambda: cached.request("GET", "/files/flipped").status == 500, "the damage to show")


def test_the_cache_stays_within_its_size_and_can_be_turned_off(cached):
    cached.config["server"]["memory_cache"] = "4MB"
    files = {f"{number}": noise(400 * KB, number) for number in range(14)}
    for path, data in files.items():
        cached.plant("ssd", path, data)
    cached.start()

    def read_all():
        for path, data in files.items():
            assert all(cached.get(path) == data for _ in range(10))
        assert cache_figure(cached, "bytes") <= 4 * MB
        return cache_figure(cached, "bytes")

    eventually(lambda: read_all() == 4 * MB, "the cache to fill")
    read_all()
    cached.config["server"]["memory_cache"] = 0
    cached.restart()
    assert read_all() == cache_figure(cached, "hits_total") == 0


def test_many_small_files_are_kept_and_a_new_file_does_not_get_an_old_ones_copy(cached):
    files = {f"{number}": noise(SMALL, number) for number in range(50)}
    for path, data in files.items():
        cached.plant("ssd", path, data)
    cached.start()
    eventually(lambda: cached.served() == files and cache_figure(cached, "bytes") == 50 * SMALL)
    for path, data in files.items():  # each takes the inode that was freed last
        cached.delete(path), cached.put(f"new {path}", data[::-1])
        assert cached.get(f"new {path}") == data[::-1]


def test_a_file_that_is_only_partly_in_the_kernels_cache_arrives_whole(cached):
    data = noise(9 * MB)
    cached.start().put("a", data)
    for start, length in [(0, 0), (0, 4096), (2 << 20, 2 << 20), (8 << 20, 0)]:
        assert cached.get("a") == data
        with open(cached.root("ssd") / "a") as file:
            os.posix_fadvise(file.fileno(), start, length, os.POSIX_FADV_DONTNEED)
        assert cached.get("a") == data


def test_a_read_still_updates_the_atime(cached):
    file = cached.plant("ssd", "a", b"bytes")
    os.utime(file, ns=(0, file.stat().st_mtime_ns))
    assert cached.start().get("a") == b"bytes" and file.stat().st_atime > 0


def test_an_idle_daemon_sends_a_tiers_disk_nothing(cached):
    def requests():
        device = cached.root("ssd").stat().st_dev
        counts = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text()
        return counts.split()[0], counts.split()[4]

    subprocess.run(["mount", "-o", "remount,noinit_itable", cached.root("ssd")], check=True)
    cached.config["policy"]["name"] = "rl"
    cached.plant("ssd", "folder/a", b"bytes")
    cached.start().get("folder/a")
    for _ in range(2):
        subprocess.run(["sync", "--file-system", cached.root("ssd")], check=True)
    before, rounds = requests(), cached.status()["rounds"]
    eventually(lambda: cached.listing() and cached.status()["rounds"] > rounds + 50)
    assert requests() == before
    cached.put("b", b"bytes")
    assert requests() != before
