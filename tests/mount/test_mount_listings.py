"""A listing has each name that was there throughout, once."""
import contextlib
import ctypes
import os
import struct

import pytest

from mounts import EXCHANGE, LIBC, checked, rename

NAMES = [f"message {number}" for number in range(300)]
# The first 62 bits of their XXH3-128 hashes are the same.
COLLIDING = ["elhgnomfdomkgjmb", "nhplfdedbadkenab"]


@contextlib.contextmanager
def reading(folder, position=0):
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.lseek(descriptor, position, os.SEEK_SET)
        yield descriptor
    finally:
        os.close(descriptor)


def read(descriptor, count=None):
    """The next names. The buffer holds just one, so the kernel stops after each."""
    names, entry = [], ctypes.create_string_buffer(40)
    while len(names) != count:
        checked(length := LIBC.getdents64(descriptor, entry, ctypes.c_size_t(len(entry))))
        if not length:
            break
        assert struct.unpack_from("H", entry, 16) == (length,)
        names.append(entry.raw[19:].split(b"\0")[0].decode())
    return names


def check_once(seen, names=NAMES):
    assert sorted(name for name in seen if name in names) == sorted(names)


@pytest.fixture
def mail(tierd, pool):
    for name in NAMES:
        tierd.plant("ssd", f"mail/{name}", b"")
    tierd.start()
    return pool / "mail"


def save_by_rename(path):
    (draft := path.parent.parent / "draft").write_bytes(b"new")
    draft.rename(path)


def exchange_for_a_folder(path):
    (other := path.parent.parent / path.name).mkdir()
    rename(other, path, EXCHANGE)


@pytest.mark.parametrize("meanwhile", [os.listdir, id], ids=["listed", "alone"])
@pytest.mark.parametrize("replace", [save_by_rename, exchange_for_a_folder])
def test_names_that_get_other_inodes(mail, replace, meanwhile):
    with reading(mail) as listing:
        seen = read(listing, 100)
        for name in NAMES[::3]:
            replace(mail / name)
        meanwhile(mail)
        check_once(seen + read(listing))


def test_a_position_holds_in_a_new_catalog(tierd, mail):
    for name in NAMES[::3]:
        save_by_rename(mail / name)
    with reading(mail) as listing:
        seen, position = read(listing, 100), os.lseek(listing, 0, os.SEEK_CUR)
    tierd.stop(), tierd.rebuild()
    with reading(mail, position) as listing:
        check_once(seen + read(listing))


def test_a_listing_that_the_kernel_had_cached_in_part(mail):
    late = [f"late {number}" for number in range(50)]
    with reading(mail) as abandoned:
        read(abandoned, 250)
    for name in late:
        (mail / name).touch()
    with reading(mail) as listing:
        seen = read(listing, 5)
        os.listdir(mail)
        check_once(seen + read(listing), NAMES + late)


def test_names_whose_hashes_collide(mail):
    for name in COLLIDING:
        (mail / name).touch()
    for _ in ["from tierd", "from the kernel's cache"]:
        with reading(mail) as listing:
            check_once(read(listing), NAMES + COLLIDING)
