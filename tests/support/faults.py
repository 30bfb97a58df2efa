"""Controls tests/tierd-faulty: crashes and pauses at named steps, and failing I/O calls."""
import concurrent.futures
import contextlib
import mmap
import re
import signal

from harness import BUILD, PATIENCE, SOURCE, eventually

COUNTDOWN, NUMBER, LASTING, FAILURES, SKIP_SYNCS, CRASHES_TO_SKIP = range(6)
# Whether these come during an action is a matter of timing, and they change nothing that lasts.
BACKGROUND_STEPS = ("step lock.waiting", "step order.due", "step close.begun",
                    "step close.leased", "step close.unbacked")


def steps_in_source():
    """So that a new step cannot go untested."""
    return {name for folder in ["daemon", "frontend", "tiers"]
            for file in (SOURCE / folder).rglob("*.c")
            for call in re.findall(r"step_reached\((.*?)\);", file.read_text(), re.S)
            for name in re.findall(r'"(.*?)"', call)}


class Faults:
    def __init__(self, tierd):
        self.tierd = tierd
        self.folder = tierd.folder / "faults"
        self.folder.mkdir()
        (self.folder / "io").write_bytes(bytes(64))
        with open(self.folder / "io", "r+b") as file:
            self.io = memoryview(mmap.mmap(file.fileno(), 64)).cast("i")
        tierd.binary = BUILD / "tests/tierd-faulty"
        tierd.environment["TIERD_FAULTS"] = str(self.folder)

    def events(self, action):
        """The steps and syncs that `action` causes, as (kind, text)."""
        log = self.folder / "log"
        before = log.stat().st_size
        action()
        return [tuple(line.split(" ", 1)) for line in log.read_text()[before:].splitlines()
                if line not in BACKGROUND_STEPS]

    def steps_of(self, operation, path="probe/file"):
        operation.prepare(self.tierd, path)
        events = self.events(lambda: operation.perform(self.tierd, path))
        return list(dict.fromkeys(text for kind, text in events if kind == "step"))

    def count(self, step):
        """How often it has been reached."""
        return (self.folder / "log").read_text().splitlines().count(f"step {step}")

    def crash(self, step, action, nth=1):
        """Runs `action`, which must take the daemon to its death at the `nth` time of `step`."""
        self.io[CRASHES_TO_SKIP] = nth - 1
        order = self.folder / f"crash-{step}"
        order.touch()
        with contextlib.suppress(ConnectionError):
            action()
        assert self.tierd.process.wait(PATIENCE) == -signal.SIGKILL
        self.tierd.process = None
        order.unlink()

    @contextlib.contextmanager
    def paused(self, step, action):
        """Runs `action`, and holds the daemon at `step` within the block. Yields its future."""
        order, arrival = self.folder / f"wait-{step}", self.folder / f"at-{step}"
        order.touch()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            try:
                future = pool.submit(action)
                eventually(arrival.exists, f"the step {step}")
                yield future
            finally:
                order.unlink()
        future.result()
        arrival.unlink()

    @contextlib.contextmanager
    def failing(self, nth, number, lasting=False):
        self.io[FAILURES], self.io[NUMBER], self.io[LASTING] = 0, number, lasting
        self.io[COUNTDOWN] = nth
        try:
            yield
        finally:
            self.io[COUNTDOWN] = self.io[LASTING] = 0

    @property
    def fired(self):
        return self.io[FAILURES] > 0

    def skip_syncs(self):
        self.io[SKIP_SYNCS] = 1
