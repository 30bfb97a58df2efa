"""Watch mode: other programs at work on the tiers, directly and through a mergerfs pool."""
import ctypes
import errno
import mmap
import os
import platform
import random
import shutil
import struct
import subprocess
import time
import zlib
from pathlib import Path

import pytest

from dav_support import Dav, accesses, pins, read_tree, repeating, shuffler
from faults import Faults
from harness import MB, eventually, flip_bit, frozen, need_root, noise, run, unavailable
from s3_support import Bucket
from test_attributes import unprivileged  # noqa: F401

WATCHED = ["ssd", "hdd"]


def watch(tierd, **settings):
    for tier in WATCHED:
        tierd.config[f"tier {tier}"].update(watch="yes", **settings)
    return tierd


def await_files(tierd, expected):
    """{path: (tier, size)}"""
    eventually(lambda: {file["path"]: (file["tier"], file["size"])
                        for file in tierd.listing()} == expected, f"the files {expected}")


def catch_up(tierd, tier="ssd"):
    """Returns once the events so far have been taken in."""
    for size in (1, 2):
        tierd.plant(tier, "sentinel", bytes(size))
        eventually(lambda: tierd.request("GET", "/v1/stat/sentinel").json.get("size") == size)
    (tierd.root(tier) / "sentinel").unlink()
    eventually(lambda: tierd.request("GET", "/v1/stat/sentinel").status == 404)


@pytest.fixture
def pool(tierd):
    need_root()
    if not shutil.which("mergerfs"):
        unavailable("mergerfs")
    point = tierd.folder / "pool"
    point.mkdir()
    branches = ":".join(str(tierd.root(tier)) for tier in WATCHED)
    subprocess.run(["mergerfs", "-o", "category.create=ff,minfreespace=1M,cache.files=off,"
                    "ignorepponrename=true,inodecalc=path-hash", branches, point], check=True)
    watch(tierd)
    yield point
    run("umount", "--lazy", point)


def check_changes_are_followed(tierd):
    root = tierd.root("hdd")
    tierd.plant("hdd", "a/b/file", b"1"), tierd.plant("ssd", "other", b"1")
    await_files(tierd, {"a/b/file": ("hdd", 1), "other": ("ssd", 1)})
    (root / "a").rename(root / "c")
    with open(root / "c/b/file", "ab") as file:
        file.write(b"2")
    (tierd.root("ssd") / "other").unlink(), (root / "empty").mkdir()
    await_files(tierd, {"c/b/file": ("hdd", 2)})
    eventually(lambda: Dav(tierd).members() == ["c/", "empty/"])
    (root / "c").rename(tierd.folder / "outside"), (root / "empty").rmdir()
    await_files(tierd, {})
    eventually(lambda: Dav(tierd).members() == [])
    (tierd.folder / "outside").rename(root / "back")
    await_files(tierd, {"back/b/file": ("hdd", 2)})
    os.truncate(root / "back/b/file", 7)
    await_files(tierd, {"back/b/file": ("hdd", 7)})


@pytest.mark.parametrize("method", ["fanotify", "inotify", "scans"])
def test_changes_are_followed(tierd, method):
    watch(tierd, watch_method=method, watch_interval="0.1s").start()
    assert method.rstrip("s") in tierd.log
    assert [tier["watched_by"] for tier in tierd.status()["tiers"]] == [method, method, None]
    assert ("reads are not seen" in tierd.ctl("status").stdout) == (method != "fanotify")
    check_changes_are_followed(tierd)


def test_without_the_privilege_it_still_watches(unprivileged):  # noqa: F811
    tierd = watch(unprivileged).start()
    by_fanotify = "watching by unprivileged fanotify" in tierd.log
    assert ("cannot watch by fanotify" in tierd.log) != by_fanotify
    assert tierd.tier("ssd")["watched_by"] == ("fanotify" if by_fanotify else "inotify")
    check_changes_are_followed(tierd)
    assert not tierd.try_move("back/b/file", "ssd")
    tierd.put("own", b"x"), tierd.move("own", "hdd"), catch_up(tierd)
    before = accesses(tierd)
    tierd.scrub(), (tierd.root("hdd") / "own").read_bytes(), catch_up(tierd)
    assert accesses(tierd) - before == 2 + by_fanotify


