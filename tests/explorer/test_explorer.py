"""A quick part of the crash explorer, and proof that its model is neither too strict nor blind."""
import pytest

from explorer.model import FIRST_VERSION, ZEROS, Found
from explorer.options import parse
from explorer.plans import plan, play
from explorer.runner import explore, report
from faults import Faults
from harness import need_root
from mounts import need_fuse


def explored(words, prepare=None):
    need_root(), need_fuse()
    options = parse(words.split())
    total = explore(options, prepare)
    return total, report(options, total)


@pytest.mark.parametrize("copies, catalog", [(1, "own"), (2, "ssd")])
def test_short_sequences_survive_power_cuts(copies, catalog):
    total, text = explored(f"--depth 2 --damage-depth -1 --count 20 --mix --cuts 4 "
                           f"--copies {copies} --catalog {catalog}")
    assert not total.failures, text
    assert total.counts["crash states"] > total.counts["sequences"] > 300


@pytest.mark.parametrize("steps, options", [
    ("append,promote,sync,demote", ""), ("unlink,restore,sync", ""), ("replace", ""),
    ("append,link", "--passthrough no --checksums yes"), ("append,scrub", "--checksums no")])
def test_sequences_whose_faults_a_batch_can_hide(steps, options):
    total, text = explored(f"--start hdd --steps {steps} --copies 1 --catalog own {options}")
    assert not total.failures and total.counts["crash states"] > 1, text


@pytest.mark.parametrize("copies", [1, 2])
def test_short_sequences_survive_a_kill_after_each_step_and_then_a_power_cut(copies):
    total, text = explored(f"--depth 2 --damage-depth -1 --mix --cuts 2 --kills yes "
                           f"--copies {copies}")
    assert not total.failures and total.counts["kills"] > 2, text


def test_damage_to_each_copy_is_survived_or_reported():
    total, text = explored("--depth 0 --damage-depth 1 --batch 1000")
    assert not total.failures, text
    assert total.counts["damaged copies"] > 500


def test_plain_ext4_meets_the_model():
    total, text = explored("--plain --depth 3 --count 100 --cuts 3")
    assert not total.failures, text
    assert total.counts["crash states"] > total.counts["sequences"] > 500


@pytest.mark.parametrize("steps", ["append,sync", "put"])
def test_a_daemon_that_skips_its_syncs_is_caught(steps):
    total, text = explored(f"--start ssd --steps {steps} --copies 1 --catalog ssd",
                           lambda tierd: Faults(tierd).skip_syncs())
    assert [failure.when.split(" with ")[0] for _, failure in total.failures] == [
        "after a power cut"], text
    assert f"--start ssd --steps {steps} --copies 1 --catalog ssd" in text


OLD, NEW = FIRST_VERSION, (2,) * 5


@pytest.mark.parametrize("steps, files, allowed", [
    ("write", {"a": (1, 1, 1, 2, 1, 1)}, True),
    ("write", {"a": (1, 1, 1, ZEROS, 1, 1)}, False),
    ("write sync", {"a": (1, 1, 1, 2, 1, 1)}, False),
    ("append", {"a": (*OLD, ZEROS)}, True),
    ("append", {"a": ()}, False),
    ("append promote", {"a": OLD}, True),
    ("replace", {"a": OLD, "n1": ()}, True),
    ("replace", {"a": NEW}, True),
    ("replace", {"a": ()}, False),
    ("replace", {"n1": NEW}, False),
    ("rename", {"a": OLD}, True),
    ("rename", {}, False),
    ("rename", {"a": OLD, "n1": OLD}, False),
    ("rename sync", {"a": OLD}, False),
    ("rename link", {"a": OLD, "n2": OLD}, False),
    ("link", {"a": OLD, "n1": OLD}, False),  # these are two inodes
    ("unlink", {"a": OLD}, True),
    ("unlink sync", {"a": OLD}, False),
    ("delete", {"a": OLD}, False),
    ("put", {"a": OLD}, False),
])
def test_the_model_allows_just_what_ext4_would(steps, files, allowed):
    model = play("hdd", steps.split())
    found = {name: Found("file", cells, 0o644, inode=name) for name, cells in files.items()}
    assert model.allows(model.durable, found) == allowed


def test_the_seed_decides_the_plan_and_no_sequence_counts_twice():
    def planned(seed):
        return plan(parse(f"--depth 2 --count 50 --seed {seed}".split()))

    assert planned(1) == planned(1) != planned(2)
    runs = [(batch.settings.copies, sequence) for batch in planned(1)
            for sequence in batch.sequences]
    assert len(runs) == len(set(runs))
