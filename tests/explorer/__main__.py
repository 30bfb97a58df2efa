import os
import signal
import sys
import time

from explorer.options import parse
from explorer.runner import explore, report


def show_progress(done, batches, total):
    if sys.stderr.isatty() or done % 20 == 0:
        print(f"batch {done} of {batches}: {total.counts['sequences']:,} sequences, "
              f"{len(total.failures):,} failures", file=sys.stderr,
              end="\r" if sys.stderr.isatty() and done < batches else "\n")


def main():
    options, began = parse(sys.argv[1:]), time.monotonic()
    if os.geteuid() != 0:
        sys.exit("the explorer mounts disk images, and so needs root")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it unmounts them
    total = explore(options, progress=show_progress)
    seconds = time.monotonic() - began
    print(report(options, total))
    rate = total.counts["sequences"] / seconds
    print(f"{seconds:>10,.0f} seconds, {rate:.0f} sequences a second")
    sys.exit(1 if total.failures else 0)


main()
