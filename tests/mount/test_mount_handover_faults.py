"""Hand-overs that meet a second mishap: a stop, a missing disk, a slow bucket, another user."""
import contextlib
import errno
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time

import pytest

from faults import Faults
from harness import (KB, PATIENCE, Tierd, eventually, free_port_pair, need, need_root, noise, run,
                     stopping, unavailable)
from mounts import LIBC, checked, helpers_of, mounting, need_passthrough, opened, take_over
from sickness import in_background

NOBODY = 65534
NO_APPEND = 0x20  # RWF_NOAPPEND, from Linux 6.9
# tierd heeds no signal in a wait's first second. A busy host can only hide a fault here.
HEEDED_AFTER = 1.5


@pytest.fixture(autouse=True)
def grace(tierd):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"


def test_a_daemon_that_is_stopped_as_it_starts_fails_no_call(tierd, bucket, proxy, pool):
    faults, port = Faults(tierd), free_port_pair()
    tierd.config["server"]["listen"] = f"127.0.0.1:{port}"
    bucket.put("file", b"bytes"), tierd.start()
    (pool / "file").stat(), tierd.stop()
    opening = in_background(os.open, pool / "file", os.O_RDWR)
    with socket.socket() as client:
        with faults.paused("start.recovered", tierd.spawn):
            # The stop waits a while for a client that reads no answers.
            client.connect(("127.0.0.1", port)), client.settimeout(1)
            with contextlib.suppress(TimeoutError):
                while True:
                    client.sendall(b"GET /files/file HTTP/1.1\r\nHost: localhost\r\n\r\n" * 100)
            tierd.process.terminate()
            time.sleep(0.5)  # for the signal to be heard. A busy host can only hide a fault here
        assert tierd.process.wait(PATIENCE) == 0
    take_over(tierd)
    os.close(opening.result(PATIENCE))


@pytest.mark.parametrize("restarts", [1, 2])
def test_passed_through_writes_count_once_their_disk_is_back(tierd, large_ssd, pool, end, restarts):
    tierd.start(), need_passthrough(tierd)
    marker = tierd.root("ssd") / ".tierd/marker"
    with opened(pool / "file") as file:
        os.write(file, b"one ")
        away = marker.rename(marker.with_name("away"))
        for _ in range(restarts):
            end(), take_over(tierd)
        away.rename(marker)
        tierd.await_state("ssd", "online"), tierd.rescan()
        os.write(file, b"two"), os.fsync(file)
        assert os.fstat(file).st_size == 7
    assert (pool / "file").read_bytes() == b"one two" == tierd.get("file")


def test_a_write_within_a_file_that_is_open_to_append_stays_there(tierd, pool, end):
    tierd.config["server"]["passthrough"] = "no"
    tierd.start()
    with opened(pool / "file", os.O_WRONLY | os.O_CREAT | os.O_APPEND) as file:
        os.write(file, b"abcdef")
        try:
            os.pwritev(file, [b"B"], 1, NO_APPEND)
        except OSError:
            unavailable("RWF_NOAPPEND: Linux 6.9")
        end(), take_over(tierd)
        os.pwritev(file, [b"C"], 2, NO_APPEND)
    assert tierd.get("file") == b"aBCdef"


@pytest.fixture
def start_contained(tierd, pool):
    """Starts the daemon in a namespace of processes that outlasts it, and that hides the test."""
    need_root(), need("unshare")
    with subprocess.Popen(["unshare", "--pid", "--fork", "sh", "-c", "echo; read -r _"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as container:
        container.stdout.readline()

        def start():
            with open(f"/proc/{container.pid}/ns/pid_for_children") as namespace:
                checked(LIBC.setns(namespace.fileno(), 0))
            return tierd.start()

        try:
            yield lambda: in_background(start).result()
        finally:
            if tierd.process:
                tierd.stop()


def test_a_caller_that_proc_does_not_show_waits_on(tierd, bucket, proxy, pool, start_contained):
    # Through libc, since Python itself would retry after EINTR.
    script = "import ctypes, sys; sys.exit(ctypes.CDLL(None).open(sys.argv[1].encode(), 2) < 0)"
    gate = threading.Event()
    bucket.put("a", noise(300 * KB)), start_contained()
    proxy.inject(lambda request: gate.wait(PATIENCE) and request.forward(), "GET", "/a$", None)
    with subprocess.Popen([sys.executable, "-c", script, pool / "a"]) as program:
        try:
            eventually(lambda: proxy.count("GET", "/a$"), "the fetch")
            tierd.kill()
            assert "took over" in start_contained().log
            time.sleep(HEEDED_AFTER)
        finally:
            gate.set()
    assert program.returncode == 0


@pytest.mark.parametrize("more", [",+chown", ""], ids=["for all users", "for one user"])
@pytest.mark.parametrize("seconds", [0, PATIENCE])
def test_root_removes_the_mount_of_another_user(more, seconds):
    need_root(), need("setpriv")
    rights = f"+sys_admin,+dac_override{more}"
    with tempfile.TemporaryDirectory() as folder, stopping(Tierd(folder)) as tierd, \
            mounting(tierd) as pool:
        binary, tierd.binary = shutil.copy(tierd.binary, folder), tierd.folder / "as-nobody"
        tierd.binary.write_text(
            f"#!/bin/sh\nexec setpriv --reuid={NOBODY} --regid={NOBODY} --clear-groups "
            f'--inh-caps={rights} --ambient-caps={rights} {binary} "$@"\n')
        tierd.binary.chmod(0o755), run("chown", "-R", NOBODY, folder)
        tierd.config["server"]["mount_grace"] = f"{seconds}s"
        tierd.start()
        refused = run(binary, "unmount", "-c", tierd.config_file)
        tierd.stop()
        removed = run(binary, "unmount", "-c", tierd.config_file)
        assert (removed.stdout, removed.stderr) == ("The mount is removed.\n", "")
        assert (os.listdir(pool), helpers_of(tierd)) == ([], {})
        assert "stop it first" in refused.stderr


def test_a_new_folder_is_a_working_folder_still_once_watchers_have_heard_of_it(tierd, pool):
    faults = Faults(tierd)
    tierd.start(), os.listdir(pool)
    with contextlib.ExitStack() as stack:
        with faults.paused("events.due", lambda: tierd.put("new/file", b"")):
            folder = stack.enter_context(opened(pool / "new", os.O_PATH))
        tierd.put("later", b"")  # whose answer waits for the events before it
        eventually(lambda: os.readlink(f"/proc/self/fd/{folder}") == str(pool / "new"), "its path")


def test_a_sync_that_fails_as_tierd_stops_is_not_tried_again(tierd, pool):
    """The disk reports lost bytes only once, so a second try would succeed."""
    faults = Faults(tierd)
    tierd.start()
    with opened(pool / "file") as file, contextlib.ExitStack() as stack:
        os.write(file, b"bytes")
        syncing = []
        with faults.paused("sync.file", lambda: syncing.append(in_background(os.fsync, file))):
            tierd.process.terminate()
            time.sleep(0.3)  # a busy host can only hide a fault here
            stack.enter_context(faults.failing(1, errno.EIO))
        tierd.process.wait(PATIENCE)
        assert faults.fired
        take_over(tierd)
        assert syncing[0].exception(PATIENCE).errno == errno.EIO
