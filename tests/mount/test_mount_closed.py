"""With no daemon and no grace left, calls on the mount fail. It never passes for an empty pool."""
import concurrent.futures
import errno
import multiprocessing
import os
import signal
import subprocess

import pytest

from harness import PATIENCE, eventually, need, need_root, run
from mounts import helpers_of, is_linux, take_over
from problems import await_problem


def refusal(call, *arguments):
    with pytest.raises(OSError) as raised:
        call(*arguments)
    return errno.errorcode[raised.value.errno]


def mounts_on(pool):
    return run("findmnt", "-n", "-l", "-o", "TARGET").stdout.split().count(str(pool))


def unmount(tierd):
    return run(tierd.binary, "unmount", "-c", tierd.config_file)


def waits_for_the_mount(process):
    with open(f"/proc/{process.pid}/wchan") as channel:
        return "request_wait_answer" in channel.read()


@pytest.mark.parametrize("grace", [None, "300ms"])
def test_calls_fail_and_nothing_stays_behind(tierd, pool, end, grace):
    tierd.config["server"].update({"mount_grace": grace} if grace else {})
    tierd.plant("hdd", "photos/a", b"a")
    tierd.start()
    assert os.listdir(pool) == ["photos"] and (pool / "photos/a").exists()
    end()
    for call in (os.statvfs, os.listdir, lambda path: (path / "new").write_bytes(b"lost"),
                 lambda path: os.stat(path / "photos/a")):
        assert refusal(call, pool) in ("ENOTCONN", "ECONNABORTED")
    eventually(lambda: not helpers_of(tierd), "the keeper to end")
    tierd.start().restart()
    assert (os.listdir(pool), tierd.status()["problems"]) == (["photos"], [])
    assert mounts_on(pool) == (1 if is_linux(6, 5) else 2)


def test_the_folder_is_never_bare_while_a_dead_mount_is_replaced(tierd, pool):
    need_root()
    tierd.plant("ssd", "file", b"")
    tierd.start()
    processes = multiprocessing.get_context("fork")
    done, bare = processes.Event(), processes.Event()

    def look():
        while not done.is_set():
            try:
                os.stat(pool / "file")
            except FileNotFoundError:
                bare.set()
            except OSError:
                pass

    looker = processes.Process(target=look)
    looker.start()
    try:
        for _ in range(20):
            tierd.restart()
    finally:
        done.set(), looker.join()
    assert not bare.is_set()


def test_a_start_that_fails_leaves_the_mount_and_gives_no_new_grace(tierd, pool):
    tierd.config["server"]["mount_grace"] = "2s"
    tierd.start().stop()
    tierd.config["server"]["trace_file"] = tierd.folder / "no/such/folder"
    with concurrent.futures.ThreadPoolExecutor() as threads:
        listing = threads.submit(refusal, os.listdir, pool)
        eventually(lambda: tierd.refusal() and listing.done(), "the grace to end")
    assert listing.result() in ("ENOTCONN", "ECONNABORTED") and mounts_on(pool) == 1


def test_a_reload_changes_the_grace(tierd, pool):
    tierd.start().config["server"]["mount_grace"] = f"{PATIENCE}s"
    assert tierd.reload()
    tierd.kill()
    take_over(tierd)
    tierd.config["server"]["mount_grace"] = 0
    assert tierd.reload()
    tierd.kill()
    eventually(lambda: not helpers_of(tierd), "the keeper to end", PATIENCE / 2)


