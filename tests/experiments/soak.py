"""Kills the daemon again and again under load, across directory and S3 tiers.

    TIERD_BUILD=build tests/python tests/experiments/soak.py [--kills 1000] [--seed N] [--copies 2]
"""
import argparse
import random
import tempfile
import time

from harness import Tierd, stopping
from model import SIZES, Model, shrink
from operations import check_clean
from s3_support import Bucket

MULTIPART = 6_000_000


def soak(folder: str, kills: int, seed: int, copies: int) -> None:
    generator = random.Random(seed)
    with stopping(Tierd(folder)) as tierd:
        bucket = Bucket(folder)
        shrink(tierd)
        tierd.add_volume("hdd")
        tierd.config["policy"].update(copies=copies, copy_within="10ms")
        tierd.use_bucket(bucket, part_size="5MiB")
        model = Model(tierd.start(), seed, SIZES * 6 + [MULTIPART], copies > 1)
        with model.load():
            for kill in range(1, kills + 1):
                model.run_for(generator.randrange(1, 15))
                time.sleep(generator.random() / 50)
                model.restart(kill=True)
                if model.failures:
                    break
                if kill % 50 == 0:
                    print(f"{kill} kills: {dict(model.counts)}", flush=True)
        model.check_at_rest()
        check_clean(tierd)
        tierd.log_file.unlink()
        private = [key for key in bucket.keys() if key.startswith((".tierd/pend", ".tierd/quar"))]
        assert private == [] and not bucket.stray_parts(), (private, bucket.uploads())
        print(f"{len(bucket.uploads())} empty uploads are left; docs/s3.md says when that can be")
    print(f"{kills} kills with seed {seed}: no write lost, no wrong byte, no temporary left")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=random.SystemRandom().randrange(10 ** 9))
    parser.add_argument("--copies", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="tierd-soak-") as scratch:
        soak(scratch, options.kills, options.seed, options.copies)
