"""What outlives a daemon could pile up over restarts. This checks that nothing has."""
import contextlib
import fcntl
import os
import struct
from pathlib import Path

from harness import MB, eventually
from mounts import LIBC, checked, helpers_of, take_over

PIDFD_GETFD = 438
BACKING_OPEN, BACKING_CLOSE = 0x4010E501, 0x4004E502
# Up to 16 idle threads have a request's 1 MiB each, and the redo log has a fixed size.
MOST_SHARED_MEMORY = 40 * MB


def descriptors_of(pid):
    """{number: what it leads to}"""
    found = {}
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            found[int(link.name)] = os.readlink(link)
    return found


def number_of(pid, target):
    return next(number for number, text in descriptors_of(pid).items() if text.startswith(target))


def close_backings(keeper, any_file):
    """Gives the ids of the files that the kernel held for passthrough. It has no list of them, but
    gives ids out in order, and refuses to close one that is not in use."""
    with contextlib.ExitStack() as stack:
        stack.callback(os.close, process := os.pidfd_open(keeper))
        checked(device := LIBC.syscall(PIDFD_GETFD, process, number_of(keeper, "/dev/fuse"), 0))
        stack.callback(os.close, device)
        with open(any_file, "rb") as file:
            request = bytearray(struct.pack("i12x", file.fileno()))
            newest = fcntl.ioctl(device, BACKING_OPEN, request)
        return [number for number in range(1, newest + 1)
                if LIBC.ioctl(device, BACKING_CLOSE, struct.pack("I", number)) == 0][:-1]


def check_nothing_is_held(tierd):
    """Once no program has a file open. It restarts the daemon."""
    def holds_no_file(pid):
        return not [text for text in descriptors_of(pid).values() if text.endswith("(deleted)")
                    and text.startswith(tuple(map(str, tierd.roots().values())))]

    passes_through = tierd.status()["mount"]["passthrough"]
    eventually(lambda: all(map(holds_no_file, [tierd.process.pid, *helpers_of(tierd)])),
               "the files that have no name to be closed")
    tierd.stop()
    eventually(lambda: len(helpers_of(tierd)) == 1, "all helpers but the keeper to end")
    keeper, = helpers_of(tierd)
    shared = os.stat(f"/proc/{keeper}/fd/{number_of(keeper, '/memfd:')}").st_blocks * 512
    print(f"the keeper has {shared} bytes of shared memory, and {descriptors_of(keeper)}")
    assert len(descriptors_of(keeper)) < 10 and shared < MOST_SHARED_MEMORY
    assert not passes_through or close_backings(keeper, tierd.config_file) == []
    take_over(tierd)
