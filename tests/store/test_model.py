"""Invariants 1 to 4 under concurrency. TIERD_SEED picks other seeds, or repeats one."""
import os
import random

import pytest

from model import Model, shrink
from operations import check_clean
from s3_support import Bucket

SEED = int(os.environ.get("TIERD_SEED", 1))


@pytest.mark.parametrize("policy, layout", [("rl", "disks"), ("lru", "disks"), ("rl", "bucket"),
                                            ("rl", "volumes and copies")])
def test_random_operations_and_restarts_match_a_map(tierd, policy, layout):
    shrink(tierd)
    tierd.config["policy"]["name"] = policy
    tierd.config["server"].update(scrub_interval="1s", trace_file=tierd.folder / "trace.csv",
                                  threads=3)
    if layout == "bucket":
        tierd.use_bucket(Bucket(tierd.folder))
    elif layout == "volumes and copies":
        tierd.add_volume("hdd"), tierd.add_volume("cold")
        tierd.config["policy"].update(copies=2, copy_within="10ms")
    model, generator = Model(tierd.start(), SEED), random.Random(SEED)
    with model.load():
        for _ in range(6):
            model.run_for(generator.randrange(50, 300))
            tierd.post("rescan"), tierd.reload(), tierd.api("/v1/heatmap")
            model.restart(kill=generator.random() < 0.6)
    assert all(model.counts[kind] > 10 for kind in ["put", "get", "delete", "move"]), model.counts
    tierd.await_safety()  # a pause before that would keep an outdated copy on its disk
    model.check_at_rest()
    files = tierd.served()
    check_clean(tierd)
    assert tierd.rebuild().served() == files


def administer(tierd, generator):
    """One of the things that an administrator does to a running daemon."""
    volume, policy = generator.choice(["ssd", "hdd:1", "hdd:2", "cold:1"]), tierd.config["policy"]
    action = generator.choice(["drain", "cancel", "rebalance", "pin", "unpin", "copies", "mode"])
    if action in ("drain", "cancel"):
        assert tierd.ctl("drain", "--no-wait", *["--cancel"] * (action == "cancel"),
                         volume).returncode == 0
    elif action == "rebalance":
        assert tierd.post("rebalance").status == 202
    elif action in ("pin", "unpin"):
        tierd.post(action, path=f"writer{generator.randrange(2)}/folder0", tier="cold")
    elif action == "copies":
        policy["copies"] = generator.choice([1, 2, 3])
        assert tierd.reload()
    else:
        for tierd.config["server"]["mode"] in ["observe", "active"]:
            assert tierd.reload()


@pytest.mark.parametrize("policy", ["rl", "s3fifo"])
def test_drains_pins_and_reloads_under_load_match_a_map(tierd, policy):
    shrink(tierd), tierd.add_volume("hdd"), tierd.add_volume("cold")
    tierd.config["policy"].update(name=policy, copy_within="10ms")
    model, generator = Model(tierd.start(), SEED, moves_may_be_refused=True), random.Random(SEED)
    with model.load():
        for _ in range(30):
            administer(tierd, generator)
            model.run_for(generator.randrange(10, 60))
    for volume in tierd.roots():
        assert tierd.ctl("drain", "--cancel", volume).returncode == 0
    tierd.config["policy"]["copies"] = 2
    assert tierd.reload()
    tierd.await_safety(), model.check_at_rest()
    files = tierd.served()
    assert all(len(tierd.copies(path)) >= 2 for path in files)
    check_clean(tierd)
    assert tierd.rebuild().served() == files


def test_the_model_notices_a_lost_write(tierd):
    model = Model(tierd.start(), SEED)
    path = next(iter(model.histories))
    model.change(path, b"acknowledged", random.Random(0))
    (tierd.root("ssd") / path).unlink()
    with pytest.raises(AssertionError, match="expected 1 or later"):
        model.read(path)
