"""Runs the sequences of a batch side by side, each in a folder of its own."""
import collections
import dataclasses
import itertools
import json
import os
import time

from explorer.clients import Client
from explorer.model import FIRST_VERSION, Model, show_found, to_bytes
from explorer.steps import MAIN, MOVES, STEPS, VARIANTS
from harness import eventually

FIRST_MTIME = 1_700_000_000
MOVE_PAUSES = [0, 0.02, 0.2]  # the daemon hears of a close a moment after the program has gone on
Failure = collections.namedtuple("Failure", "sequence when expected found")


@dataclasses.dataclass
class Outcome:
    counts: collections.Counter = dataclasses.field(default_factory=collections.Counter)
    failures: list = dataclasses.field(default_factory=list)


class Trial:
    """One sequence under way. After its first failure it is left alone."""

    def __init__(self, rig, number, sequence, outcome):
        self.sequence, self.outcome = sequence, outcome
        self.model = Model(sequence.start)
        self.client = Client(rig, f"s{number}")
        self.by_http = any(name in MAIN["http"] + VARIANTS["http"] for name in sequence.steps)
        self.failed = False

    @property
    def path(self):
        return f"{self.client.folder}/{self.model.name}"

    def look(self, quickly=False):
        """By the door that the sequence used, or quickly, which is by the mount."""
        return self.client.look(self.by_http and not quickly)

    def fail(self, when, expected, found):
        self.failed = True
        self.outcome.failures.append(Failure(self.sequence, when, expected, found))

    def check(self, when, promise, quickly=False):
        """Returns what it found."""
        found = self.look(quickly)
        if not self.model.allows(promise, found):
            self.fail(when, self.model.expectation(promise), show_found(found))
        return found


def sound(trials):
    return [trial for trial in trials if not trial.failed]


def phases(trials):
    """Lists of (trial, step), with the sequences aligned at their ends by their syncing steps.

    All take their last syncing step in one phase. So what each does after that step, and between
    that one and the one before, is not made durable by the syncs of the others.
    """
    found = collections.defaultdict(list)
    for trial in trials:
        syncs_after = steps_after = 0
        for name in reversed(trial.sequence.steps):
            if STEPS[name].syncs:
                syncs_after, steps_after = syncs_after + 1, 0
                found[syncs_after, -1].append((trial, name))
            else:
                found[syncs_after, steps_after].append((trial, name))
                steps_after += 1
    return [found[key] for key in sorted(found, reverse=True)]


class Lockstep:
    def __init__(self, rig, batch):
        self.rig, self.settings, self.outcome = rig, batch.settings, Outcome()
        self.trials = [Trial(rig, number, sequence, self.outcome)
                       for number, sequence in enumerate(batch.sequences)]

    def begin(self):
        """Starts the daemon on disks that have each sequence's first file, durably."""
        self.rig.plug_in_empty()
        for trial in self.trials:
            start = trial.sequence.start
            for disk in ["ssd", "hdd"] if start == "both" else [start]:
                file = self.rig.root(disk) / trial.path
                file.parent.mkdir()
                file.write_bytes(to_bytes(trial.client.folder, FIRST_VERSION))
                os.utime(file, (FIRST_MTIME, FIRST_MTIME))
        self.rig.start()
        if self.rig.has_daemon and self.settings.checksums == "yes":
            self.rig.tierd.scrub()
        for trial in self.trials:
            if trial.sequence.start != "ssd":
                trial.model.nothing_at_risk()  # by the death of the SSD
        self.rig.flush()

    def run(self):
        for phase in phases(self.trials):
            self.take(phase)
            if self.settings.kills == "yes" and self.rig.hands_over:
                self.rig.kill_and_hand_over()
                self.outcome.counts["kills"] += 1

    def take(self, phase):
        """One step of each of these trials."""
        phase = sorted(((trial, name) for trial, name in phase if not trial.failed),
                       key=lambda pair: pair[1])
        for name, pairs in itertools.groupby(phase, key=lambda pair: pair[1]):
            trials = [trial for trial, _ in pairs]
            if self.rig.has_daemon and name != "copy":
                self.rig.pause()
            if name == "scrub-edit":
                with self.rig.scrubbing():
                    self.act(trials, name)
            else:
                self.act(trials, name)
            if name in MOVES:
                self.move(trials, MOVES[name])
            elif name == "copy":
                self.copy(trials)
            elif name == "scrub":
                self.rig.tierd.scrub()

    def act(self, trials, name):
        for trial in trials:
            try:
                STEPS[name].act(trial.model, trial.client)
            except OSError as error:
                trial.fail(f"at the step {name}", "success", str(error))

    def listed_copies(self, trial, name):
        try:
            copies = self.rig.http.copies(f"{trial.client.folder}/{name}")
        except OSError as error:
            if not trial.sequence.damage:
                trial.fail("after a move or a copy", f"the copies of {name}", str(error))
            return []
        if len(copies) > 1:
            trial.model.listed_twice(trial.model.tree[name])
        return copies

    def move(self, trials, tier):
        """A move that the daemon declines loses nothing, so it is counted and is no failure."""
        def has_arrived(trial):
            copies = self.listed_copies(trial, trial.model.name)
            return not copies or copies[0]["tier"] == tier

        for pause in MOVE_PAUSES:
            if trials:
                time.sleep(pause)
                for trial in trials:
                    self.rig.http.ask("POST", "/v1/move",
                                      json.dumps({"path": trial.path, "tier": tier}))
                self.rig.tierd.settle()
                trials = [trial for trial in trials if not has_arrived(trial)]
        self.outcome.counts["moves declined"] += sum(not t.sequence.damage for t in trials)

    def copy(self, trials):
        def have_copies(trial):
            return trial.failed or all(
                [len(self.listed_copies(trial, name)) > 1
                 for name, node in trial.model.tree.items() if node.kind == "file"])

        def all_have_copies():
            self.rig.make_copies()
            waiting[:] = [trial for trial in waiting if not have_copies(trial)]
            return not waiting

        waiting = list(trials)
        eventually(all_have_copies, "the second copies")
        for trial in trials:
            trial.model.nothing_at_risk()
