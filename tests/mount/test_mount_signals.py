"""Only a fatal signal ends a wait for a bucket, and what was on its way is not asked for again."""
import contextlib
import signal
import subprocess
import sys
import threading
import time

import pytest

from harness import KB, PATIENCE, eventually, noise
from mounts import check_sound, tier_of

DATA = noise(300 * KB)
# tierd heeds no signal in a wait's first second. A busy host can only hide a fault here.
HEEDED_AFTER = 1.5
# Through libc, since Python itself would retry after EINTR.
PROGRAM = """
import ctypes, os, signal, sys
signal.signal(signal.SIGUSR1, lambda *_: None)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
libc, data = ctypes.CDLL(None), ctypes.create_string_buffer(1 << 20)
length = libc.read(libc.open(os.fsencode(sys.argv[1]), int(sys.argv[2])), data, len(data))
sys.stdout.buffer.write(data.raw[:max(length, 0)])
"""
READS, WRITES = "0", "2"


@pytest.fixture
def let_go(tierd, bucket, proxy, pool):
    """The bucket holds back its answers about the file `a` until this is called."""
    gate = threading.Event()
    bucket.put("a", DATA), tierd.start()
    proxy.inject(lambda request: gate.wait(PATIENCE) and request.forward(), "GET", "/a$", None)
    yield gate.set
    gate.set()


@contextlib.contextmanager
def waiting(proxy, let_go, *command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd="/") as program:
        try:
            eventually(lambda: proxy.count("GET", "/a$"), "the fetch")
            yield program
        except BaseException:
            let_go(), program.kill()
            raise


@pytest.mark.parametrize("flags", [READS, WRITES], ids=["read", "open to write"])
@pytest.mark.parametrize("harmless", [signal.SIGSTOP, signal.SIGUSR1], ids=lambda each: each.name)
def test_a_harmless_signal_ends_no_wait(pool, proxy, let_go, harmless, flags):
    with waiting(proxy, let_go, sys.executable, "-c", PROGRAM, pool / "a", flags) as program:
        program.send_signal(harmless), program.send_signal(signal.SIGHUP)
        time.sleep(2 * HEEDED_AFTER)  # the kernel asks twice for a page
        let_go(), program.send_signal(signal.SIGCONT)
        assert program.stdout.read() == DATA


@pytest.mark.parametrize("fatal", [signal.SIGKILL, signal.SIGTERM], ids=lambda each: each.name)
def test_a_fatal_signal_after_a_harmless_one_ends_it(pool, proxy, let_go, fatal):
    with waiting(proxy, let_go, sys.executable, "-c", PROGRAM, pool / "a", READS) as program:
        program.send_signal(signal.SIGUSR1)
        time.sleep(HEEDED_AFTER)
        program.send_signal(fatal)
        assert program.wait(PATIENCE / 4) == -fatal


@pytest.mark.parametrize("flags", [READS, WRITES], ids=["read", "open to write"])
def test_a_retry_asks_for_no_byte_again(tierd, pool, proxy, let_go, flags):
    command = [sys.executable, "-c", PROGRAM, pool / "a", flags]
    with waiting(proxy, let_go, *command) as program:
        program.kill()
    let_go()
    assert subprocess.run(command, capture_output=True, timeout=PATIENCE).stdout == DATA
    ranges = [headers.get("range") for method, target, headers in proxy.log
              if method == "GET" and target.endswith("/a")]
    assert len(ranges) == len(set(ranges)), ranges
    check_sound(tierd)


def test_what_was_fetched_is_not_served_once_the_file_has_changed(tierd, pool, proxy, let_go):
    with waiting(proxy, let_go, "cat", pool / "a") as program:
        program.kill()
    let_go(), tierd.put("a", other := noise(len(DATA), 1))
    assert (pool / "a").read_bytes() == other


def test_a_truncation_that_is_killed_cuts_nothing_afterwards(tierd, pool, proxy, let_go):
    cut = "import os, sys; os.truncate(sys.argv[1], 1000)"
    with waiting(proxy, let_go, sys.executable, "-c", cut, pool / "a") as program:
        program.kill()
        assert program.wait(PATIENCE / 4) == -signal.SIGKILL
    let_go()
    with open(pool / "a", "r+b") as file:  # which waits for the fetch that was under way
        assert file.read() == DATA and tier_of(pool / "a") != "cold"
    check_sound(tierd)
