"""Invariants 1 and 2: a crash at every step."""
import pytest

from faults import Faults, steps_in_source
from operations import DEMOTE, NEW, OPERATIONS, check_clean


def test_the_operations_reach_every_named_step(tierd):
    faults = Faults(tierd)
    tierd.start()
    reached = {step for number, operation in enumerate(OPERATIONS)
               for step in faults.steps_of(operation, f"file{number}")}
    assert reached == {step for step in steps_in_source()
                       if step.split(".")[0] in ("write", "delete", "move", "tier")}


@pytest.mark.parametrize("operation", OPERATIONS, ids=str)
def test_a_crash_at_every_step(tierd, operation):
    faults = Faults(tierd)
    tierd.start()
    for step in faults.steps_of(operation):
        path = f"{step}/below/file"
        operation.prepare(tierd, path)
        faults.crash(step, lambda: operation.perform(tierd, path))
        tierd.start()
        operation.check(tierd, path, acknowledged=False)
        assert tierd.temporaries() == []
        if operation.result:  # an interrupted change can be retried
            assert operation.perform(tierd, path)
            operation.check(tierd, path, acknowledged=True)
    check_clean(tierd)


@pytest.mark.parametrize("step", ["tier.checked", "tier.parked", "tier.unlinked"])
def test_a_crash_during_recovery(tierd, step):
    faults, operation = Faults(tierd), DEMOTE
    operation.prepare(tierd.start(), "file")
    faults.crash("move.published", lambda: operation.perform(tierd, "file"))
    faults.crash(step, tierd.spawn)
    operation.check(tierd.start(), "file", acknowledged=False)
    check_clean(tierd)


def test_a_move_syncs_in_the_order_that_invariant_2_needs(tierd):
    faults = Faults(tierd)
    tierd.plant("cold", "folder/file", NEW), tierd.keep_no_spares()
    tierd.start()
    events = [text.removeprefix(f"{tierd.folder}/")
              for _, text in faults.events(lambda: tierd.move("folder/file", "ssd"))]
    remaining = iter(events)
    for wanted in ["ssd/.tierd/staging/", "move.sealed", "state/catalog.db-wal", "move.journaled",
                   "ssd", "tier.renamed", "ssd/folder", "move.published", "state/catalog.db-wal",
                   "move.committed", "tier.unlinked", "cold/folder"]:
        assert any(event == wanted or (wanted[-1] == "/" and event.startswith(wanted))
                   for event in remaining), (wanted, events)
