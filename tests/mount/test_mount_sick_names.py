"""Random changes to names that a sick disk must follow later, beside a plain directory."""
import os
import random

import pytest

from disks import fill
from harness import read_tree
from mounts import check_sound
from sickness import patient

NAMES = "uvwxyz"
# On a disk, nothing but their bytes tells these apart.
TWINS = [f"{folder}/{name}" for folder in "abc" for name in NAMES]


def make_private(path):
    path.chmod(0o600)


def choose_call(chance, plain):
    paths = sorted(path.relative_to(plain) for path in plain.rglob("*"))
    folders = [path for path in paths if (plain / path).is_dir()]
    file = chance.choice([path for path in paths if path not in folders])
    target = chance.choice(folders) / chance.choice(NAMES)
    return chance.choices([
        (os.rename, file, target), (os.unlink, file), (os.link, file, target), (make_private, file),
        (os.rename, chance.choice(folders), chance.choice(folders) / chance.choice("DE"))],
        weights=[10, 4, 2, 2, 3])[0]


@pytest.mark.parametrize("ailment, seed", [*(("full", seed) for seed in range(6)),
                                           ("read-only", 0), ("frozen", 1)])
def test_every_call_works_and_the_disk_catches_up(tierd, pool, ailment, seed):
    chance, plain = random.Random(seed), tierd.folder / "plain"
    with patient(tierd, "ssd", ailment) as sick:
        for path in [*TWINS, "p/k", "q/r/k", "s/t/o/k"]:
            tierd.plant("ssd" if path in TWINS else "hdd", path, path.encode(), mtime=10 ** 9)
            (plain / path).parent.mkdir(parents=True, exist_ok=True)
            (plain / path).write_bytes(path.encode())
        tierd.start()
        for path in TWINS if ailment != "full" else []:  # only a full disk can still sync them
            tierd.put(path, path.encode())
        sick.strike(), sick.await_notice()
        for _ in range(40):
            call, *paths = choose_call(chance, plain)
            try:
                call(*(plain / path for path in paths))
            except OSError:
                continue
            call(*(pool / path for path in paths))
            if ailment == "full" and chance.random() < 0.2:
                fill(sick.disk)
        assert read_tree(pool) == read_tree(plain)
        sick.cure(), tierd.await_tasks(), tierd.rescan()
        assert tierd.served() == read_tree(plain) and tierd.quarantined() == []
        check_sound(tierd)
