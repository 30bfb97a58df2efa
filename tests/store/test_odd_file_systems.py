"""File systems that count blocks late, or show deleted files that are still open."""
import os

import pytest

from harness import MB, eventually, need, noise, run

LATE_BLOCKS = """
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

int fstatat(int folder, const char *name, struct stat *status, int flags)
{
    int result = syscall(SYS_newfstatat, folder, name, status, flags);

    if (result == 0 && S_ISREG(status->st_mode))
        status->st_blocks = 1;
    return result;
}

int fstat(int fd, struct stat *status) { return fstatat(fd, "", status, AT_EMPTY_PATH); }
int fstat64(int fd, struct stat64 *status) { return fstat(fd, (void *)status); }

int fstatat64(int folder, const char *name, struct stat64 *status, int flags)
{
    return fstatat(folder, name, (void *)status, flags);
}
"""
REMNANTS = [".fuse_hidden0000002a00000001", ".nfs00000000001a2b3c00000001"]


@pytest.fixture
def late(tierd):
    """Every file seems to take one block, as on ZFS before a commit."""
    need("cc")
    library = tierd.folder / "late.so"
    built = run("cc", "-shared", "-fPIC", "-o", library, "-xc", "-", input=LATE_BLOCKS)
    assert built.returncode == 0, built.stderr
    tierd.environment["LD_PRELOAD"] = str(library)
    tierd.environment["ASAN_OPTIONS"] = (
        tierd.environment.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0")
    return tierd


def test_blocks_that_are_counted_late_are_no_holes(late):
    late.plant("ssd", "found", noise(3 * MB))
    late.start()
    for number in range(5):
        late.put(f"put{number}", noise(3 * MB, number))
    late.rescan()
    assert (late.tier("ssd")["used"], late.tier("hdd")["used"]) == (9 * MB, 9 * MB)


def test_real_holes_still_take_no_room(late):
    os.truncate(late.plant("hdd", "sparse", noise(MB)), 50 * MB)
    assert MB <= late.start().tier("hdd")["used"] < 2 * MB
    late.move("sparse", "ssd")
    assert MB <= late.tier("ssd")["used"] < 2 * MB


def test_what_is_left_of_a_deleted_file_is_neither_adopted_nor_set_aside(tierd):
    tierd.config["tier ssd"]["watch"] = "yes"
    tierd.start().stop()
    for name in REMNANTS:
        tierd.plant("hdd", name, b"deleted"), tierd.plant("hdd", f".tierd/leaving/{name}", b"gone")
    tierd.plant("hdd", ".nfsrc", b"real"), tierd.start()
    for name in [*REMNANTS, ".fuse_hidden_notes"]:
        tierd.plant("ssd", name, b"real")
    eventually(lambda: tierd.try_get(".fuse_hidden_notes").status == 200)
    assert tierd.served() == {".nfsrc": b"real", ".fuse_hidden_notes": b"real"}
    assert tierd.quarantined() == []


def test_a_folder_goes_although_a_deleted_file_in_it_is_open(mount, tierd):
    need("mergerfs")
    mount(disk := tierd.folder / "disk", "-t", "tmpfs", "none")
    mount(tierd.root("hdd"), "-t", "fuse.mergerfs", "-o", "minfreespace=1", disk)
    tierd.plant("hdd", "folder/file", b"bytes"), tierd.start()
    tierd.plant("hdd", f"folder/{REMNANTS[0]}", b"deleted")
    assert tierd.request("DELETE", "/dav/folder").status == 204
    tierd.await_tasks(), tierd.rescan()
    assert tierd.served() == {} and not (disk / "folder").exists()