def test_a_program_that_waits_can_be_killed_with_its_files_open(tierd, pool):
    tierd.config["server"]["mount_grace"] = f"{2 * PATIENCE}s"
    tierd.start()
    with subprocess.Popen(["sh", "-c", 'exec 3>"$0/open"; echo; read -r _; exec mkdir "$0/new"',
                           pool], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        program.stdout.readline()
        tierd.kill(), program.stdin.close()
        eventually(lambda: waits_for_the_mount(program), "its call")
        program.terminate()
        assert program.wait(PATIENCE) == -signal.SIGTERM
    take_over(tierd)
    assert os.listdir(pool) == ["open"]


def test_a_daemon_may_be_started_with_a_file_of_the_pool_open(tierd, pool):
    tierd.config["server"]["mount_grace"] = f"{2 * PATIENCE}s"
    tierd.start()
    with open(pool / "file", "wb") as file:
        tierd.launch["pass_fds"] = [file.fileno()]
        for _ in range(2):
            tierd.kill()
            take_over(tierd)


@pytest.mark.parametrize("grace", [0, f"{2 * PATIENCE}s"])
def test_a_command_removes_the_mount(tierd, pool, end, grace):
    tierd.config["server"]["mount_grace"] = grace
    tierd.start()
    refused = unmount(tierd)
    assert refused.returncode == 1 and "stop it first" in refused.stderr
    (pool / "file").write_bytes(b"kept")
    end()
    with subprocess.Popen(["mkdir", pool / "new"], stderr=subprocess.PIPE) as program:
        eventually(lambda: program.poll() is not None or waits_for_the_mount(program), "its call")
        assert unmount(tierd).stdout == "The mount is removed.\n"
        assert program.wait(PATIENCE) == 1
    assert (mounts_on(pool), os.listdir(pool), helpers_of(tierd)) == (0, [], {})
    assert unmount(tierd).stdout == "The pool is not mounted.\n"


def test_the_command_leaves_other_file_systems_alone(tierd, pool, mount):
    mount(pool, "-t", "tmpfs", "tmpfs")
    tierd.write_config()
    assert (unmount(tierd).returncode, mounts_on(pool)) == (0, 1)


def test_a_live_mount_of_another_program_is_not_replaced(tierd, pool):
    need("mergerfs")
    pool.mkdir(), (branch := tierd.folder / "branch").mkdir()
    assert run("mergerfs", branch, pool).returncode == 0
    assert "another file system is mounted" in tierd.refusal(1)
    assert (unmount(tierd).returncode, mounts_on(pool)) == (0, 1)


def test_the_keeper_ends_when_the_mount_is_gone(tierd, pool):
    tierd.config["server"]["mount_grace"] = f"{2 * PATIENCE}s"
    tierd.start()
    root = os.open(pool, os.O_PATH)
    tierd.kill()
    assert list(helpers_of(tierd).values()) == ["tierd-keeper"]
    assert run("fusermount3", "-uz", pool).returncode == 0
    eventually(lambda: not helpers_of(tierd), "the keeper to end")
    os.close(root)


def test_another_store_does_not_take_the_mount_over(tierd, other, pool):
    tierd.config["server"]["mount_grace"] = f"{2 * PATIENCE}s"
    other.config["server"]["mount"] = pool
    tierd.start().put("ours", b"")
    assert "another tierd has mounted" in other.refusal(1)
    assert os.listdir(pool) == ["ours"]
    tierd.stop()
    other.start().put("theirs", b"")
    assert os.listdir(pool) == ["theirs"]
    other.stop()


@pytest.mark.parametrize("grace", [0, f"{PATIENCE}s"])
def test_files_beneath_the_mount_are_reported_until_they_are_moved(tierd, pool, mount, grace):
    tierd.config["server"]["mount_grace"] = grace
    pool.mkdir(), (pool / "saved.jpg").write_bytes(b"photo")
    tierd.start().restart()
    problem = await_problem(tierd, "files_hidden")
    assert "saved.jpg" in problem["message"] and "mount --bind" in problem["remedy"]
    mount(view := tierd.folder / "view", "--bind", tierd.folder)
    assert run("mv", view / "pool/saved.jpg", pool).returncode == 0
    eventually(lambda: tierd.status()["problems"] == [], "the problem to go")
    assert tierd.get("saved.jpg") == b"photo"
