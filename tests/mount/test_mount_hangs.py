"""A disk or a bucket that stops answering in the middle of things."""
import contextlib
import errno
import os
import resource
import signal
import threading

import pytest

from dav_support import Dav
from faults import Faults
from harness import KB, MB, PATIENCE, eventually, noise
from mounts import check_sound, move
from sickness import in_background, in_time, patient

OLD, NEW = noise(100 * KB), noise(50 * KB, 1)


def be_hasty(tierd, tier):
    tierd.config[f"tier {tier}"]["patience"] = "0.2s"


def test_writers_on_a_frozen_disk_leave_threads_for_the_rest_and_lose_nothing(tierd, pool):
    count = 600
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with patient(tierd, "hdd", "frozen") as sick, contextlib.ExitStack() as files:
        tierd.plant("ssd", "fast", OLD)
        for number in range(count):
            tierd.plant("hdd", f"slow/{number}", b"old")
        tierd.start()
        opened = [files.enter_context(open(pool / f"slow/{number}", "r+b", buffering=0))
                  for number in range(count)]
        sick.strike()
        writes = [in_background(file.write, b"new") for file in opened]
        eventually(lambda: len(os.listdir(f"/proc/{tierd.process.pid}/task")) > count, "the writes")
        assert in_time((pool / "fast").read_bytes) == OLD
        in_time((pool / "fresh").write_bytes, NEW), in_time(os.statvfs, pool)
        sick.release()
        assert [write.result(PATIENCE) for write in writes] == [3] * count
        assert {(sick.root / f"slow/{number}").read_bytes() for number in range(count)} == {b"new"}


@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.parametrize("call", ["write", "rename", "rename_folder", "delete"])
def test_a_copy_that_hangs_as_it_arrives_gives_way(tierd, pool, call, rewritten):
    """Its mover has the file's lock, and the disk gives the copy its name only much later."""
    faults, files = Faults(tierd), {"folder/file": OLD}
    tierd.config["policy"].update(copies=2, copy_within="10ms")
    del tierd.config["tier cold"]
    with patient(tierd, "hdd", "frozen") as sick:
        tierd.start()
        if rewritten:
            tierd.put("folder/file", b"earlier"), tierd.await_safety(), tierd.settle()
        with faults.paused("move.journaled", lambda: tierd.put("folder/file", OLD)):
            sick.strike()
        if call == "write":
            with open(pool / "folder/file", "ab", buffering=0) as file:
                in_time(file.write, NEW)
            files = {"folder/file": OLD + NEW}
        elif call == "delete":
            in_time((pool / "folder/file").unlink)
            files = {}
        else:
            old, new = ("folder/file", "folder/new") if call == "rename" else ("folder", "new")
            in_time(os.rename, pool / old, pool / new)
            files = {"folder/new" if call == "rename" else "new/file": OLD}
        sick.cure()
        wanted = {"folder/file": {}}
        wanted.update({path: {"ssd": data, "hdd": data} for path, data in files.items()})
        eventually(lambda: {path: tierd.copies(path) for path in wanted} == wanted)
        tierd.await_tasks(), tierd.rescan()
        assert tierd.served() == files and tierd.quarantined() == []


def test_a_write_does_not_wait_for_a_copy_that_hangs_on_its_way(tierd, pool):
    """Its mover has a lease on the file."""
    faults = Faults(tierd)
    with patient(tierd, "hdd", "frozen") as sick:
        tierd.start().put("database", OLD)
        with faults.paused("move.copied", lambda: tierd.ask_move("database", "hdd")):
            sick.strike()
        with open(pool / "database", "ab", buffering=0) as file:
            in_time(file.write, NEW)
        sick.cure(), tierd.settle()
        assert tierd.copies("database") == {"ssd": OLD + NEW}
        eventually(lambda: tierd.temporaries() == [], "the stage to go")


def test_what_a_frozen_disk_makes_too_late_is_taken_back(tierd, pool):
    with patient(tierd, "ssd", "frozen") as sick:
        tierd.start()
        sick.strike()
        in_time((pool / "file").write_bytes, NEW), in_time((pool / "file").unlink)
        sick.release()
        eventually(lambda: (tierd.put("probe", b""), tierd.tier_of("probe"))[1] == "ssd")
        tierd.rescan()
        assert os.listdir(pool) == ["probe"]


def test_a_rename_over_an_open_file_that_a_disk_takes_late_keeps_the_new_one(tierd, pool):
    faults = Faults(tierd)
    with patient(tierd, "hdd", "frozen") as sick:
        tierd.plant("hdd", "old", OLD), tierd.plant("hdd", "new", NEW)
        tierd.start()
        with open(pool / "old", "rb") as reader:
            with faults.paused("rename.begun", lambda: os.rename(pool / "new", pool / "old")):
                sick.strike()
            assert in_time((pool / "old").read_bytes) == NEW
            sick.release(), tierd.await_tasks()
            assert reader.read() == OLD
        assert tierd.copies("old") == {"hdd": NEW} and tierd.copies("new") == {}
        check_sound(tierd)


