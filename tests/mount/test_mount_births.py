"""Birth times: those that the disks first showed, whatever happens to the files afterwards."""
import contextlib
import os
import sqlite3
import time

import pytest

from harness import run, unavailable
from mounts import is_linux, move

TICK = 0.03  # files' times follow a coarse clock
FOUND = ["", "music", "music/song", "music/link"]


def births(root, *names):
    """{name: seconds with all nine decimals}, past what the kernel has cached."""
    shown = run("stat", "--cached=never", "-c", "%.9W", *(root / name for name in names))
    assert shown.returncode == 0, shown.stderr
    return dict(zip(names, shown.stdout.split()))


@pytest.fixture
def found(tierd, pool):
    """The birth times of what the fastest disk has before the first start."""
    if not is_linux(6, 6):
        unavailable("Linux 6.6")
    tierd.plant("ssd", "music/song", b"song", mtime=1e9)
    (tierd.root("ssd") / "music/link").symlink_to("song")
    on_disk = births(tierd.root("ssd"), *FOUND)
    if not all(map(float, on_disk.values())):
        unavailable("a file system with birth times")
    time.sleep(TICK)
    return on_disk


def test_what_is_made_or_found_later_has_its_disks_birth_time(tierd, pool, found):
    tierd.start()
    (pool / "folder").mkdir(), (pool / "file").write_bytes(b"x"), os.mkfifo(pool / "fifo")
    tierd.put("implied/upload", b"x"), tierd.plant("ssd", "later/file", b"x", mtime=1e9)
    tierd.rescan()
    names = ["folder", "file", "fifo", "implied", "implied/upload", "later", "later/file"]
    assert births(pool, *names) == births(tierd.root("ssd"), *names)


def test_nothing_changes_a_birth_time(tierd, bucket, pool, found):
    tierd.keep_no_spares(), tierd.start()
    song = pool / "music/song"
    for step in [
        lambda: None,
        lambda: move(tierd, "music/song", "hdd"),
        lambda: move(tierd, "music/song", "cold"),
        lambda: os.truncate(song, 2),
        lambda: (song.rename(pool / "away"), (pool / "away").rename(song)),
        lambda: song.write_bytes(b"written"),
        lambda: tierd.put("music/song", b"uploaded"),
        tierd.rescan,
        tierd.restart,
        lambda: (tierd.kill(), tierd.start()),
    ]:
        step()
        assert births(pool, *FOUND) == found


def test_an_object_is_born_at_its_mtime(tierd, bucket, pool, found):
    bucket.put("object", b"x"), tierd.start()
    first = births(pool, "object")
    assert first["object"].replace(".", "") == str((pool / "object").stat().st_mtime_ns)
    move(tierd, "object", "ssd"), tierd.rescan()
    assert births(pool, "object") == first


def test_a_scan_dates_what_an_older_catalog_has(tierd, pool, found):
    tierd.start(), tierd.stop()
    with contextlib.closing(sqlite3.connect(tierd.folder / "state/catalog.db")) as catalog, catalog:
        catalog.execute("UPDATE inodes SET btime = 0")
    (tierd.folder / "state/index.cache").unlink(missing_ok=True)
    tierd.start()
    assert births(pool, *FOUND) == found
    move(tierd, "music/song", "hdd"), tierd.kill(), tierd.start()
    assert births(pool, *FOUND) == found


def test_a_rebuild_takes_birth_times_from_the_saved_catalog(tierd, pool, found):
    tierd.keep_no_spares(), tierd.start(), move(tierd, "music/song", "hdd"), tierd.stop()
    tierd.rebuild()
    assert births(pool, *FOUND) == found


def test_statx_agrees_with_stat(tierd, pool, found):
    def shown(name, more):
        fields = "%f %h %u %g %s %b %o %i %t %T %.9X %.9Y %.9Z"
        return run("stat", "--cached=never", "-c", f"{fields}|{more}", pool / name).stdout

    tierd.start()
    os.utime(pool / "music/song", ns=(-5, 7))
    for name in FOUND:
        assert shown(name, "%W").split("|")[0] == shown(name, "").split("|")[0] != ""
