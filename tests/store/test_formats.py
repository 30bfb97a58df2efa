"""Every release's stored data must open in every later one.

Each tests/fixtures/format-N.tar.gz is a state directory and three tiers, as the release that
introduced format N left them when it was killed. It never changes. After a format change, run this
file with tests/python to add the next one.
"""
import contextlib
import hmac
import os
import shutil
import sqlite3
import struct
import sys
import tarfile
import tempfile
import time

import pytest

from dav_support import Dav
from faults import Faults
from harness import SOURCE, Tierd, eventually, flip_bit, noise, run

FIXTURES = SOURCE / "tests/fixtures"
FILES = {"hot": "ssd", "folder/pinned": "hdd", "odd \udcff\n name": "cold", "spare": "ssd",
         "half moved": "ssd"}
TOKEN = "urn:uuid:5d1f2a9c-3b7e-4c60-9a18-7e2f4b6d8c01"


def contents(path):
    return noise(500, path.encode(errors="replace"))


def make_fixture(number):
    with tempfile.TemporaryDirectory() as folder:
        tierd = Tierd(folder)
        tierd.tier_defaults = {}
        faults = Faults(tierd)
        tierd.config["policy"]["name"] = "rl"
        for tier in ["ssd", "cold"]:
            tierd.plant(tier, "spare", contents("spare"))
        os.link(tierd.plant("hdd", "linked", contents("linked")), tierd.root("hdd") / "also linked")
        (tierd.root("hdd") / "symlink").symlink_to("linked")
        tierd.start().post("pause")
        tierd.move("linked", "ssd")
        for path, tier in FILES.items():
            if path != "spare":
                tierd.put(path, contents(path)), tierd.move(path, tier)
        tierd.post("pin", path="folder", tier="hdd")
        Dav(tierd).mkcol("empty"), Dav(tierd).set_note("empty", "of a folder")
        Dav(tierd).set_note("hot", "of a file")
        tierd.put("damaged", b"damaged"), flip_bit(tierd.root("ssd") / "damaged"), tierd.scrub()
        for _ in range(100):
            tierd.get("hot")
        tierd.config["rule twice"] = {"match": "edited", "copies": 2}
        tierd.restart()
        tierd.put("edited", b"earlier"), tierd.move("edited", "hdd"), tierd.put("edited", b"later")
        faults.crash("move.published", lambda: tierd.try_move("half moved", "cold"))
        with tarfile.open(FIXTURES / f"format-{number}.tar.gz", "x:gz") as archive:
            for name in ["state", *tierd.roots()]:
                for file in [tierd.folder / name, *sorted((tierd.folder / name).rglob("*"))]:
                    if file.name == "reserve":  # which is only disk space
                        continue
                    entry = archive.gettarinfo(file, file.relative_to(folder))
                    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
                    entry.pax_headers = {"TIERD.mtime_ns": str(file.lstat().st_mtime_ns)}
                    archive.addfile(entry, file.open("rb") if entry.isreg() else None)


def unpack(fixture, folder):
    """By hand, because tarfile rounds times, and a changed time means a changed file."""
    with tarfile.open(fixture) as archive:
        for entry in archive:
            path, mtime = folder / entry.name, int(entry.pax_headers["TIERD.mtime_ns"])
            if entry.isdir():
                path.mkdir(exist_ok=True)
            elif entry.islnk():
                os.link(folder / entry.linkname, path)
            elif entry.issym():
                path.symlink_to(entry.linkname)
                os.utime(path, ns=(mtime, mtime), follow_symlinks=False)
            else:
                path.write_bytes(archive.extractfile(entry).read())
                os.utime(path, ns=(mtime, mtime))


def open_catalog(tierd):
    return contextlib.closing(sqlite3.connect(tierd.folder / "state/catalog.db"))


def format_of(tierd):
    with open_catalog(tierd) as catalog:
        return catalog.execute("PRAGMA user_version").fetchone()[0]


