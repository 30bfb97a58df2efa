"""What the manual says the mount lacks is refused at once, with the errno that it names."""
import ctypes
import errno
import os
import struct
import subprocess
import tempfile

import pytest

from harness import need, need_root
from mounts import LIBC, checked

OPEN_TREE, MOUNT_SETATTR = 428, 442  # the numbers of these calls on all common architectures
OPEN_TREE_CLONE, AT_EMPTY_PATH, MOUNT_ATTR_IDMAP = 1, 0x1000, 0x100000


def map_ids(folder):
    """Makes an idmapped mount of the folder, and attaches it nowhere."""
    with subprocess.Popen(["unshare", "--map-root-user", "sh", "-c", "echo; cat"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with open(f"/proc/{holder.pid}/ns/user") as users:
            checked(tree := LIBC.syscall(OPEN_TREE, -1, bytes(folder), OPEN_TREE_CLONE))
            wanted = struct.pack("4Q", MOUNT_ATTR_IDMAP, 0, 0, users.fileno())
            try:
                checked(LIBC.syscall(MOUNT_SETATTR, tree, b"", AT_EMPTY_PATH, wanted,
                                     ctypes.c_size_t(len(wanted))))
            finally:
                os.close(tree)


def test_o_tmpfile_is_refused_so_that_programs_fall_back(tierd, pool):
    tierd.start()
    with pytest.raises(OSError) as raised:
        os.open(pool, os.O_TMPFILE | os.O_RDWR)
    assert raised.value.errno == errno.EOPNOTSUPP
    with tempfile.TemporaryFile(dir=pool) as file:
        file.write(b"scratch"), file.seek(0)
        assert (file.read(), os.listdir(pool)) == (b"scratch", [])


def test_an_idmapped_mount_is_refused(tierd, pool):
    need_root(), need("unshare")
    tierd.start()
    map_ids(tierd.root("ssd"))
    with pytest.raises(OSError) as raised:
        map_ids(pool)
    assert raised.value.errno == errno.EINVAL
