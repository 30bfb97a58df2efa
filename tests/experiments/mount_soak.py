"""Users work through the mount and over HTTP, while an administrator keeps the daemon busy.

    TIERD_BUILD=build tests/python tests/experiments/mount_soak.py [--rounds 100] [--seed N]

Each round draws a set-up from its seed. Each user has a folder of its own, so every answer is
known. A round that fails keeps its folder.
"""
import argparse
import contextlib
import os
import random
import shutil
import sys
import tempfile
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from dav_support import Dav
from harness import KB, TIERS, Tierd, eventually, stopping
from mounts import EXCHANGE, make_roomy, mounting, rename
from s3_support import Bucket

USERS, TURNS, PHASES = 4, 120, 3
NAMES = [f"{folder}/{number}" for folder in "xy" for number in range(5)]


@dataclass(eq=False)
class File:
    data: bytearray = field(default_factory=bytearray)
    mode: int | None = None


class User:
    def __init__(self, tierd, pool, number, seed):
        self.tierd, self.pool, self.random = tierd, pool, random.Random(f"{seed} {number}")
        self.home, self.other_home = f"{number}a", f"{number}b"
        self.files, self.held, self.history = {}, [], []
        for folder in "xy":
            (pool / self.home / folder).mkdir(parents=True)

    def key(self, name):
        return f"{self.home}/{name}"

    def path(self, name):
        return self.pool / self.key(name)

    def some_bytes(self):
        return self.random.randbytes(self.random.choice([0, 1, 4, 4, 100, 300]) * KB)

    def names_of(self, file):
        return [name for name, other in self.files.items() if other is file]

    def is_held(self, file):
        return any(other is file for other, _ in self.held)

    def may_use_http(self, name):
        """A file that is open in a bucket does not outlive a name that HTTP takes."""
        return not self.is_held(self.files.get(name))

    def unused_name(self):
        return next((name for name in NAMES if name not in self.files), None)

    def write(self, name):
        file = self.files.setdefault(name, File())
        file.data[:] = self.some_bytes()
        self.path(name).write_bytes(file.data)

    def put(self, name):
        if not self.may_use_http(name):
            return
        file = File(bytearray(self.some_bytes()))
        eventually(lambda: self.tierd.try_put(self.key(name), file.data).status in (201, 204))
        self.files[name] = file

    def edit_through(self, file, descriptor):
        data = self.some_bytes()[:100 * KB]
        offset = self.random.randint(0, min(len(file.data), 400 * KB))
        assert os.pwrite(descriptor, data, offset) == len(data)
        file.data[offset:offset + len(data)] = data
        if self.random.random() < 0.2:
            os.fsync(descriptor)

    def edit(self, name):
        with open(self.path(name), "r+b", buffering=0) as stream:
            self.edit_through(self.files[name], stream.fileno())

    def truncate(self, name):
        data = self.files[name].data
        size = self.random.randint(0, len(data) + 10 * KB)
        os.truncate(self.path(name), size)
        data[:] = data[:size].ljust(size, b"\0")

    def chmod(self, name):
        self.files[name].mode = self.random.choice([0o600, 0o640, 0o755])
        self.path(name).chmod(self.files[name].mode)

    def hold(self, name):
        if len(self.held) < 2:
            self.held.append((self.files[name], os.open(self.path(name), os.O_RDWR)))

    def use_held(self, _):
        for file, descriptor in self.held:
            assert os.pread(descriptor, len(file.data) + 1, 0) == file.data
            self.edit_through(file, descriptor)

    def close_held(self, _=None):
        while self.held:
            os.close(self.held.pop()[1])

    def read(self, name):
        file, status = self.files[name], self.path(name).stat()
        assert self.path(name).read_bytes() == file.data
        assert (status.st_size, status.st_nlink) == (len(file.data), len(self.names_of(file)))
        assert file.mode in (None, status.st_mode & 0o777)
        if not self.is_held(file):
            assert self.tierd.get(self.key(name)) == file.data

    def list(self, _):
        assert sorted(f"{folder}/{name}" for folder in "xy"
                      for name in os.listdir(self.path(folder))) == sorted(self.files)

    def delete(self, name):
        if self.random.random() < 0.5 or not self.may_use_http(name):
            self.path(name).unlink()
        else:
            assert self.tierd.delete(self.key(name)) == 204
        del self.files[name]
        assert not self.path(name).exists()

    def link(self, name):
        if new := self.unused_name():
            os.link(self.path(name), self.path(new))
            self.files[new] = self.files[name]

    def copy(self, name):
        if (new := self.unused_name()) and not self.is_held(self.files[name]):
            eventually(lambda: Dav(self.tierd).copy(self.key(name), self.key(new)) == 201)
            self.files[new] = File(bytearray(self.files[name].data))

    def rename_path(self, old, new, may_use_http=True):
        if self.random.random() < 0.6 or not may_use_http:
            os.rename(self.pool / old, self.pool / new)
        else:
            eventually(lambda: Dav(self.tierd).move(old, new) in (201, 204))

    def rename(self, name):
        new = self.random.choice(NAMES)
        if self.files.get(new) is not self.files[name]:
            self.rename_path(self.key(name), self.key(new), self.may_use_http(new))
            self.files[new] = self.files.pop(name)

    def exchange(self, name):
        other = self.random.choice(sorted(self.files))
        rename(self.path(name), self.path(other), EXCHANGE)
        self.files[name], self.files[other] = self.files[other], self.files[name]

    def rename_home(self, _):
        self.rename_path(self.home, self.other_home)
        self.home, self.other_home = self.other_home, self.home

    def move(self, name):
        self.tierd.ask_move(self.key(name), self.random.choice(TIERS))

    def work(self):
        actions = [self.write, self.put, self.edit, self.truncate, self.chmod, self.hold,
                   self.use_held, self.close_held, self.read, self.read, self.read, self.list,
                   self.delete, self.link, self.copy, self.rename, self.exchange, self.rename_home,
                   self.move, self.move, self.move]
        try:
            for _ in range(TURNS):
                name = self.random.choice(NAMES)
                action = self.random.choice(actions if name in self.files else actions[:2])
                self.history.append(f"{action.__name__} {self.key(name)}")
                action(name)
        except BaseException as failure:
            failure.add_note("after: " + ", ".join(self.history[-25:]))
            raise
        finally:
            self.close_held()

    def check(self):
        self.list(None)
        for name in self.files:
            self.history.append(f"check {self.key(name)}")
            self.read(name)


