"""With mount_grace, programs only pause while the daemon is restarted or killed."""
import concurrent.futures
import contextlib
import os
import random
import shutil
import signal
import stat
import subprocess
import sys

import pytest

from calls import change_bytes, compare_calls, survey
from faults import Faults
from harness import KB, PATIENCE, eventually, need_root, noise, run
from mounts import (EXCHANGE, NOREPLACE, check_sound, helpers_of, move, opened, reachable, rename,
                    restart_under, take_over)

SEEDS = range(int(os.environ.get("TIERD_SEEDS", 1)))


@pytest.fixture(autouse=True)
def grace(tierd):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"


def read_past_the_cache(descriptor):
    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(descriptor, 1 << 20, 0)


def is_locked(path):
    script = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return "BlockingIOError" in run(sys.executable, "-c", script, path).stderr


# In a process of its own, since one with a changed mapping cannot start a daemon.
MAPPER = """
import fcntl, mmap, sys
file = open(sys.argv[1], "r+b")
mapped = mmap.mmap(file.fileno(), 0)
fcntl.lockf(file, fcntl.LOCK_EX)
for line in sys.stdin:
    mapped[ord(line[0])] = ord(line[0])
    print(flush=True)
"""


def test_open_files_folders_locks_and_mappings_go_on(tierd, pool, either_way, end):
    tierd.plant("hdd", "old", b"old bytes")
    tierd.start()
    (pool / "folder").mkdir(), (pool / "mapped").write_bytes(bytes(8192))
    with opened(pool / "folder", os.O_RDONLY) as folder, opened(pool / "folder/new") as new, \
            opened(pool / "old", os.O_RDONLY) as old:
        number = os.fstat(new).st_ino
        with subprocess.Popen([sys.executable, "-c", MAPPER, pool / "mapped"], bufsize=0,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as mapper:
            for turn in b"abc":
                mapper.stdin.write(b"%c\n" % turn), mapper.stdout.readline()
                end(), take_over(tierd)
                os.write(new, bytes([turn]))
                assert read_past_the_cache(old) == b"old bytes"
                assert is_locked(pool / "mapped")
        assert mapper.returncode == 0
        assert os.stat("new", dir_fd=folder).st_ino == number
        os.fsync(new)
    for path in ("folder/new", "mapped"):
        move(tierd, path, "hdd")
        assert tierd.get(path).replace(b"\0", b"") == b"abc"
    check_sound(tierd)


def test_calls_wait_while_there_is_no_daemon(tierd, pool, end):
    tierd.start(), end()
    with concurrent.futures.ThreadPoolExecutor() as threads:
        saving = threads.submit((pool / "new").write_bytes, b"saved")
        assert not concurrent.futures.wait([saving], 0.5).done
        assert run(tierd.binary, "serve", "--check", "-c", tierd.config_file).returncode == 0
        take_over(tierd)
    assert saving.result() == 5 and tierd.get("new") == b"saved"


def test_a_program_that_passes_through_writes_on_with_no_daemon(tierd, large_ssd, pool, end):
    tierd.start()
    with opened(pool / "file") as file:
        os.write(file, b"before ")
        end()
        if "with passthrough" in tierd.log:
            os.write(file, b"between ")
        take_over(tierd)
        with opened(pool / "file", os.O_WRONLY | os.O_APPEND) as second:
            os.write(second, b"after")
    move(tierd, "file", "hdd")
    assert tierd.get("file") in (b"before between after", b"before after")
    check_sound(tierd)


def await_freed_blocks(tierd):
    keeper, = (pid for pid, name in helpers_of(tierd).items()
               if name == "tierd-keeper" and os.getsid(pid) == pid)

    def holds_a_deleted_file(pid):
        return f"{tierd.root('ssd')}/file (deleted)" in run("ls", "-l", f"/proc/{pid}/fd").stdout

    eventually(lambda: not holds_a_deleted_file(keeper) and not holds_a_deleted_file(
        tierd.process.pid), "its blocks to be freed")


def test_a_kill_amid_the_last_close_of_a_deleted_file_frees_it(tierd, pool):
    faults = Faults(tierd)
    tierd.start()
    file = open(pool / "file", "wb")
    (pool / "file").unlink()
    faults.crash("close.deposited", file.close)
    take_over(tierd)
    await_freed_blocks(tierd)


@pytest.mark.parametrize("lose", ["unlink", "rename over", "DELETE", "PUT"])
def test_a_file_that_has_lost_its_name_lives_on(tierd, pool, either_way, end, lose):
    tierd.start()
    (pool / "other").write_bytes(b"other")
    with opened(pool / "file") as file:
        os.write(file, b"first")
        {"unlink": (pool / "file").unlink, "rename over": lambda: (pool / "other").rename(
            pool / "file"), "DELETE": lambda: tierd.delete("file"),
         "PUT": lambda: tierd.put("file", b"uploaded")}[lose]()
        number = os.fstat(file).st_ino
        for more in (b" second", b" third"):
            end(), take_over(tierd)
            os.write(file, more)
        (pool / "later").write_bytes(b"")
        assert read_past_the_cache(file) == b"first second third"
        assert (os.fstat(file).st_nlink, os.fstat(file).st_ino) == (0, number)
        assert (pool / "later").stat().st_ino != number
    await_freed_blocks(tierd)
    check_sound(tierd)


def test_a_bind_mount_goes_on(tierd, pool, mount, end):
    tierd.start()
    (pool / "media").mkdir()
    mount(volume := tierd.folder / "volume", "--bind", pool / "media")
    end(), take_over(tierd)
    (volume / "film").write_bytes(b"film")
    assert tierd.get("media/film") == b"film"


def test_another_build_takes_over_with_another_disk(tierd, pool, end):
    tierd.start()
    with opened(pool / "file") as file:
        os.write(file, b"a")
        end()
        tierd.binary = shutil.copy(tierd.binary, tierd.folder / "upgraded")
        new_disk = tierd.add_volume("ssd")
        (new_disk / "brought").write_bytes(b"brought")
        tierd.config["tier ssd"]["path"].reverse()
        take_over(tierd)
        os.write(file, b"b")
    eventually((pool / "brought").exists, "the scan")
    assert tierd.get("file") == b"ab"


def append(pool):
    """In another process: on Linux 6.1, a fork that closes the file would wait for the write."""
    subprocess.run(["dd", f"of={pool / 'a'}", "oflag=append", "conv=notrunc", "status=none"],
                   input=b"+", check=True)


def create(pool):
    with opened(pool / "new", os.O_RDWR | os.O_CREAT | os.O_EXCL) as file:
        os.write(file, b"new")


CALLS = {
    "create": create,
    "append": append,
    "mkdir": lambda pool: (pool / "new").mkdir(0o751),
    "symlink": lambda pool: (pool / "new").symlink_to("a"),
    "mknod": lambda pool: os.mknod(pool / "new", stat.S_IFIFO | 0o640),
    "link": lambda pool: os.link(pool / "a", pool / "new"),
    "unlink": lambda pool: (pool / "a").unlink(),
    "rmdir": lambda pool: (pool / "empty").rmdir(),
    "rename": lambda pool: rename(pool / "a", pool / "new", NOREPLACE),
    "replace": lambda pool: rename(pool / "a", pool / "b", 0),
    "exchange": lambda pool: rename(pool / "a", pool / "b", EXCHANGE),
    "rename a folder": lambda pool: rename(pool / "full", pool / "empty", 0),
    "setxattr": lambda pool: os.setxattr(pool / "a", "user.new", b"1", os.XATTR_CREATE),
    "removexattr": lambda pool: os.removexattr(pool / "a", "user.old"),
}


def furnish(root):
    (root / "empty").mkdir(), (root / "full").mkdir()
    for name in ("a", "b", "full/c"):
        (root / name).write_bytes(name.encode())
    os.setxattr(root / "a", "user.old", b"0")


@pytest.mark.parametrize("call", CALLS)
def test_a_call_takes_effect_once_wherever_the_daemon_dies(tierd, pool, call):
    faults = Faults(tierd)
    tierd.start()
    (plain := tierd.folder / "plain").mkdir(), (pool / "probe").mkdir()
    furnish(plain), furnish(pool / "probe")
    CALLS[call](plain)
    steps = [text for kind, text in faults.events(lambda: CALLS[call](pool / "probe"))
             if kind == "step"]
    assert "mount.answering" in steps
    with concurrent.futures.ThreadPoolExecutor() as threads:
        for step in dict.fromkeys(steps):
            (pool / step).mkdir(), furnish(pool / step)
            calling = []
            faults.crash(step, lambda: calling.append(threads.submit(CALLS[call], pool / step)))
            take_over(tierd)
            calling[0].result()
            assert survey(pool / step) == survey(plain), step
            tierd.rescan()
            assert not any(tierd.status()["findings"].values()), step
    trees = survey(pool)
    check_sound(tierd)
    tierd.rebuild()
    assert survey(pool) == trees


def test_a_call_that_keeps_crashing_the_daemon_is_failed(tierd, pool):
    faults = Faults(tierd)
    tierd.start()
    (faults.folder / "abort-mount.made").touch()
    with concurrent.futures.ThreadPoolExecutor() as threads:
        saving = threads.submit((pool / "poison").touch)
        for _ in range(2):
            assert tierd.process.wait() == -signal.SIGABRT
            tierd.spawn()
        assert saving.exception().strerror == "Input/output error"
    eventually(lambda: "serving" in tierd.log, "the start")
    assert "keeps crashing tierd" in tierd.log and os.listdir(pool) == []


def test_the_kernel_forgets_what_the_last_daemon_had_no_time_to_tell_it(tierd, pool):
    faults = Faults(tierd)
    tierd.start().put("replaced", b"old")
    assert not (pool / "new").exists() and (pool / "replaced").read_bytes() == b"old"
    assert os.listdir(pool) == ["replaced"]
    for name in ("new", "replaced"):
        faults.crash("notices.taken", lambda: tierd.put(name, b"uploaded"))
        take_over(tierd)
        eventually(lambda: (pool / name).exists() and (pool / name).read_bytes() == b"uploaded")
    assert sorted(os.listdir(pool)) == ["new", "replaced"]


def test_a_sync_of_a_folder_covers_what_the_last_daemon_made(tierd, pool):
    faults = Faults(tierd)
    tierd.start()
    (pool / "folder").mkdir(), (pool / "folder/file").touch()
    tierd.kill(), take_over(tierd)
    with opened(pool / "folder", os.O_RDONLY) as folder:
        events = faults.events(lambda: os.fsync(folder))
        assert ("sync", str(tierd.root("ssd") / "folder")) in events


def test_a_keeper_that_dies_is_replaced(tierd, pool):
    tierd.start()
    with opened(pool / "file") as file:
        os.write(file, b"kept"), (pool / "file").unlink()
        for pid in (first := helpers_of(tierd)):
            os.kill(pid, signal.SIGKILL)
        eventually(lambda: set(helpers_of(tierd)) - set(first), "another keeper")
        assert not (pool / "new").exists()
        tierd.put("new", b"seen")
        assert (pool / "new").read_bytes() == b"seen"
        tierd.kill(), take_over(tierd)
        assert read_past_the_cache(file) == b"kept"


def test_a_signal_to_the_daemons_group_spares_the_keeper(tierd, pool):
    tierd.launch["start_new_session"] = True
    tierd.start()
    os.killpg(tierd.process.pid, signal.SIGINT)
    assert tierd.process.wait() == 0
    take_over(tierd)


def test_nobody_waits_for_the_keeper_to_close_the_daemons_output(tierd, pool):
    tierd.write_config()
    with subprocess.Popen([tierd.binary, "serve", "-c", tierd.config_file], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert any("serving" in line for line in process.stdout)
        process.terminate()
        assert "stopped" in process.communicate(timeout=100)[0]
    assert helpers_of(tierd)


@pytest.mark.parametrize("options", [[], ["--rebuild"]])
def test_after_an_offline_check_the_mount_is_made_anew(tierd, pool, options):
    tierd.start()
    with open(pool / "file", "wb", buffering=0) as file:
        file.write(b"bytes")
        tierd.kill()
        tierd.fsck(*options)
        assert "is made anew" in tierd.start().log
        with pytest.raises(OSError, match="not connected"):
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            file.close()
    assert (pool / "file").read_bytes() == b"bytes"


def test_a_read_from_a_bucket_goes_on(tierd, proxy, pool, end):
    data = noise(300 * KB)
    tierd.start().put("file", data)
    move(tierd, "file", "cold")
    with opened(pool / "file", os.O_RDONLY) as file:
        assert os.read(file, 10) == data[:10]
        end(), take_over(tierd)
        assert read_past_the_cache(file) == data


@pytest.mark.parametrize("seed", SEEDS)
def test_random_calls_amid_restarts(tierd, pool, either_way, seed):
    need_root()
    (plain := tierd.folder / "plain").mkdir()
    tierd.start()
    plain.chmod(0o777), pool.chmod(0o777)

    def make_calls(goes_on):
        chance = random.Random(seed)
        with reachable(plain) as theirs, reachable(pool) as ours:
            while goes_on():
                compare_calls(chance, theirs, ours, 500)

    restart_under(tierd, [make_calls], 25, seed)
    assert survey(pool) == survey(plain)
    assert tierd.served() == {path: holds for path, (*_, holds) in survey(plain).items()
                              if isinstance(holds, bytes)}


@pytest.mark.parametrize("seed", SEEDS)
def test_random_writes_amid_restarts(tierd, pool, either_way, seed):
    def write(goes_on):
        chance, model = random.Random(seed), bytearray()
        while goes_on():
            with opened(pool / "file") as file:
                for _ in range(40):
                    change_bytes(chance, file, model)
        (tierd.folder / "model").write_bytes(model)

    restart_under(tierd.start(), [write], 25, seed)
    assert (pool / "file").read_bytes() == (tierd.folder / "model").read_bytes()
    assert (pool / "file").read_bytes() == tierd.get("file")
