"""Invariants 1 and 2: the power goes, and what was not synced with it."""
import pytest

from disks import Disks
from faults import Faults
from harness import eventually
from operations import NEW, OPERATIONS, check_clean


@pytest.mark.parametrize("operation", OPERATIONS, ids=str)
def test_power_loss_at_every_step_and_after_the_reply(mount, tierd, operation):
    disks, faults = Disks(tierd, mount), Faults(tierd)
    tierd.start()
    for step in [*faults.steps_of(operation), None]:
        path = f"{step}/below/file"
        operation.prepare(tierd, path)
        if step:
            faults.crash(step, lambda: operation.perform(tierd, path))
        else:
            assert operation.perform(tierd, path)
            tierd.kill()
        disks.cut_power()
        operation.check(tierd.start(), path, acknowledged=step is None)
    check_clean(tierd)


def test_the_power_cut_does_lose_what_was_not_synced(mount, tierd):
    disks, faults = Disks(tierd, mount), Faults(tierd)
    tierd.start()
    faults.skip_syncs()
    tierd.put("file", NEW)
    tierd.kill()
    disks.cut_power()
    tierd.start()
    eventually(lambda: tierd.try_get("file").status == 404)
