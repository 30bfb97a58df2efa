"""Seeded random calls on files, with what they must give: a plain directory, or a model."""
import contextlib
import errno
import mmap
import os
import stat
import struct

from mounts import (EXCHANGE, KEEP_SIZE, NOREPLACE, PUNCH_HOLE, ZERO_RANGE, as_user, fallocate,
                    rename)

USERS = [(0, 0), (0, 0), (0, 0), (4001, 4001), (4002, 4001), (4003, 4003)]
MODES = [0o777, 0o777, 0o755, 0o666, 0o644, 0o600, 0o1777, 0o2777, 0o4777, 0o6775, 0o2666, 0o070]
ACLS = ["system.posix_acl_access", "system.posix_acl_default"]


def acl(user, rights):
    entries = [(1, 7, -1), (2, rights, user), (4, 5, -1), (16, 7, -1), (32, rights & 5, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def describe(status):
    is_folder = stat.S_ISDIR(status.st_mode)
    return (oct(status.st_mode), status.st_nlink, status.st_uid, status.st_gid, status.st_rdev,
            None if is_folder else status.st_size)


def xattrs(path):
    return {name: os.getxattr(path, name, follow_symlinks=False)
            for name in os.listxattr(path, follow_symlinks=False)}


def survey(root, folder="", first_names=None):
    """All that a program can see below the root, but for times and inode numbers."""
    found, first_names = {}, {} if first_names is None else first_names
    for name in sorted(os.listdir(root / folder)):
        path = os.path.join(folder, name)
        status = os.lstat(root / path)
        holds = ((root / path).read_bytes() if stat.S_ISREG(status.st_mode) else
                 os.readlink(root / path) if stat.S_ISLNK(status.st_mode) else None)
        found[path] = (describe(status), first_names.setdefault(status.st_ino, path),
                       xattrs(root / path), holds)
        if stat.S_ISDIR(status.st_mode):
            found.update(survey(root, path, first_names))
    return found


class Side:
    """One of the two trees, with the files that are open in it."""

    def __init__(self, root):
        self.root, self.open = root, {}

    def do_open(self, slot, path, flags, mode):
        self.do_close(slot)
        with contextlib.suppress(OSError):
            kind = stat.S_IFMT(os.stat(self.root / path).st_mode)
            if kind not in (stat.S_IFREG, stat.S_IFDIR):
                return "special"
        self.open[slot] = os.open(self.root / path, flags, mode)

    def do_close(self, slot):
        if slot in self.open:
            os.close(self.open.pop(slot))

    def on(self, slot):
        return self.open.get(slot, -1 + (1 << 20))  # which is no descriptor

    def close_all(self):
        for slot in list(self.open):
            self.do_close(slot)


def choose_call(chance, known):
    """A name for the report, and a function of a Side."""
    def any_path():
        if known and chance.random() < 0.6:
            path = chance.choice(known)
            return path if chance.random() < 0.7 else f"{path}/{chance.choice('abc')}"
        return "/".join(chance.choices("abcde", k=chance.choice([1, 1, 2])))

    one, two, mode, slot = any_path(), any_path(), chance.choice(MODES), chance.randrange(4)
    offset, data = chance.randrange(300_000), chance.randbytes(chance.choice([1, 999, 70_000]))
    user, group = chance.choice([*USERS, (-1, 4001), (4002, -1)])
    flags = chance.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR]) | sum(
        flag for flag, odds in [(os.O_CREAT, 0.6), (os.O_TRUNC, 0.15), (os.O_APPEND, 0.1),
                                (os.O_EXCL, 0.1)] if chance.random() < odds)
    name, time = chance.choice(["user.a", "user.b"]), chance.randrange(2 * 10 ** 18)
    acl_name, rights = chance.choice(ACLS), chance.choice([0, 4, 7])
    kind = chance.choice([stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR, stat.S_IFREG])
    how = chance.choice([0, 0, 0, NOREPLACE, EXCHANGE])
    xattr_flags = chance.choice([0, 0, os.XATTR_CREATE, os.XATTR_REPLACE])

    def set_times(side):
        os.utime(side.root / one, ns=(time // 2, time), follow_symlinks=False)
        status = os.lstat(side.root / one)
        return status.st_atime_ns, status.st_mtime_ns

    calls = [
        (12, "open", lambda side: side.do_open(slot, one, flags, mode)),
        (6, "close", lambda side: side.do_close(slot)),
        (8, "pwrite", lambda side: os.pwrite(side.on(slot), data, offset)),
        (3, "write", lambda side: os.write(side.on(slot), data)),
        (6, "pread", lambda side: os.pread(side.on(slot), len(data), offset // 4)),
        (2, "ftruncate", lambda side: os.ftruncate(side.on(slot), offset)),
        (3, "fstat", lambda side: describe(os.fstat(side.on(slot)))),
        (1, "fsync", lambda side: os.fsync(side.on(slot))),
        (2, "truncate", lambda side: os.truncate(side.root / one, offset * (slot > 0))),
        (5, "mkdir", lambda side: os.mkdir(side.root / one, mode)),
        (3, "rmdir", lambda side: os.rmdir(side.root / one)),
        (4, "unlink", lambda side: os.unlink(side.root / one)),
        (7, "rename", lambda side: rename(side.root / one, side.root / two, how)),
        (4, "link", lambda side: os.link(side.root / one, side.root / two, follow_symlinks=False)),
        (1, "symlink", lambda side: os.symlink(two, side.root / one)),
        (1, "mknod", lambda side: os.mknod(side.root / one, kind | mode, os.makedev(1, 3))),
        (4, "chmod", lambda side: os.chmod(side.root / one, mode)),
        (3, "chown", lambda side: os.lchown(side.root / one, user, group)),
        (2, "utime", set_times),
        (2, "setxattr", lambda side: os.setxattr(side.root / one, name, data[:9], xattr_flags)),
        (1, "removexattr", lambda side: os.removexattr(side.root / one, name)),
        (2, "setfacl", lambda side: os.setxattr(side.root / one, acl_name, acl(4003, rights))),
        (1, "removefacl", lambda side: os.removexattr(side.root / one, acl_name)),
        (2, "xattrs", lambda side: xattrs(side.root / one)),
        (6, "lstat", lambda side: describe(os.lstat(side.root / one))),
        (2, "listdir", lambda side: sorted(os.listdir(side.root / one))),
    ]
    _, title, call = chance.choices(calls, [weight for weight, _, _ in calls])[0]
    return f"{title} {one} {two} slot={slot} mode={mode:o} flags={flags:o} how={how}", call


def outcome(call, side):
    try:
        return call(side)
    except OSError as error:
        return errno.errorcode[error.errno]


def compare_calls(chance, plain, mounted, count):
    sides, known, history = [Side(plain), Side(mounted)], [], []
    try:
        for number in range(count):
            title, call = choose_call(chance, known)
            user = chance.choice(USERS)
            with as_user(*user):
                expected, got = (outcome(call, side) for side in sides)
            history.append(f"{user} {title}: {str(expected)[:60]}")
            assert got == expected, "\n".join([*history[-60:], f"but the mount gave {got}"])
            if number % 100 == 99:
                assert survey(mounted) == (tree := survey(plain)), "\n".join(history[-100:])
                known = list(tree)
    finally:
        for side in sides:
            side.close_all()


def change_bytes(chance, descriptor, model):
    """One call on the file and on its model, after the manner of fsx."""
    offset = chance.randrange(1 << 20)
    length = chance.choice([1, 511, 4096, 70_001, 300_000])
    end, data = offset + length, chance.randbytes(length)
    call = chance.choice(["write", "map", "truncate", "allocate", "punch", "zero", "read", "peek",
                          "copy"])
    if call in ("write", "allocate", "zero"):
        model.extend(bytes(max(0, end - len(model))))
    inside = slice(min(offset, len(model)), min(end, len(model)))
    if call == "write":
        os.pwrite(descriptor, data, offset)
        model[offset:end] = data
    elif call == "truncate":
        os.ftruncate(descriptor, offset)
        model[:] = model[:offset].ljust(offset, b"\0")
    elif call == "allocate":
        fallocate(descriptor, 0, offset, length)
    elif call in ("punch", "zero"):
        fallocate(descriptor, ZERO_RANGE if call == "zero" else PUNCH_HOLE | KEEP_SIZE, offset,
                  length)
        model[inside] = bytes(inside.stop - inside.start)
    elif call == "copy":
        copied = os.copy_file_range(descriptor, descriptor, length, offset, len(model))
        assert copied or offset >= len(model)
        model.extend(model[offset:offset + copied])
    elif call == "read":
        assert os.pread(descriptor, length, offset) == model[inside]
    elif model:
        with mmap.mmap(descriptor, 0) as mapped:
            if call == "map":
                mapped[inside] = model[inside] = data[:inside.stop - inside.start]
            assert mapped[inside] == model[inside]
    assert os.fstat(descriptor).st_size == len(model)
