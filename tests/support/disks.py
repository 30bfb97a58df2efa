"""Disks whose power can be cut, or that fail."""
import fcntl
import os
import struct
import subprocess

from harness import entries_below, need_root

EXT4_SHUTDOWN, WITHOUT_FLUSHING = 0x8004587D, 2


def shut_down(root):
    """From now on the ext4 file system there answers EIO, with no file's bytes in the cache."""
    descriptors = [os.open(path, os.O_RDONLY) for path in [root, *entries_below(root)]]
    fcntl.ioctl(descriptors[0], EXT4_SHUTDOWN, struct.pack("I", WITHOUT_FLUSHING))
    for descriptor in descriptors:
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED), os.close(descriptor)


class Disks:
    """The state and each tier on a disk image of its own, whose power can be cut."""

    def __init__(self, tierd, mount):
        need_root()
        self.mount, self.cuts = mount, 0
        self.folders = [tierd.folder / "state", *tierd.roots().values()]
        for folder in self.folders:
            subprocess.run(["mkfs.ext4", "-q", "-b", "4096", self.image(folder), "32M"], check=True,
                           stdout=subprocess.DEVNULL)
            self.plug_in(folder)

    def image(self, folder):
        return folder.with_suffix(f".{self.cuts}.img")

    def plug_in(self, folder):
        # Without these, ext4 would cover for a missing sync.
        self.mount(folder, "-o", "loop,noauto_da_alloc,commit=600", self.image(folder))

    def cut_power(self):
        """A copy of a mounted image has only what has reached the device."""
        old = {folder: self.image(folder) for folder in self.folders}
        self.cuts += 1
        for folder in self.folders:
            subprocess.run(["cp", "--sparse=always", old[folder], self.image(folder)], check=True)
        for folder in self.folders:
            subprocess.run(["umount", folder], check=True)
            old[folder].unlink()
            self.plug_in(folder)
