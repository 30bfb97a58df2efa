"""The changes that the fault tests interrupt, and what must hold afterwards however they end."""
import os
from dataclasses import dataclass

from harness import noise

OLD, NEW = noise(300_000, "old"), noise(300_000, "new")


@dataclass
class Operation:
    name: str
    starts_on: str | None  # the tier that holds OLD beforehand
    result: bytes | None
    moves_to: str | None = None
    spare_on: str | None = None  # a slower tier that holds OLD too

    def __str__(self):
        return self.name

    def prepare(self, tierd, path):
        if self.starts_on:
            tierd.put(path, OLD)
            with open(tierd.root(tierd.tier_of(path)) / path) as file:
                os.setxattr(file.fileno(), "user.note", b"kept")
                os.fsync(file)
            if self.spare_on:
                tierd.move(path, self.spare_on)
            tierd.move(path, self.starts_on)

    def perform(self, tierd, path):
        """Returns True if it was acknowledged."""
        if self.moves_to:
            return tierd.try_move(path, self.moves_to)
        if self.result is None:
            return tierd.delete(path) == 204
        return tierd.try_put(path, self.result).status in (201, 204)

    def check(self, tierd, path, acknowledged):
        """Invariants 1 to 3 and 7: one whole version, the new one if acknowledged, in each copy."""
        reply = tierd.try_get(path)
        assert reply.status in (200, 404), reply
        found = reply.body if reply.status == 200 else None
        allowed = [self.result] if acknowledged else [self.result, OLD if self.starts_on else None]
        assert any(found == version for version in allowed), f"{path} has the wrong contents"
        tier = tierd.tier_of(path) if found else None
        tierd.await_copies(path, found)
        if tier in tierd.roots() and self.starts_on:
            assert os.getxattr(tierd.root(tier) / path, "user.note") == b"kept"


OPERATIONS = [
    Operation("create", None, NEW),
    Operation("replace in place", "ssd", NEW),
    Operation("replace from another tier", "cold", NEW),
    Operation("delete", "cold", None),
    Operation("promote", "cold", OLD, "hdd"),
    Operation("demote", "ssd", OLD, "cold"),
    Operation("drop", "ssd", OLD, "cold", spare_on="cold"),
    Operation("replace with a spare", "ssd", NEW, spare_on="cold"),
    Operation("delete with a spare", "ssd", None, spare_on="cold"),
]
DEMOTE = OPERATIONS[5]


def check_clean(tierd):
    """Stops the daemon. Nothing temporary or quarantined is left, and fsck agrees."""
    tierd.restart()
    tierd.stop()
    assert tierd.temporaries() == [] and tierd.quarantined() == []
    result = tierd.fsck("--dry-run", "--deep", "--json")
    assert result.returncode == 0 and '"findings": []' in result.stdout, result
