"""Real programs, all at once, see no error and no wrong byte while the daemon is killed under them.

The full proof is TIERD_RESTARTS=1000 TIERD_KILL_SHARE=1, with which every end is a kill -9.
TIERD_SEED sets the seed, and pytest's -s shows how much each program did.
"""
import contextlib
import functools
import http.client
import itertools
import os
import random
import re
import shutil
import sqlite3

import pytest

from calls import change_bytes, compare_calls, survey
from harness import KB, PATIENCE, free_port_pair, need, need_root, noise
from leaks import check_nothing_is_held
from mounts import check_sound, reachable, restart_under
from programs import samba, shell

RESTARTS = int(os.environ.get("TIERD_RESTARTS", 30))
KILL_SHARE = float(os.environ.get("TIERD_KILL_SHARE", 0.75))
SEED = int(os.environ.get("TIERD_SEED", 0))
# A kill cuts uploads and moves short, and a move or a copy gives way to a program that changes its
# file. The tiers here are folders of one drive.
HARMLESS = (" interrupted: | rather than move to | gets no copy on "
            "| cannot get their copies for now| are on one drive ")


# Each of these programs yields after every round of its work, and checks that round itself.

def use_git(folder):
    """git passes over some errors with a warning, so it must also say nothing."""
    def git(script):
        assert shell(f"exec 2>&1; {script}", folder, GIT_CONFIG_GLOBAL="/dev/null",
                     GIT_AUTHOR_NAME="test", GIT_COMMITTER_NAME="test", EMAIL="a@localhost") == ""

    while True:
        folder.mkdir()
        git("git init -q -b main")
        for number in range(1, 13):
            (folder / f"file{number % 3}").write_bytes(noise(20 * KB, number))
            git(f"git add .; git commit -qm {number}")
            if number % 3 == 0:
                git(f"""git gc -q --prune=now; git fsck --strict; rm file*; git reset -q --hard
                        git status --porcelain; test $(git rev-list --count HEAD) = {number}""")
                assert (folder / "file0").read_bytes() == noise(20 * KB, number)
            yield
        shutil.rmtree(folder)


def use_sqlite(path, journal_mode):
    """One connection stays open throughout. With so small a cache it reads the file each time."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        assert database.execute(f"PRAGMA journal_mode = {journal_mode}").fetchone() == (
            journal_mode,)
        database.executescript("""PRAGMA cache_size = 2; PRAGMA wal_autocheckpoint = 50;
                                  CREATE TABLE rows (number INTEGER PRIMARY KEY, data)""")
        for number in itertools.count():
            with database:
                database.execute("INSERT INTO rows VALUES (?, ?)", [number, noise(9000, number)])
                database.execute("DELETE FROM rows WHERE number = ?", [number - 20])
            database.execute("DELETE FROM rows")
            database.rollback()
            assert database.execute("SELECT * FROM rows").fetchall() == [
                (kept, noise(9000, kept)) for kept in range(max(0, number - 19), number + 1)]
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            yield


def use_samba(client, home):
    """It also gets the file of the round before, which may have moved since."""
    for number in itertools.count():
        (home / "local").write_bytes(noise(700 * KB, number))
        result = client("daemon", f"put local new; rename new {number}; get {number} back" + (
            f"; get {number - 1} before; del {number - 1}" if number else ""))
        assert result.returncode == 0 and "NT_STATUS" not in result.stdout + result.stderr, result
        assert (home / "back").read_bytes() == noise(700 * KB, number)
        assert not number or (home / "before").read_bytes() == noise(700 * KB, number - 1)
        yield


def is_acknowledged(tierd, path, data):
    """Unlike the mount, a connection ends with the daemon."""
    try:
        reply = tierd.try_put(path, data)
    except (ConnectionError, http.client.HTTPException):
        return False
    assert reply.status in (201, 204, 503), reply
    return reply.status != 503


def upload(tierd, pool):
    """An upload that was cut off has happened wholly or not at all."""
    allowed = {}
    for number in itertools.count():
        path, data = f"uploads/{number % 3}", noise(50 * KB + number % 7, number)
        if is_acknowledged(tierd, path, data):
            allowed[path] = [data]
        elif path in allowed:
            allowed[path].append(data)
        if path in allowed:
            assert (pool / path).read_bytes() in allowed[path]
        yield


def make_calls(plain, folder):
    chance = random.Random(SEED)
    with reachable(plain) as theirs, reachable(folder) as ours:
        while True:
            compare_calls(chance, theirs, ours, 300)
            yield


def write_at_random(plain, folder):
    """A file that is open for writing does not move, so they take turns."""
    chance, models = random.Random(SEED), {name: bytearray() for name in "abc"}
    for name, model in itertools.cycle(models.items()):
        (folder / name).touch()
        with open(folder / name, "r+b", buffering=0) as file:
            assert file.readall() == model
            for _ in range(20):
                change_bytes(chance, file.fileno(), model)
        (plain / name).write_bytes(model)
        yield


def keep_running(name, program, goes_on):
    """Its last round begins after the last restart."""
    with contextlib.closing(program):
        rounds = sum(1 for _ in itertools.takewhile(lambda _: goes_on(), program))
        next(program)
    print(f"{name}: {rounds + 2} rounds")


def run_programs(tierd, pool, plain):
    with samba(home := tierd.folder / "samba", pool / "share") as client:
        programs = {
            "git": use_git(pool / "git"),
            "SQLite with a journal": use_sqlite(pool / "journal.db", "delete"),
            "SQLite in WAL mode": use_sqlite(pool / "wal.db", "wal"),
            "Samba": use_samba(client, home),
            "uploads": upload(tierd, pool),
            "calls": make_calls(plain / "calls", pool / "calls"),
            "writes": write_at_random(plain / "writes", pool / "writes"),
        }
        loads = [functools.partial(keep_running, *pair) for pair in programs.items()]
        return restart_under(tierd, loads, RESTARTS, SEED, longest=0.3, kill_share=KILL_SHARE)


def complaints(tierd):
    """Of all the daemons. Each counts only its own findings, so the last one's say little."""
    return [line for line in tierd.log_file.read_text().splitlines()
            if re.match(r"\S+ \S+ \w+: ", line) and not re.search(HARMLESS, line)]


@pytest.mark.parametrize("either_way, copies", [("passthrough", 1), ("served", 1),
                                                ("passthrough", 2)], indirect=["either_way"])
def test_programs_amid_restarts(tierd, pool, either_way, copies):
    need_root(), need("git", "smbd", "smbclient")
    tierd.config["server"].update(mount_grace=f"{PATIENCE}s",
                                  listen=f"127.0.0.1:{free_port_pair()}")
    if copies > 1:
        tierd.add_volume("hdd")
        tierd.config["policy"].update(copies=copies, copy_within="50ms")
    tierd.start()
    plain = tierd.folder / "plain"
    for root, name in itertools.product([plain, pool], ["calls", "writes", "share"]):
        (root / name).mkdir(parents=True), (root / name).chmod(0o777)

    counts = run_programs(tierd, pool, plain)
    print(dict(counts))
    assert counts["kills"] and counts["moves"]
    for name in ["calls", "writes"]:
        assert survey(pool / name) == survey(plain / name)
    assert tierd.served() == {path: holds for path, (*_, holds) in survey(pool).items()
                              if isinstance(holds, bytes)}
    tierd.await_safety(), tierd.rescan(), tierd.scrub()
    check_nothing_is_held(tierd)
    check_sound(tierd, "interrupted")
    assert complaints(tierd) == []
