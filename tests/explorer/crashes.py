"""Cuts the power at the end of a batch in several ways, and checks what each leaves."""
import itertools

from explorer.lockstep import sound
from explorer.model import show_found, to_cells
from explorer.rig import LEVELS
from harness import contents


def choose_cuts(images, most, chance):
    """Each is {disk: level}, and no two give the same images.

    First come the cuts with each journal committed or not, and then those in which a disk has
    written its whole cache. `most` is None for all of the first kind and one of the second. A
    commit brings no bytes to the catalog's own disk, so in the first kind that one is flushed.
    """
    def combinations(levels_of):
        cuts = [dict(zip(images, levels)) for levels in itertools.product(*map(levels_of, images))]
        # The first is the one in which nothing more was written, and it is never left out.
        for cut in cuts[:1] + chance.sample(cuts[1:], len(cuts) - 1):
            distinct.setdefault(tuple(images[disk][level] for disk, level in cut.items()), cut)
        return list(distinct.values())

    distinct = {}
    journals = combinations(lambda disk: ["as-is", "flushed" if disk == "catalog" else "committed"])
    return combinations(lambda disk: LEVELS)[:most or len(journals) + 1]


def check_copies(rig, trial, when, found):
    """Every copy that is listed has the bytes that are served."""
    folder = trial.client.folder
    for name in [name for name, entry in found.items() if entry.kind == "file"]:
        for copy in rig.http.copies(f"{folder}/{name}"):
            disk = rig.disk_of(copy)
            data = contents(rig.root(disk) / folder / name)
            if data is None or to_cells(folder, data) != found[name].cells:
                held = "nothing" if data is None else list(to_cells(folder, data))
                return trial.fail(when, f"listed copies of {show_found(found)}",
                                  f"{held} as {name} on {disk}")


def check_aftermath(run, seen, when):
    """What was served after the restart stays through a scrub, and is what gets copied."""
    run.rig.tierd.scrub()
    for trial in sound(seen):
        if (found := trial.look()) != seen[trial]:
            trial.fail(f"{when}, and a scrub", f"still {show_found(seen[trial])}",
                       show_found(found))
    # A file that has failed may never get its copies, and waiting for them would be in vain.
    if run.settings.copies > 1 and not run.outcome.failures:
        run.rig.make_copies()
    for trial in sound(seen):
        check_copies(run.rig, trial, f"{when}, and a scrub", seen[trial])


def check_without_ssd(run, images):
    """The SSD dies with the catalog. The hard disks keep their power."""
    rig = run.rig
    rig.plug_in({disk: images[disk]["flushed"] if disk.startswith("hdd") else rig.blank
                 for disk in rig.disks})
    result = rig.tierd.fsck("--rebuild", "--replace", rig.root("ssd"))
    assert result.returncode in (0, 1), result.stdout + result.stderr
    rig.start()
    for trial in sound(run.trials):
        model, found = trial.model, trial.look(quickly=True)
        found.pop(".", None)  # what was in the folder decides whether it may be gone
        run.outcome.counts["dead SSD states"] += 1
        if not model.allows_without_ssd(found):
            trial.fail("after the SSD died with the catalog", model.expectation(model.copied),
                       show_found(found))
    rig.switch_off()


def explore(run, most_cuts, chance):
    rig, counts = run.rig, run.outcome.counts
    run.begin()
    run.run()
    counts["sequences"] += len(run.trials)
    images = rig.save_levels()
    for trial in sound(run.trials):
        trial.check("with no crash", trial.model.latest(), quickly=True)
    rig.switch_off()

    cuts = choose_cuts(images, most_cuts, chance)
    thorough = cuts if len(run.trials) < 4 else [chance.choice(cuts)]
    for cut in itertools.takewhile(lambda cut: sound(run.trials), cuts):
        when = "after a power cut with " + ", ".join(f"{disk} {cut[disk]}" for disk in cut)
        rig.plug_in({disk: images[disk][level] for disk, level in cut.items()})
        rig.start()
        seen = {trial: trial.check(when, trial.model.durable, quickly=True)
                for trial in sound(run.trials)}
        counts["crash states"] += len(seen)
        counts["power cuts"] += 1
        if rig.has_daemon:
            if cut in thorough:
                check_aftermath(run, seen, when)
            counts["files quarantined after a power cut"] += rig.quarantined()
        rig.switch_off()
    if rig.has_daemon and run.settings.copies > 1:
        check_without_ssd(run, images)