def forbid_fanotify():
    """As systemd does: a filter that answers EPERM to fanotify_init, and allows the rest."""
    number = 300 if platform.machine() == "x86_64" else 262
    rules = [(0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, 0x50000 | errno.EPERM),
             (6, 0, 0, 0x7fff0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
    program = struct.pack("HP", len(rules), ctypes.addressof(code))
    libc, no_new_privileges, set_seccomp = ctypes.CDLL(None), 38, 22
    assert libc.prctl(no_new_privileges, 1, 0, 0, 0) == libc.prctl(set_seccomp, 2, program) == 0


def test_a_fall_back_from_fanotify_names_its_cause_and_its_cost(tierd):
    tierd.launch = {"preexec_fn": forbid_fanotify}
    log = watch(tierd).start().log
    assert "SystemCallFilter=fanotify_init" in log and "CAP_SYS_ADMIN" not in log
    assert "falling back on inotify, so reads by other programs are not seen" in log
    assert "ssd is watched by inotify and not by fanotify" in tierd.ctl("status").stdout


def test_others_reads_count_once_each_and_tierds_own_do_not(tierd):
    file = tierd.plant("hdd", "folder/file", noise(3 * MB))
    watch(tierd).start()
    tierd.move("folder/file", "ssd"), tierd.scrub(), tierd.rescan(), catch_up(tierd)
    assert accesses(tierd) == 2  # the sentinel's writes
    file = tierd.root("ssd") / "folder/file"  # in a folder that tierd has made
    with open(file, "rb", buffering=0) as stream:
        while stream.read(4096):
            pass
    file.stat(), open(file).close(), catch_up(tierd)
    assert accesses(tierd) == 5
    assert not any(count for kind, count in tierd.status()["findings"].items() if kind != "new")


def test_the_agents_promote_what_is_read_through_the_pool(tierd, pool):
    tierd.config["policy"]["name"] = "rl"
    for number in range(20):
        tierd.plant("hdd", f"films/{number}", noise(MB, number))
    tierd.start()
    eventually(lambda: (pool / "films/7").read_bytes() == noise(MB, 7)
               and tierd.tier_of("films/7") == "ssd", "the promotion")
    assert tierd.tier("cold")["files"] == 0


@pytest.mark.parametrize("method", ["fanotify", "inotify"])
def test_a_rename_keeps_history_pins_and_properties(tierd, pool, method):
    tierd.config["policy"]["name"] = "rl"
    tierd.plant("hdd", "a/hot", b"1"), tierd.plant("hdd", "a/cool", b"1")
    tierd.plant("ssd", "a/x", b"1")
    dav = Dav(watch(tierd, watch_method=method).start())
    tierd.post("pause"), tierd.post("pin", path="a", tier="hdd"), dav.set_note("a/hot", "kept")
    for _ in range(50):
        tierd.get("a/hot")
    with frozen(tierd):  # so that it hears of each name only when that is gone again
        (pool / "a").rename(pool / "b"), (pool / "b/hot").rename(pool / "b/warm")
        (pool / "b").rename(pool / "c")
    await_files(tierd, {"c/warm": ("hdd", 1), "c/cool": ("hdd", 1), "c/x": ("ssd", 1)})
    assert tierd.explain("c/warm")["demand"] > 2 * tierd.explain("c/cool")["demand"]
    assert dav.note("c/warm") == "kept"
    eventually(lambda: pins(tierd) == {"c": "hdd"} and dav.members() == ["c/"])


def test_a_delete_deletes_and_no_kept_copy_brings_it_back(tierd):
    bucket = Bucket(tierd.folder)
    tierd.use_bucket(bucket, presign="no")
    bucket.put("seen", b"seen"), bucket.put("unseen", b"unseen")
    watch(tierd).start()
    for path in ["seen", "unseen"]:
        tierd.move(path, "ssd")
        assert tierd.stat(path)["other_tiers"] == ["cold"]
    (tierd.root("ssd") / "seen").unlink()
    eventually(lambda: "seen" not in bucket.keys())
    tierd.stop(), (tierd.root("ssd") / "unseen").unlink(), tierd.start()
    assert tierd.listing() == []
    # Absence proves nothing, so its last copy is only set aside.
    assert [bucket.get(key) for key in bucket.keys() if "quarantine" in key] == [b"unseen"]


def test_a_file_that_is_moved_by_hand_is_not_lost(tierd):
    old = tierd.plant("ssd", "file", noise(MB))
    watch(tierd).start()
    with open(tierd.root("hdd") / "file", "wb") as new:
        new.write(noise(MB)[:1000]), new.flush(), catch_up(tierd, "hdd")
        new.write(noise(MB)[1000:])
    eventually(lambda: tierd.stat("file")["other_tiers"] == ["hdd"])
    old.unlink()
    await_files(tierd, {"file": ("hdd", MB)})
    assert tierd.get("file") == noise(MB) and tierd.quarantined() == []


@pytest.mark.parametrize("method", ["fanotify", "inotify"])
def test_an_overflow_rescans(tierd, method):
    watch(tierd, watch_method=method).start()
    room = int(Path(f"/proc/sys/fs/{method}/max_queued_events").read_text())
    if room > 100_000:
        pytest.skip("the kernel's queue is too long to fill")
    with frozen(tierd):
        for number in range(room + 1):
            (link := tierd.root("ssd") / str(number)).symlink_to("nowhere"), link.unlink()
        tierd.plant("ssd", "late/file", b"1")
    await_files(tierd, {"late/file": ("ssd", 1)})
    assert "more changes than the queue holds" in tierd.log
    tierd.plant("ssd", "late/file", b"12")
    await_files(tierd, {"late/file": ("ssd", 2)})


def test_a_tier_that_returns_is_watched_again(tierd):
    watch(tierd).start()
    tierd.root("hdd").rename(tierd.folder / "away"), tierd.await_state("hdd", "offline")
    shutil.copytree(tierd.folder / "away", tierd.folder / "other disk")
    (tierd.folder / "other disk").rename(tierd.root("hdd")), tierd.await_state("hdd", "online")
    catch_up(tierd, "hdd"), catch_up(tierd, "hdd")


def test_only_a_rule_lets_a_file_leave_the_watched_tiers(tierd):
    tierd.config["rule may"] = {"match": "*.may", "may_leave_watched": "yes"}
    tierd.config["rule must"] = {"match": "*.must", "keep_on": "cold"}
    for path in ["stays", "pinned", "a.may", "a.must"]:
        tierd.plant("hdd", path, b"x")
    watch(tierd).start()
    assert "may_leave_watched" in tierd.ask_move("stays", "cold").json["message"]
    assert tierd.explain("stays")["held_by"] == "watch"
    tierd.post("pin", path="pinned", tier="cold"), tierd.move("a.may", "cold")
    assert tierd.try_put("stays", noise(101 * MB)).status == 507
    tierd.post("drain", tier="ssd"), tierd.post("drain", tier="hdd")
    eventually(lambda: tierd.tier_of("a.must") == "cold"
               and tierd.explain("stays")["held_by"] != "watch")
    assert tierd.tier_of("stays") == tierd.tier_of("pinned") == "hdd"


def test_a_file_open_for_writing_stays_and_an_open_reader_reads_on(tierd, pool):
    tierd.plant("ssd", "file", noise(MB))
    tierd.start()
    with open(pool / "file", "ab"):
        assert not tierd.try_move("file", "hdd")
    with open(pool / "file", "rb", buffering=0) as reader:
        start = reader.read(10)
        eventually(lambda: tierd.try_move("file", "hdd"))
        assert start + reader.readall() == noise(MB)


STEPS = ["move.copied", "move.sealed", "move.journaled", "tier.renamed", "move.published",
         "move.committed", "tier.checked", "tier.parked", "tier.unlinked"]
BOTH_WAYS = pytest.mark.parametrize("source, target", [WATCHED, WATCHED[::-1]])


def is_awaited(file):
    """True while a writer waits for a lease on it."""
    return any("BREAKING" in line and f":{file.st_ino} " in line
               for line in Path("/proc/locks").read_text().splitlines())


@BOTH_WAYS
def test_a_writer_that_arrives_at_any_step_wins(tierd, pool, source, target):
    faults = Faults(tierd)
    files = {step: tierd.plant(source, step, b"old").stat() for step in STEPS}
    tierd.start()
    for step, status in files.items():
        with faults.paused(step, lambda: tierd.try_move(step, target)):
            assert (pool / step).read_bytes() == b"old"
            writer = subprocess.Popen(["sh", "-c", 'printf new >>"$0"', pool / step])
            eventually(lambda: writer.poll() is not None or is_awaited(status), "the writer")
        assert writer.wait() == 0
        eventually(lambda: list(tierd.copies(step).values()) == [b"oldnew"], f"one copy at {step}")
        eventually(lambda: tierd.stat(step)["size"] == 6)
    assert tierd.quarantined() == []


@BOTH_WAYS
def test_a_delete_or_a_rename_at_any_step_wins(tierd, pool, source, target):
    faults = Faults(tierd)
    for step in STEPS:
        tierd.plant(source, f"deleted {step}", b"x")
        tierd.plant(source, f"old {step}", step.encode())
    tierd.start()
    for step in STEPS:
        with faults.paused(step, lambda: tierd.try_move(f"deleted {step}", target)):
            (pool / f"deleted {step}").unlink()
        with faults.paused(step, lambda: tierd.try_move(f"old {step}", target)):
            (pool / f"old {step}").rename(pool / step)
    eventually(lambda: read_tree(pool) == {step: step.encode() for step in STEPS})
    eventually(lambda: {file["path"] for file in tierd.listing()} == set(STEPS))


def test_writers_on_both_copies_lose_no_byte(tierd, pool):
    faults = Faults(tierd)
    old = tierd.plant("hdd", "file", b"old")
    tierd.start()
    with faults.paused("move.published", lambda: tierd.try_move("file", "ssd")):
        writer = subprocess.Popen(["sh", "-c", 'printf " first" >>"$0"', old])
        eventually(lambda: is_awaited(old.stat()))
        with open(pool / "file", "ab") as new:
            new.write(b" second")
    assert writer.wait() == 0
    eventually(lambda: sorted([*tierd.copies("file").values(), *tierd.quarantined()]) == [
        b"old first", b"old second"] and len(tierd.copies("file")) == 1)


def test_writers_and_checksumming_readers_in_a_pool_while_files_move(tierd, pool):
    def sealed(data):
        return zlib.crc32(data).to_bytes(4, "big") + data

    fixed = {f"read/{n}": sealed(noise(200_000, n)) for n in range(8)}
    written = {f"write/{n}": b"" for n in range(8)}
    for path, data in (fixed | written).items():
        tierd.plant("hdd", path, data)
    tierd.start()
    choice, opens, misses = random.Random(0), [], []

    def open_in_pool(path, mode):
        """mergerfs finds a branch and then opens; docs/watch.md has the race between the two."""
        opens.append(path)
        try:
            return open(pool / path, mode)
        except FileNotFoundError:
            misses.append(path)
            return open(pool / path, mode)

    def read():
        with open_in_pool(choice.choice(list(fixed)), "rb") as file:
            data = file.read()
        assert len(data) == 200_004 and sealed(data[4:]) == data

    def append():
        path, record = choice.choice(list(written)), choice.randbytes(100)
        with open_in_pool(path, "r+b") as file:
            assert file.read() == written[path]
            file.write(record)
        written[path] += record
        time.sleep(0.01)

    moves = int(os.environ.get("TIERD_MOVES", 150))
    with repeating(shuffler(tierd, WATCHED), read, read, append):
        eventually(lambda: tierd.status()["moves"]["done"] >= moves, patience=moves)
    print(f"{tierd.status()['moves']}, {len(opens)} opens, {len(misses)} missed")
    assert read_tree(pool) == fixed | written and len(misses) < moves / 10
    eventually(lambda: {file["path"]: file["size"] for file in tierd.listing()} == {
        path: len(data) for path, data in (fixed | written).items()})
    assert all(tierd.get(path) == data for path, data in written.items())


def edit_in_place(file):
    with open(file, "r+b") as stream:
        stream.write(b"EDITED")


def edit_through_mmap(file):
    with open(file, "r+b") as stream, mmap.mmap(stream.fileno(), 0) as memory:
        memory[:6] = b"EDITED"


def edit_by_replacing(file):
    file.with_suffix(".new").write_bytes(b"EDITED" + file.read_bytes()[6:])
    shutil.copystat(file, file.with_suffix(".new"))
    file.with_suffix(".new").rename(file)


def behind_its_mtime(edit, file):
    before = file.stat()
    edit(file)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("method, when", [("fanotify", "running"), ("inotify", "running"),
                                          ("scans", "running"), ("fanotify", "stopped"),
                                          ("fanotify", "killed"), ("fanotify", "at once")])
def test_an_edit_that_restores_the_mtime_is_an_edit(tierd, method, when):
    edits = {f"{edit.__name__}-{kind}": edit for kind in ["single", "twin"]
             for edit in [edit_in_place, edit_through_mmap, edit_by_replacing]}
    for path in edits:
        for tier in WATCHED[:1 + path.endswith("twin")]:
            tierd.plant(tier, path, noise(9000), mtime=1e9)
    watch(tierd, watch_method=method, watch_interval="0.2s").start().scrub()
    eventually((tierd.root("ssd") / ".tierd/watched").exists)
    if when in ("stopped", "killed"):
        tierd.stop() if when == "stopped" else tierd.kill()
    for path, edit in edits.items():
        behind_its_mtime(edit, tierd.root("ssd") / path)
    if when == "at once":
        tierd.scrub()
    elif when != "running":
        tierd.fsck("--dry-run"), tierd.start()
    eventually(lambda: all(tierd.stat(path)["other_tiers"] == [] for path in edits))
    catch_up(tierd), tierd.scrub()
    assert {tierd.get(path) for path in edits} == {b"EDITED" + noise(9000)[6:]}
    assert tierd.status()["findings"]["damaged"] == tierd.status()["findings"]["repaired"] == 0


def test_damage_on_a_watched_tier_is_still_damage(mount, tierd):
    """The bit is flipped in the disk's image, so that no ctime moves."""
    image, data = tierd.folder / "image", noise(4000)
    assert run("mkfs.ext4", "-q", "-b", "4096", image, "16M").returncode == 0
    mount(tierd.root("ssd"), "-o", "loop", image)
    tierd.plant("hdd", "file", data, mtime=1e9)
    watch(tierd).start().move("file", "ssd")
    time.sleep(0.02), tierd.stop()
    assert run("umount", tierd.root("ssd")).returncode == 0
    image.write_bytes(image.read_bytes().replace(data, bytes([data[0] ^ 1]) + data[1:]))
    mount(tierd.root("ssd"), "-o", "loop", image)
    tierd.start().scrub()
    assert tierd.stat("file")["damaged"]


def test_a_chmod_while_stopped_costs_no_twin_and_a_restored_tier_no_checksum(tierd):
    for tier in WATCHED:
        tierd.plant(tier, "twin", b"same", mtime=1e9)
    tierd.plant("ssd", "single", b"bytes", mtime=1e9)
    watch(tierd).start().scrub()
    tierd.stop(), (tierd.root("ssd") / "twin").chmod(0o600), tierd.start()
    assert tierd.stat("twin")["other_tiers"] == ["hdd"]
    tierd.stop(), tierd.root("ssd").rename(tierd.folder / "old"), time.sleep(0.02)
    shutil.copytree(tierd.folder / "old", tierd.root("ssd")), flip_bit(tierd.root("ssd") / "single")
    tierd.start().scrub()
    assert tierd.stat("single")["damaged"]


@pytest.mark.parametrize("cached", [True, False], ids=["cached", "cold"])
@pytest.mark.parametrize("reader", ["a process that stays", "one that is gone"])
def test_a_partial_read_weighs_what_was_read(tierd, reader, cached):
    tierd.config["policy"]["name"] = "rl"
    tierd.config["tier hdd"]["capacity"] = "1GB"
    files = {name: tierd.plant("hdd", name, bytes(30 * MB))
             for name in ["whole", "scanned", "seeded"]}
    watch(tierd).start().post("pause")
    for file in [] if cached else files.values():
        with open(file) as stream:
            os.fsync(stream.fileno())
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if reader == "one that is gone":
        with frozen(tierd):
            run("head", "-c", "4096", files["scanned"])
            run("dd", f"if={files['seeded']}", "of=/dev/null", "bs=16k", "skip=900", "count=1")
    else:
        for name, offsets in [("scanned", [0]), ("seeded", range(MB, 29 * MB, 2 * MB))]:
            with open(files[name], "rb", buffering=0) as stream:
                for offset in offsets:
                    os.pread(stream.fileno(), 16384, offset), time.sleep(0.005)
            catch_up(tierd, "hdd")
    with open(files["whole"], "rb", buffering=0) as stream:
        while stream.read(MB):
            time.sleep(0.003)
    catch_up(tierd, "hdd")
    waiting = {name: tierd.explain(name)["options"][0]["stay"] for name in files}
    assert 0 < max(waiting["scanned"], waiting["seeded"]) < waiting["whole"] / 5, waiting
