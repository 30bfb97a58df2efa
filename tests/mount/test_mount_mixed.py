"""Users take turns between the mount and HTTP, while tiers overflow and disks are drained.

Each user has a folder of its own, so every answer is known. TIERD_SEED picks other seeds.
"""
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from dav_support import Dav
from harness import KB, eventually

SEED = int(os.environ.get("TIERD_SEED", 1))
USERS, TURNS = 4, 250


class User:
    def __init__(self, tierd, pool, number):
        self.tierd, self.pool, self.random = tierd, pool, random.Random(f"{SEED} {number}")
        self.home, self.other_home = f"{number}a", f"{number}b"
        self.files = {"kept": b""}
        tierd.put(f"{self.home}/kept", b"")

    def rename(self, old, new):
        if self.random.random() < 0.5:
            os.rename(self.pool / old, self.pool / new)
        else:
            eventually(lambda: Dav(self.tierd).move(old, new) in (201, 204))

    def write(self, name):
        self.files[name] = self.random.randbytes(self.random.choice([0, 4, 100, 300]) * KB)
        if self.random.random() < 0.5:
            (self.pool / self.home / name).write_bytes(self.files[name])
        else:
            self.tierd.put(f"{self.home}/{name}", self.files[name])

    def read(self, name):
        assert (self.pool / self.home / name).read_bytes() == self.files[name]
        assert self.tierd.get(f"{self.home}/{name}") == self.files[name]

    def delete(self, name):
        assert self.tierd.delete(f"{self.home}/{name}") == 204
        assert not (self.pool / self.home / name).exists()
        del self.files[name]

    def rename_file(self, name):
        self.rename(f"{self.home}/{name}", f"{self.home}/kept")
        self.files["kept"] = self.files.pop(name)

    def rename_home(self, _):
        self.rename(self.home, self.other_home)
        self.home, self.other_home = self.other_home, self.home

    def move(self, name):
        self.tierd.post("move", path=f"{self.home}/{name}",
                        tier=self.random.choice(["ssd", "hdd", "cold"]))

    def work(self):
        for _ in range(TURNS):
            name = str(self.random.randrange(12))
            self.random.choice([self.write, self.read, self.read, self.delete, self.rename_file,
                                self.rename_home, self.move] if name in self.files
                               else [self.write])(name)
        return {f"{self.home}/{name}": data for name, data in self.files.items()}


def administer(tierd, done):
    while not done.wait(0.1):
        for cancel in False, True:
            tierd.post("drain", volume="hdd:2", cancel=cancel), tierd.post("rebalance")
            done.wait(0.1)


@pytest.mark.parametrize("copies", [1, 2])
def test_each_side_shows_what_the_other_has_answered_for(tierd, pool, copies):
    tierd.add_volume("hdd")
    tierd.config["tier ssd"]["capacity"] = "1500kB"
    tierd.config["policy"].update(name="rl", interval="20ms", write_back_after="30ms",
                                  copies=copies, copy_within="10ms")
    tierd.start()
    users, done = [User(tierd, pool, number) for number in range(USERS)], threading.Event()
    with ThreadPoolExecutor(USERS + 1) as threads:
        administrator = threads.submit(administer, tierd, done)
        try:
            trees = list(threads.map(User.work, users))
        finally:
            done.set()
        administrator.result()
    files = {path: data for tree in trees for path, data in tree.items()}
    for path, data in files.items():  # to a rebuild, a previous generation is a rival
        tierd.await_copies(path, data)
    tierd.await_tasks()
    eventually(lambda: not tierd.private_files("tasks"), "the notes to go")
    tierd.stop(), tierd.rebuild()
    assert tierd.served() == files
    assert tierd.quarantined() == []