def restore(tierd, number):
    """Unpacks a fixture, and adds what would have expired in it. Returns a signed URL's target."""
    for folder in [tierd.folder / "state", *tierd.roots().values()]:
        shutil.rmtree(folder, ignore_errors=True)
    unpack(FIXTURES / f"format-{number}.tar.gz", tierd.folder)
    tierd.config["policy"]["name"] = "rl"
    tierd.config["rule twice"] = {"match": "edited", "copies": 2}
    expires = int(time.time()) + 3600
    with open_catalog(tierd) as catalog, catalog:
        [key] = catalog.execute("SELECT value FROM state WHERE key = 'url_key'").fetchone()
        if number >= 2:
            catalog.execute(f"INSERT INTO {'claims' if number == 2 else 'dav_locks'} VALUES "
                            "(?, ?, 0, 0, '', ?)", (TOKEN, b"spare", expires))
        if number == 2:  # its fixture has none of these
            (tierd.root("ssd") / "empty").mkdir()
            catalog.execute("INSERT INTO folders VALUES (?, 1, 1, 0)", [b"empty/"])
            for path, note in [(b"empty", "of a folder"), (b"hot", "of a file")]:
                catalog.execute("INSERT INTO properties VALUES (?, 'urn:test', 'note', ?)",
                                (path, f'<note xmlns="urn:test">{note}</note>'))
    signature = hmac.digest(key, struct.pack("<Q", expires) + b"hot", "sha256")[:16].hex()
    return f"/data/hot?expires={expires}&signature={signature}"


def check_whole(tierd, number, signed):
    status, dav = tierd.status(), Dav(tierd)
    assert status["moves"]["paused"] and "afresh" not in tierd.log
    assert {kind for kind, count in status["findings"].items() if count} == {"interrupted"}
    assert tierd.explain("hot")["demand"] > 2 * tierd.explain("folder/pinned")["demand"] > 0
    assert tierd.explain("folder/pinned")["held_by"] == "pin"
    assert tierd.copies("spare").keys() == {"ssd", "cold"} and tierd.stat("damaged")["damaged"]
    for path, tier in FILES.items():
        assert (tierd.tier_of(path), tierd.get(path)) == (tier, contents(path))
        assert tierd.stat(path)["checksum"]
    assert tierd.request("GET", signed).body == contents("hot")
    if number >= 2:
        assert (dav.note("empty"), dav.note("hot")) == ("of a folder", "of a file")
        assert dav("PUT", "spare", b"new").status == 423
        assert dav("PUT", "spare", b"new", If=f"(<{TOKEN}>)").status == 204
        assert tierd.copies("spare") == {"ssd": b"new"}
    if number >= 3:
        assert (tierd.stat("also linked")["links"], tierd.places("linked")) == (2, ["ssd", "hdd"])
        assert tierd.try_put("symlink", b"new").status == 409
    if number >= 4:
        assert tierd.get("edited") == b"later" and tierd.copies("edited")["hdd"] == b"earlier"
    eventually(lambda: list(tierd.copies("half moved")) == ["ssd"])
    tierd.move("hot", "cold")


@pytest.mark.parametrize("number", range(1, len(list(FIXTURES.glob("format-*.tar.gz"))) + 1))
def test_a_released_format_opens_whole(tierd, number):
    signed = restore(tierd, number)
    check_whole(tierd.start(), number, signed)


@pytest.mark.parametrize("number", [2, 3, 4])
def test_an_older_catalog_gets_the_disks_birth_times(tierd, number):
    restore(tierd, number), tierd.start(), tierd.stop()
    with open_catalog(tierd) as catalog:
        births = dict(catalog.execute("SELECT name, btime FROM dentries JOIN inodes ON id = inode"))
    assert all(births.values())
    for name, path in [(b"hot", "ssd/hot"), (b"pinned", "hdd/folder/pinned")]:
        on_disk = int(run("stat", "-c", "%.9W", tierd.folder / path).stdout.replace(".", ""))
        assert births[name] == (on_disk or (tierd.folder / path).stat().st_mtime_ns)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_migration_that_is_killed_at_any_statement_changes_nothing(tierd, number):
    def dump():
        with open_catalog(tierd) as catalog:
            return list(catalog.iterdump())

    faults = Faults(tierd)
    restore(tierd, number), tierd.start(), tierd.kill()
    statements, signed = faults.count("schema.changed"), restore(tierd, number)
    before = dump()
    for nth in range(1, statements + 1):
        faults.crash("schema.changed", tierd.spawn, nth)
        assert (format_of(tierd), dump()) == (number, before)
    assert statements > 5
    check_whole(tierd.start(), number, signed)


def test_the_fixtures_reach_the_current_format(tierd):
    tierd.start(), tierd.stop()
    assert (FIXTURES / f"format-{format_of(tierd)}.tar.gz").exists()


if __name__ == "__main__":
    make_fixture(int(sys.argv[1]))