@pytest.mark.parametrize("lives_by", ["descriptor", "link"])
def test_a_name_that_a_slow_disk_loses_late_stays_lost_if_its_file_grows(tierd, pool, lives_by):
    faults = Faults(tierd)
    be_hasty(tierd, "ssd"), tierd.plant("ssd", "bait", b"")
    tierd.start()
    with open(pool / "log", "wb", buffering=0) as file:
        file.write(OLD)
        if lives_by == "link":
            os.link(pool / "log", pool / "other")
        with faults.paused("tier.checked", lambda: tierd.delete("bait")) as delete:
            delete.result(PATIENCE)
            (pool / "log").unlink(), (pool / "log").write_bytes(NEW)
            with open(tierd.root("ssd") / "log", "ab") as same:
                same.write(b"as passthrough would")
        tierd.await_tasks(), tierd.rescan()
        assert (pool / "log").read_bytes() == NEW and tierd.copies("log") == {"hdd": NEW}
    assert tierd.quarantined() == []


def test_a_slow_disk_gets_the_modes_that_it_has_missed(tierd, pool):
    faults, names = Faults(tierd), ["folder", "folder/file", "folder/edited"]
    be_hasty(tierd, "hdd"), tierd.plant("hdd", "bait", b"")
    tierd.plant("hdd", "folder/file", OLD), tierd.plant("hdd", "folder/edited", OLD, mtime=10 ** 9)
    tierd.start()
    with faults.paused("tier.checked", lambda: tierd.delete("bait")) as delete:
        delete.result(PATIENCE)
        for name in names:
            os.chmod(pool / name, 0o700)
        tierd.plant("hdd", "folder/edited", OLD + NEW)
    eventually(lambda: (tierd.root("hdd") / "folder").stat().st_mode & 0o777 == 0o700, "the folder")
    tierd.rescan()
    for root in pool, tierd.root("hdd"):
        eventually(lambda: {(root / name).stat().st_mode & 0o777 for name in names} == {0o700})


def test_a_file_that_is_opened_past_a_slow_disk_outlives_its_name(tierd, pool):
    with patient(tierd, "ssd", "hung") as sick:
        tierd.plant("hdd", "file", OLD)
        move(tierd.start(), "file", "ssd")
        sick.strike()
        with in_time(open, pool / "file", "rb") as file:
            in_time((pool / "file").unlink)
            assert in_time(file.read) == OLD


def test_a_linked_file_is_written_while_its_copy_hangs_as_it_arrives(tierd, pool):
    faults = Faults(tierd)
    with patient(tierd, "hdd", "frozen") as sick:
        os.link(tierd.plant("ssd", "file", OLD), tierd.root("ssd") / "link")
        tierd.start()
        with faults.paused("move.journaled", lambda: tierd.ask_move("file", "hdd")):
            sick.strike()
        in_time(os.rename, pool / "file", pool / "renamed")
        with open(pool / "renamed", "ab", buffering=0) as file:
            in_time(file.write, NEW)
        sick.cure(), tierd.await_tasks(), tierd.rescan()
        assert tierd.served() == {"renamed": OLD + NEW, "link": OLD + NEW}
        assert tierd.copies("file") == {} and tierd.quarantined() == []


def test_a_sync_that_fails_after_it_was_given_up_is_not_forgotten(tierd, pool):
    faults = Faults(tierd)
    with patient(tierd, "ssd", "frozen") as sick:
        tierd.start()
        with open(pool / "database", "wb", buffering=0) as file, contextlib.ExitStack() as later:
            file.write(NEW)

            def give_up():
                with pytest.raises(OSError):
                    os.fsync(file.fileno())

            with faults.paused("sync.database", give_up) as sync:
                sick.strike(), sick.await_notice(), sync.result(PATIENCE)
                later.enter_context(faults.failing(1, errno.EIO))
            eventually(lambda: faults.fired), later.close()
            sick.settings["hung_after"] = PATIENCE
            assert tierd.reload()
            sick.cure(), give_up(), os.fsync(file.fileno())


def test_a_call_that_is_merely_long_is_no_hang(tierd):
    faults = Faults(tierd)
    tierd.config["tier ssd"].update(patience="0.1s", hung_after="10s")
    tierd.plant("ssd", "file", OLD), tierd.plant("ssd", "bait", b"")
    tierd.start()
    with faults.paused("tier.checked", lambda: tierd.delete("bait")):
        until = tierd.status()["uptime"] + 12
        eventually(lambda: tierd.status()["uptime"] > until)
        assert tierd.volume("ssd")["health"] == "healthy"
    assert tierd.get("file") == OLD and "answer" not in tierd.log


