"""Which sequences are run, and which of them share a daemon and a power cut.

Everything here follows from the options and the seed.
"""
import collections
import dataclasses
import itertools
import random

from explorer.clients import NoClient
from explorer.model import Model
from explorer.steps import DAEMON_STEPS, MAIN, MOVES, STEPS, VARIANTS, has_bytes

STARTS = ["ssd", "hdd", "both"]
HARMS = ["emptied", "emptied-now", "flipped", "rolled-back", "missing"]
AFTER_HARM = ["open", "rename", "link", "promote", "demote"]
RESHAPING = {"rename", "link", "symlink", "mkdir", "chmod"}
LONGER = range(5, 13)

# The copy `victim`, counted from the fastest, suffers `harm`. The step `then` follows the restart.
Damage = collections.namedtuple("Damage", "harm victim then")
Sequence = collections.namedtuple("Sequence", "start steps damage", defaults=[None])


@dataclasses.dataclass(frozen=True)
class Settings:
    copies: int
    catalog: str  # "ssd", or "own" for a disk of its own
    passthrough: str
    checksums: str  # whether the first files are scrubbed before the first step
    kills: str  # whether the daemon is killed after each step, and the next takes the mount over


@dataclasses.dataclass
class Batch:
    number: int
    settings: Settings
    sequences: list


def play(start, steps):
    model = Model(start)
    for name in steps:
        STEPS[name].act(model, NoClient())
    return model


def does_something(name, model, start, steps, copies):
    """Whether this step would, after the steps that have led to the model."""
    if name == "copy":
        changes = [earlier for earlier in steps if earlier != "scrub"]
        return copies > 1 and (changes[-1] != "copy" if changes else start != "both")
    if name in ("scrub", "open") and steps[-1:] == (name,):
        return False
    return STEPS[name].applies(model)


def next_steps(start, steps, alphabet, copies):
    model = play(start, steps)
    return [name for name in alphabet if does_something(name, model, start, steps, copies)]


def every_sequence(alphabet, depth, copies):
    level = [Sequence(start, ()) for start in STARTS]
    for _ in range(depth):
        level = [Sequence(start, (*steps, name)) for start, steps, _ in level
                 for name in next_steps(start, steps, alphabet, copies)]
        yield from level


def alphabet_of(doors, options, variants=True):
    names = [name for door in doors for name in MAIN[door] + VARIANTS[door] * variants]
    if options.plain:
        return [name for name in names if name != "scrub-edit"]
    return names + DAEMON_STEPS


def short_sequences(options, depth, variant_depth, copies):
    """Each once, though the daemon's steps belong to both doors."""
    return list(dict.fromkeys(
        sequence for door in options.doors
        for variants, most in [(False, depth), (True, variant_depth)]
        for sequence in every_sequence(alphabet_of([door], options, variants), most, copies)
        if sequence.start == "ssd" or not options.plain))


def longer_sequences(options, count, copies, chance):
    """By one door or by both. The main steps are twice as likely as the variants."""
    found = {}
    while len(found) < count:
        doors = chance.choice([options.doors, *([door] for door in options.doors)])
        alphabet = alphabet_of(doors, options) + alphabet_of(doors, options, variants=False)
        start, steps = "ssd" if options.plain else chance.choice(STARTS), ()
        model, length = Model(start), max(chance.choice(LONGER), options.depth + 1)
        while len(steps) < length:
            if does_something(name := chance.choice(alphabet), model, start, steps, copies):
                STEPS[name].act(model, NoClient())
                steps += (name,)
        found[Sequence(start, steps)] = None
    return list(found)


def damaged_sequences(options, copies, chance):
    """Every harm to every copy. For the longest, the seed chooses the step that follows."""
    depth = options.damage_depth
    untouched = [Sequence(start, ()) for start in STARTS]
    for start, steps, _ in untouched + short_sequences(options, depth, depth, copies):
        model = play(start, steps)
        if not has_bytes(model):
            continue
        victims = 2 if copies == 2 or start == "both" or "promote" in steps else 1
        thens = [None, *(name for name in AFTER_HARM
                         if STEPS[name].applies(model) and (victims > 1 or name in MOVES))]
        for harm, victim in itertools.product(HARMS, range(victims)):
            for then in [chance.choice(thens)] if steps and len(steps) == depth else thens:
                yield Sequence(start, steps, Damage(harm, victim, then))


def has_spare(start, steps):
    """Whether the file should have a current copy on a second disk after these steps."""
    model = Model(start)
    spares = {(model.file, model.file.cells)} if start == "both" else set()
    for name in steps:
        STEPS[name].act(model, NoClient())
        if model.file and name in ("promote", "copy"):
            spares.add((model.file, model.file.cells))
    return model.file is not None and (model.file, model.file.cells) in spares


def ending(sequence):
    """A sync commits a disk's journal for the whole batch, and a copy step copies every file.

    So sequences go together if their last syncing step is the same and has the same disks to sync,
    if either all or none go on after it, and if their copy steps fall into the same phases.
    The daemon may sync another disk to drop a spare, or for a name or a mode, so steps that lead
    to that set sequences apart too.
    """
    start, steps, _ = sequence
    syncing = [place for place, name in enumerate(steps) if STEPS[name].syncs]
    if not syncing:
        return start
    before, last = steps[:syncing[-1]], steps[syncing[-1]]
    if len(steps) >= LONGER[0]:
        return "longer", last
    copies = [phase for phase, place in enumerate(reversed(syncing)) if steps[place] == "copy"]
    disks = None
    if last == "demote":
        disks = has_spare(start, before)
    elif last in ("sync", "move", "delete"):
        file = play(start, before).file
        disks = file and file.tier, last == "sync" and not copies and start
    if copies or syncing[-1] < len(steps) - 1:
        return last, disks, "more", *copies
    if last not in ("sync", "demote"):
        return last, disks
    return last, disks, "replace" in steps, "promote" in steps, not RESHAPING.isdisjoint(steps)


def split(sequences, size, chance):
    """Into even parts, whose sequences end alike as far as possible."""
    ordered = sorted(sequences, key=lambda sequence: sequence.steps[::-1])
    count = -(-len(ordered) // size)
    for part in range(count):
        chosen = ordered[part * len(ordered) // count:(part + 1) * len(ordered) // count]
        chance.shuffle(chosen)  # nothing commits a journal behind the one that goes last
        yield chosen


def settings_for(options, copies, chance):
    return Settings(copies, chance.choice(options.catalog), chance.choice(options.passthrough),
                    chance.choice(options.checksums), chance.choice(options.kills))


def plan(options):
    chance, batches = random.Random(options.seed), []
    for turn, copies in enumerate(options.copies):
        groups = collections.defaultdict(list)
        if options.steps is not None:
            groups["given"] = [Sequence(start, options.steps, options.damage)
                               for start in options.start]
        else:
            count = len(range(turn, options.count, len(options.copies)))
            for sequence in (short_sequences(options, options.depth, options.variant_depth, copies)
                             + longer_sequences(options, count, copies, chance)):
                groups["mixed" if options.mix else ending(sequence)].append(sequence)
            if options.damage_depth >= 0:
                groups["damage"] = list(damaged_sequences(options, copies, chance))
        for group in groups.values():
            for sequences in split(group, options.batch, chance):
                batches.append(Batch(len(batches), settings_for(options, copies, chance),
                                     sequences))
    return batches
