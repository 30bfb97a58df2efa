"""Runs batches, and reports on them."""
import collections
import concurrent.futures
import contextlib
import dataclasses
import functools
import random
import shlex
import traceback

from explorer import crashes, damage
from explorer.lockstep import Failure, Lockstep, Outcome
from explorer.plans import plan
from explorer.rig import PlainRig, Rig, memory_folder

COMMAND = "tests/python -m explorer"
COUNTS = ["sequences", "crash states", "power cuts", "kills", "dead SSD states", "damaged copies",
          "moves declined", "files quarantined after a power cut"]


def run_batch(options, batch, prepare=None):
    """`prepare` is called with the daemon before its first start."""
    with memory_folder() as folder:
        rig = (PlainRig(folder) if options.plain
               else Rig(folder, batch.settings, options.binary, prepare))
        with contextlib.closing(rig):
            run = Lockstep(rig, batch)
            try:
                if batch.sequences[0].damage:
                    damage.explore(run)
                else:
                    crashes.explore(run, options.cuts,
                                    random.Random(f"{options.seed} {batch.number}"))
            except (AssertionError, OSError):
                log = rig.tierd.log[-2000:] if rig.has_daemon else ""
                run.outcome.failures.append(Failure(
                    None, "the batch broke off", "a daemon that starts and does as it is asked",
                    f"{traceback.format_exc(-3)[-2000:]}The log ends:\n{log}"))
            return run.outcome


def describe(options, batch, failure):
    settings = [f"--{key} {value}" for key, value in dataclasses.asdict(batch.settings).items()]
    lines = {"settings": " ".join(settings), "when": failure.when, "expected": failure.expected,
             "found": failure.found,
             "repeat": f"{COMMAND} {shlex.join(options.words)} --only {batch.number}"}
    title = f"batch {batch.number}"
    if failure.sequence:
        start, steps, harm = failure.sequence
        title = f"{start}: {' '.join(steps) or 'no step'}"
        alone = ["--plain" if options.plain else f"--binary {shlex.quote(str(options.binary))}",
                 f"--start {start}", f"--steps {shlex.quote(','.join(steps))}", *settings]
        if harm:
            title += f", copy {harm.victim} {harm.harm}" + f", {harm.then}" * bool(harm.then)
            alone.append(f"--damage {harm.harm},{harm.victim},{harm.then or ''}".rstrip(","))
        lines["alone"] = " ".join([COMMAND, *alone])
    return f"FAILED {title}\n" + "".join(f"  {key:9}{text}\n" for key, text in lines.items())


def shortest(failures):
    """Leaves out a sequence if it also fails with some of its steps left out, in the same way."""
    def manner(batch, failure):
        harm = failure.sequence and failure.sequence.damage
        return harm[:2] if harm else (failure.when.split(" with ")[0], "scrub" in failure.when)

    def is_within(few, many):
        rest = iter(many)
        return all(name in rest for name in few)

    def steps(failure):
        sequence = failure.sequence
        if not sequence:
            return ()
        return sequence.steps + tuple(filter(None, sequence.damage[2:] if sequence.damage else ()))

    kept = collections.defaultdict(list)
    for batch, failure in sorted(failures, key=lambda pair: len(steps(pair[1]))):
        known = kept[manner(batch, failure)]
        if not failure.sequence or not any(is_within(other, steps(failure)) for other in known):
            known.append(steps(failure))
            yield batch, failure


def explore(options, prepare=None, progress=lambda done, batches, total: None):
    """Returns the counts, and the failures as (batch, failure)."""
    batches = [batch for batch in plan(options) if not options.only or batch.number in options.only]
    total = Outcome()
    with contextlib.ExitStack() as stack:
        mapping = map
        if options.jobs > 1:
            # When the run is interrupted, they finish the batches that they have, and clean up.
            pool = concurrent.futures.ProcessPoolExecutor(options.jobs)
            stack.callback(pool.shutdown, cancel_futures=True)
            mapping = pool.map
        outcomes = mapping(functools.partial(run_batch, options, prepare=prepare), batches)
        for done, (batch, outcome) in enumerate(zip(batches, outcomes), 1):
            total.counts.update(outcome.counts)
            total.failures += [(batch, failure) for failure in outcome.failures]
            progress(done, len(batches), total)
    return total


def report(options, total):
    kinds = list(shortest(total.failures))
    return ("".join(describe(options, *pair) + "\n" for pair in kinds[:options.show])
            + "".join(f"{total.counts[name]:>10,} {name}\n" for name in COUNTS)
            + f"{len(total.failures):>10,} failures"
            + f", which come down to {len(kinds):,} shortest ones" * bool(kinds))
