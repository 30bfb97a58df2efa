"""Harms one copy of each sequence's file while the daemon is stopped, and checks what is served."""
import os
import re

from explorer.lockstep import sound
from explorer.model import show_found, to_bytes
from explorer.steps import MOVES
from harness import flip_bit

HOUR = 3600 * 10 ** 9


def can_be_done(damage, copies):
    """A file whose only copy is harmed may be gone, so the only step that can follow is a move."""
    return damage.victim < copies and (copies > 1 or damage.then in [None, *MOVES])


def harm(trial, root):
    kind, model = trial.sequence.damage.harm, trial.model
    file = root / trial.path
    before = file.stat().st_mtime_ns
    if kind == "flipped":
        flip_bit(file)
    elif kind == "missing":
        for name in [name for name, node in model.tree.items() if node is model.file]:
            file.with_name(name).unlink()
    elif kind == "rolled-back":
        # A file that has had only one version gets an earlier one made up for it.
        earlier = [(0,) * len(model.file.cells), *filter(None, model.file.versions[:-1])][-1]
        file.write_bytes(to_bytes(trial.client.folder, earlier))
        os.utime(file, ns=(before - HOUR, before - HOUR))
    else:
        os.truncate(file, 0)
        if kind == "emptied":
            os.utime(file, ns=(before, before))


def reported_folders(rig):
    """Those in which the log has warned of a file."""
    return {folder for line in rig.tierd.log.splitlines() if re.search(r"\b(warning|error)\b", line)
            for folder in re.findall(r"\b(s\d+)/", line)}


def check_only_copy(trial, when, reported):
    """The file may be gone or unreadable. Other bytes than its own are not served in silence."""
    model, found = trial.model, trial.look()
    latest, state = model.latest(), len(model.states) - 1
    for name in found.keys() | model.tree.keys():
        entry = found.get(name)
        if entry and model.fits(latest, state, name, entry):
            continue
        if model.tree.get(name) is not model.file or (
                entry and entry.kind == "file" and trial.client.folder not in reported):
            return trial.fail(when, f"{model.expectation(latest)}, an error or a warning",
                              show_found(found))


def explore(run):
    rig, counts = run.rig, run.outcome.counts
    run.begin()
    run.run()
    if run.settings.copies > 1:
        run.copy(sound(run.trials))
    rig.tierd.await_tasks()
    rig.tierd.scrub()  # so that every file has a checksum
    rig.pause()
    disks = {trial: [rig.disk_of(copy) for copy in rig.http.copies(trial.path)]
             for trial in sound(run.trials)}
    trials = [trial for trial in disks if can_be_done(trial.sequence.damage, len(disks[trial]))]
    counts["damaged copies"] += len(trials)
    rig.stop()

    def when(trial, stage):
        damage = trial.sequence.damage
        return (f"with the copy on {disks[trial][damage.victim]} {damage.harm}, "
                f"of those on {' and '.join(disks[trial])}, {stage}")

    for trial in trials:
        harm(trial, rig.root(disks[trial][trial.sequence.damage.victim]))
    rig.start()
    doubled = [trial for trial in trials if len(disks[trial]) > 1]
    # Reading may mend a file, so those that take another step first are not read yet.
    for trial in doubled:
        if trial.sequence.damage.harm != "flipped" and not trial.sequence.damage.then:
            trial.check(when(trial, "after the start"), trial.model.latest())
    run.take([(trial, then) for trial in trials if (then := trial.sequence.damage.then)])
    rig.tierd.scrub()
    reported = reported_folders(rig)
    for trial in sound(trials):
        if len(disks[trial]) > 1:
            trial.check(when(trial, "after a scrub"), trial.model.latest())
        else:
            check_only_copy(trial, when(trial, "after a scrub"), reported)