def test_a_reader_waits_for_a_slow_copy_if_no_other_can_be_read(tierd, pool):
    with patient(tierd, "ssd", "hung") as sick:
        tierd.plant("hdd", "file", OLD)
        move(tierd.start(), "file", "ssd")
        (tierd.root("hdd") / "file").unlink()
        sick.strike()
        read = in_background(tierd.get, "file")
        with pytest.raises(TimeoutError):
            read.result(3)
        sick.release()
        assert read.result(PATIENCE) == OLD


def test_tierd_stops_and_starts_while_a_disk_hangs(tierd, pool):
    with patient(tierd, "hdd", "hung") as sick:
        tierd.plant("hdd", "slow", OLD), tierd.plant("ssd", "fast", NEW)
        tierd.start()
        sick.strike()
        read = in_background((pool / "slow").read_bytes)
        tierd.process.send_signal(signal.SIGTERM)
        eventually(lambda: "stopping without tier hdd" in tierd.log)
        with pytest.raises(OSError):
            read.result(PATIENCE)
        sick.release(), tierd.stop()  # the kernel may keep the process until the disk answers

        sick.strike()
        sick.settings["hung_after"] = "2s"
        tierd.start()
        assert tierd.volume("hdd")["health"] == "slow" and (pool / "fast").read_bytes() == NEW
        sick.settings["hung_after"] = PATIENCE
        assert tierd.reload()
        sick.cure()
        assert (pool / "slow").read_bytes() == OLD


@contextlib.contextmanager
def silent(proxy):
    """The bucket takes every request, and answers none until the block ends."""
    ended = threading.Event()

    def hold(request):
        ended.wait(PATIENCE)
        return request.forward()

    proxy.inject(hold, times=None)
    try:
        yield
    finally:
        ended.set()


def test_a_hung_bucket_is_noticed_and_holds_up_only_its_own_files(tierd, pool, bucket, proxy):
    bucket.put("cold", OLD), bucket.put("spared", OLD), bucket.put("folder/kept", OLD)
    tierd.config["tier cold"].update(timeout="1h", presign="no")
    be_hasty(tierd, "cold")
    move(tierd.start(), "spared", "ssd"), move(tierd, "folder/kept", "ssd")
    with silent(proxy):
        read = in_background((pool / "cold").read_bytes)
        in_time((pool / "spared").unlink), in_time(os.rename, pool / "folder", pool / "renamed")
        assert in_time((pool / "renamed/kept").read_bytes) == OLD and not read.done()
        tierd.config["tier cold"]["hung_after"] = "2s"
        assert tierd.reload()
        with pytest.raises(OSError) as failure:
            read.result(PATIENCE)
        assert failure.value.errno == errno.EIO and tierd.try_get("cold").status == 503
        assert [entry["code"] for entry in tierd.status()["problems"]] == ["volume_slow"]
        tierd.config["tier cold"]["hung_after"] = PATIENCE
        assert tierd.reload()
    tierd.await_state("cold", "online"), tierd.await_tasks()
    assert bucket.files() == ["cold", "renamed/kept"]


def test_readers_of_a_hung_bucket_leave_threads_for_the_rest(tierd, pool, bucket, proxy):
    count = 600
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for number in range(count):
        bucket.put(f"cold/{number}", b"cold")
    tierd.config["tier cold"].update(timeout="1h", presign="no")
    be_hasty(tierd, "cold"), tierd.start()
    with contextlib.ExitStack() as files:
        opened = [files.enter_context(open(pool / f"cold/{number}", "rb", buffering=0))
                  for number in range(count)]
        with silent(proxy):
            reads = [in_background(file.read, 4) for file in opened]
            eventually(lambda: any(read.done() for read in reads), "a refusal", PATIENCE / 2)
            with open(pool / "large", "wb", buffering=0) as file:  # the SSD must be cleared for it
                for _ in range(20):
                    in_time(file.write, noise(MB))
        refused = [read.exception(PATIENCE) for read in reads]
    assert {failure.errno for failure in refused if failure} == {errno.EIO}
    assert refused.count(None) > count / 2


def test_a_folder_is_renamed_while_a_file_in_it_hangs_on_its_way_to_a_bucket(tierd, bucket, proxy):
    faults = Faults(tierd)
    be_hasty(tierd, "cold")
    tierd.start().put("folder/file", noise(MB))
    with contextlib.ExitStack() as stack:
        with faults.paused("move.published", lambda: tierd.ask_move("folder/file", "cold")):
            tierd.kill()
        stack.enter_context(silent(proxy))
        tierd.start()
        assert in_time(Dav(tierd).move, "folder", "renamed") == 201
    tierd.await_state("cold", "online"), tierd.await_tasks(), tierd.rescan()
    assert bucket.files() == [] and tierd.served() == {"renamed/file": noise(MB)}
