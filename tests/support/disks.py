"""Disks whose power can be cut, or that fail.

A disk is an ext4 image on a loop device. A copy of a mounted image has only what has reached the
device, so mounting the copy is like switching on again after a power cut.
"""
import contextlib
import errno
import fcntl
import os
import struct
import subprocess
from pathlib import Path

from harness import entries_below, eventually, need_root

EXT4_SHUTDOWN, WITHOUT_FLUSHING = 0x8004587D, 2


def shut_down(root):
    """From now on the ext4 file system there answers EIO, with no file's bytes in the cache."""
    descriptors = [os.open(path, os.O_RDONLY) for path in [root, *entries_below(root)]]
    fcntl.ioctl(descriptors[0], EXT4_SHUTDOWN, struct.pack("I", WITHOUT_FLUSHING))
    for descriptor in descriptors:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED), os.close(descriptor)


def fill(folder):
    """As a growing log does, which also takes whatever is freed. Its file is `hog`."""
    with open(folder / "hog", "ab", buffering=0) as hog:
        # Once it is written out its extents merge, and ext4 gives back the block that listed them.
        for size in [1 << 16, 1 << 10, 1 << 10]:
            with contextlib.suppress(OSError):
                while True:
                    hog.write(bytes(size))
            os.fsync(hog.fileno())


def make_image(image, size, *options):
    subprocess.run(["mkfs.ext4", "-q", "-b", "4096", *options, image, size], check=True,
                   stdout=subprocess.DEVNULL)


def copy_image(image, copy):
    """Keeps the holes."""
    with open(image, "rb") as source, open(copy, "wb") as target:
        target.truncate(os.fstat(source.fileno()).st_size)
        end = 0
        while True:
            try:
                start = os.lseek(source.fileno(), end, os.SEEK_DATA)
            except OSError as error:
                if error.errno == errno.ENXIO:
                    return
                raise
            end = os.lseek(source.fileno(), start, os.SEEK_HOLE)
            while start < end:
                start += os.copy_file_range(source.fileno(), target.fileno(), end - start,
                                            start, start)


def sectors_written(folder):
    """To the device that is mounted there, once it has no request under way."""
    device = os.stat(folder).st_dev
    counters = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")

    def when_idle():
        fields = counters.read_text().split()
        return fields[8] == "0" and fields[6]

    return int(eventually(when_idle, "the disk to be idle"))


def capture(folder, image, copy):
    """Saves what a power cut would now leave of the image that is mounted at the folder.

    The kernel writes when it likes, and a copy made meanwhile would be of no one moment.
    Returns the count of sectors written up to the moment that was saved.
    """
    while True:
        before = sectors_written(folder)
        copy_image(image, copy)
        if sectors_written(folder) == before:
            return before


def commit_journal(folder):
    """As ext4 does every five seconds: names and sizes reach the disk, but unsynced bytes do not.

    Syncing any folder commits the whole journal.
    """
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_back(folder):
    """As the kernel does within half a minute: everything reaches the disk."""
    subprocess.run(["sync", "--file-system", folder], check=True)


class Disks:
    """The state and each tier on a disk image of its own, whose power can be cut."""

    def __init__(self, tierd, mount):
        need_root()
        self.mount, self.cuts = mount, 0
        self.folders = [tierd.folder / "state", *tierd.roots().values()]
        for folder in self.folders:
            make_image(self.image(folder), "32M")
            self.plug_in(folder)

    def image(self, folder):
        return folder.with_suffix(f".{self.cuts}.img")

    def plug_in(self, folder):
        # Without these, ext4 would cover for a missing sync.
        self.mount(folder, "-o", "loop,noauto_da_alloc,commit=600", self.image(folder))

    def cut_power(self):
        old = {folder: self.image(folder) for folder in self.folders}
        self.cuts += 1
        for folder in self.folders:
            capture(folder, old[folder], self.image(folder))
        for folder in self.folders:
            subprocess.run(["umount", folder], check=True)
            old[folder].unlink()
            self.plug_in(folder)
