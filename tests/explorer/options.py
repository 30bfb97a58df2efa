"""The command line."""
import argparse
from pathlib import Path

from explorer.plans import AFTER_HARM, HARMS, STARTS, Damage, next_steps, play
from explorer.steps import STEPS, has_bytes
from harness import BUILD

ABOUT = """Runs sequences of steps against tierd, cuts the power or damages a copy, and checks what
is left against a model of what was acknowledged. It needs root. A failure shows a file as its
cells of 1 KiB: each is the number of the write that filled it, _ for zeros or ? for anything else.
Versions joined by .. may be mixed cell by cell."""


def steps(text):
    names = tuple(filter(None, text.split(",")))
    if not set(names) <= set(STEPS):
        raise ValueError
    return names


def damage(text):
    harm, victim, then = (text.split(",") + [None])[:3]
    if harm not in HARMS or then not in [None, *AFTER_HARM]:
        raise ValueError
    return Damage(harm, int(victim), then)


def positive(text):
    if int(text) < 1:
        raise ValueError
    return int(text)


def parse(words):
    parser = argparse.ArgumentParser("tests/python -m explorer", description=ABOUT)

    def number(name, default, about, kind=int):
        parser.add_argument(name, type=kind, default=default, metavar="N",
                            help=about + f" (default: {default})" * (default is not None))

    def some_of(name, choices, about):
        parser.add_argument(name, nargs="+", type=type(choices[0]), choices=choices,
                            default=choices, help=about)

    parser.add_argument("--binary", type=lambda text: Path(text).resolve(), default=BUILD / "tierd",
                        help="the daemon (default: tierd in $TIERD_BUILD)")
    parser.add_argument("--plain", action="store_true",
                        help="test the model instead, on ext4 with no daemon")
    number("--seed", 1, "decides all that the explorer chooses")
    number("--depth", 4, "run every sequence of the main steps up to this length")
    number("--variant-depth", None, "the same with all steps (default: one less than the depth)")
    number("--damage-depth", None, "damage each copy after every sequence up to this length, or "
           "never if it is -1 (default: half the depth)")
    number("--count", 0, "run this many seeded sequences of 5 to 12 steps too")
    number("--cuts", None, "cut the power in at most this many ways a batch (default: each journal "
           "committed or not, and once with some disks flushed)", positive)
    number("--batch", 500, "the most sequences that share a daemon", positive)
    parser.add_argument("--mix", action="store_true",
                        help="batch sequences that end differently: faster, but it hides faults")
    number("--jobs", 1, "batches at a time", positive)
    number("--show", 20, "the most failures to print")
    some_of("--doors", ["mount", "http"], "how clients reach the files")
    some_of("--copies", [1, 2], "the copies that the daemon keeps")
    some_of("--catalog", ["ssd", "own"], "the catalog's disk; the seed chooses for each batch")
    some_of("--passthrough", ["yes", "no"], "the daemon's setting; likewise")
    some_of("--checksums", ["yes", "no"], "whether the first files have checksums; likewise")
    some_of("--kills", ["yes", "no"], "whether kill -9 and a hand-over follow each step; likewise")
    parser.add_argument("--only", type=int, nargs="+", metavar="BATCH", help="run these batches")
    parser.add_argument("--steps", type=steps, metavar="STEP,...",
                        help=f"run one sequence, with every cut. The steps: {', '.join(STEPS)}")
    some_of("--start", STARTS, "with --steps: where the file is at first")
    parser.add_argument("--damage", type=damage, metavar="HARM,COPY[,STEP]",
                        help="with --steps: harm a copy, 0 for the fastest, and then take a step. "
                        f"The harms: {', '.join(HARMS)}")

    options = parser.parse_args(words)
    options.words = list(words)
    if options.variant_depth is None:
        options.variant_depth = options.depth - 1
    if options.damage_depth is None:
        options.damage_depth = options.depth // 2
    if options.plain:
        options.doors, options.copies, options.start = ["mount"], [1], ["ssd"]
        options.damage_depth = -1
    if options.steps is not None:
        options.cuts = options.cuts or 3 ** 4

        def can_run(start, copies):
            return all(next_steps(start, options.steps[:place], [name], copies)
                       for place, name in enumerate(options.steps))

        options.start = [start for start in options.start if can_run(start, max(options.copies))]
        options.copies = [copies for copies in options.copies
                          if all(can_run(start, copies) for start in options.start)]
        if not options.start:
            parser.error("one of these steps would have nothing to do")
        if options.damage and not has_bytes(play(options.start[0], options.steps)):
            parser.error("these steps leave no bytes to damage")
    elif options.damage:
        parser.error("--damage needs --steps")
    return options
