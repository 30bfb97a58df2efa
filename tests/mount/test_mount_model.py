"""Seeded random calls on the mount and on a plain directory, which must answer alike.

TIERD_SEEDS=N runs that many seeds of each.
"""
import os
import random

import pytest

from calls import change_bytes, compare_calls, survey
from harness import need_root
from mounts import check_sound, churning, move, reachable

SEEDS = range(int(os.environ.get("TIERD_SEEDS", 1)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("last_tier", ["a disk", "a bucket"])
def test_many_users_calls_while_files_move(request, tierd, pool, either_way, last_tier, seed):
    need_root()
    if last_tier == "a bucket":
        request.getfixturevalue("bucket")
    tierd.add_volume("hdd")
    (plain := tierd.folder / "plain").mkdir()
    tierd.start()
    plain.chmod(0o777), pool.chmod(0o777)
    with reachable(plain) as theirs, reachable(pool) as ours, churning(tierd, seed):
        compare_calls(random.Random(f"{last_tier} {seed}"), theirs, ours, 3000)
    check_sound(tierd)
    tierd.start()
    assert survey(pool) == survey(plain)
    assert tierd.served() == {path: holds for path, (*_, holds) in survey(plain).items()
                              if isinstance(holds, bytes)}


@pytest.mark.parametrize("seed", SEEDS)
def test_one_files_bytes_on_every_tier(tierd, bucket, pool, either_way, seed):
    chance, model = random.Random(seed), bytearray()
    tierd.start()
    for _ in range(30):
        descriptor = os.open(pool / "file", os.O_RDWR | os.O_CREAT)
        try:
            for _ in range(40):
                change_bytes(chance, descriptor, model)
        finally:
            os.close(descriptor)
        move(tierd, "file", chance.choice(["ssd", "hdd", "cold"]))
        assert (pool / "file").read_bytes() == model == tierd.get("file")
    check_sound(tierd)