def administer(tierd, done, chance):
    while not done.wait(0.05):
        route, body = chance.choice([("drain", {"volume": "hdd:2"}), ("rebalance", {}),
                                     ("rescan", {}), ("scrub", {})])
        tierd.post(route, **body)
        if route == "drain":
            done.wait(0.1)
            tierd.post(route, cancel=True, **body)


def configure(tierd, chance):
    """Returns the choices that it made."""
    choices = {"copies": chance.choice([1, 2]), "name": chance.choice(["rl", "rl", "lru"]),
               "bucket": chance.random() < 0.4, "roomy": chance.random() < 0.3}
    tierd.add_volume("hdd")
    tierd.config["server"]["url_lifetime"] = "3s"
    tierd.config["tier ssd"]["capacity"] = "1500kB"
    tierd.config["policy"].update(name=choices["name"], copies=choices["copies"], interval="20ms",
                                  write_back_after="30ms", copy_within="10ms")
    if choices["roomy"]:
        make_roomy(tierd)
    if choices["bucket"]:
        tierd.use_bucket(Bucket(tierd.folder))
    return choices


def run_phase(tierd, users, chance):
    done = threading.Event()
    with ThreadPoolExecutor(USERS + 1) as threads:
        administrator = threads.submit(administer, tierd, done, random.Random(chance.random()))
        try:
            list(threads.map(User.work, users))
        finally:
            done.set()
        administrator.result()


def interrupt(tierd, ending):
    if ending == "kill":
        tierd.kill(), tierd.start()
    elif ending == "restart":
        tierd.restart()
    else:
        tierd.post("pause"), tierd.settle(), tierd.await_tasks()
        tierd.stop(), tierd.rebuild()


def run_round(folder, seed):
    chance = random.Random(seed)
    with stopping(Tierd(folder)) as tierd, mounting(tierd) as pool:
        print(f"seed {seed}: {configure(tierd, chance)}", flush=True)
        tierd.start()
        users = [User(tierd, pool, number, seed) for number in range(USERS)]
        for _ in range(PHASES):
            run_phase(tierd, users, chance)
            interrupt(tierd, ending := chance.choice(["kill", "restart", "rebuild"]))
            for user in users:
                try:
                    user.check()
                except BaseException as failure:
                    failure.add_note(f"after a {ending}: " + ", ".join(user.history[-40:]))
                    raise
            assert tierd.quarantined() == []


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=random.SystemRandom().randrange(10 ** 9))
    options, failures = parser.parse_args(), 0
    for seed in range(options.seed, options.seed + options.rounds):
        folder = tempfile.mkdtemp(prefix=f"tierd-soak-{seed}-")
        try:
            with contextlib.redirect_stderr(sys.stdout):
                run_round(folder, seed)
            shutil.rmtree(folder)
        except Exception:
            failures += 1
            print(f"seed {seed} failed; see {folder}\n{traceback.format_exc()}", flush=True)
    print(f"{options.rounds - failures} rounds passed, {failures} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
