"""Random concurrent puts, gets, deletes and moves, checked against a simple map.

Each path has one writer, so its versions form a line. A read must return a version between the last
one acknowledged before it began and the last one attempted before it ended.
"""
import collections
import contextlib
import http.client
import random
import threading
import time

from harness import eventually

WRITERS, PATHS_EACH = 4, 6
SIZES = [0, 1, 100, 5000, 5000, 70_000, 70_000, 300_000, 900_000]
CUT_OFF = (OSError, http.client.HTTPException)


class History:
    def __init__(self):
        self.versions = [None]  # None stands for "deleted"
        self.acknowledged = 0


class Model:
    def __init__(self, tierd, seed, sizes=SIZES, moves_may_be_refused=False):
        print(f"seed {seed}")
        self.tierd, self.seed, self.sizes = tierd, seed, sizes
        self.move_replies = [202, 404, 507] + [409] * moves_may_be_refused
        self.tiers = [name.split()[1] for name in tierd.config if name.startswith("tier ")]
        self.histories = {f"writer{writer}/folder{number % 2}/{number}": History()
                          for writer in range(WRITERS) for number in range(PATHS_EACH)}
        self.counts = collections.Counter()
        self.failures = []
        self.latest = threading.local()  # `body` is that of the thread's latest refusal
        self.restarts = 0  # odd while the daemon is down
        self.stopping = threading.Event()

    def server(self):
        """Whom to ask."""
        return self.tierd

    def change(self, path, data, generator):
        history = self.histories[path]
        history.versions.append(data)
        if data is None:
            status = self.server().delete(path)
        else:
            body = iter([data]) if generator.random() < 0.3 else data
            reply = self.server().try_put(path, body)
            status, self.latest.body = reply.status, reply.body
        if status in (201, 204) or (status == 404 and data is None):
            history.acknowledged = len(history.versions) - 1
            if history.acknowledged > 100:  # to bound memory
                history.versions[history.acknowledged - 100] = b"forgotten"
            self.counts["delete" if data is None else "put"] += 1
            return None
        return status

    def was_overtaken(self, history, oldest):
        """A bucket keeps no replaced object for its readers, who then get an error."""
        has_bucket = any("bucket" in keys for keys in self.tierd.config.values())
        return has_bucket and len(history.versions) - 1 > oldest

    def read(self, path):
        history = self.histories[path]
        oldest = history.acknowledged
        try:
            reply = self.server().try_get(path)
        except http.client.IncompleteRead:
            if self.was_overtaken(history, oldest):
                return None
            raise
        if reply.status == 503 and self.was_overtaken(history, oldest):
            return None
        if reply.status not in (200, 404):
            self.latest.body = reply.body
            return reply.status
        found = reply.body if reply.status == 200 else None
        if found not in history.versions[oldest:]:
            was = [n for n, version in enumerate(history.versions) if version == found]
            raise AssertionError(f"{path}: got version {was}, expected {oldest} or later")
        self.counts["get"] += 1
        return None

    def step(self, writer, generator):
        """Returns the status of a request that was turned away."""
        paths = list(self.histories)
        own = generator.choice(paths[writer * PATHS_EACH:][:PATHS_EACH])
        dice = generator.random()
        if dice < 0.25:
            return self.change(own, generator.randbytes(generator.choice(self.sizes)), generator)
        if dice < 0.3:
            return self.change(own, None, generator)
        if dice < 0.55:
            path, tier = generator.choice(paths), generator.choice(self.tiers)
            status = self.server().ask_move(path, tier).status
            return None if status in self.move_replies else status
        return self.read(generator.choice(paths))

    def work(self, writer):
        generator = random.Random(f"{self.seed} {writer}")
        while not self.stopping.is_set():
            restarts, self.latest.body = self.restarts, b""
            try:
                try:
                    trouble = self.step(writer, generator)
                except CUT_OFF as error:
                    trouble = error
                if trouble:
                    assert restarts % 2 or restarts != self.restarts, (
                        f"refused: {trouble!r} {self.latest.body}")
                    time.sleep(0.01)
            except AssertionError as failure:
                self.failures.append(failure)
                return

    @contextlib.contextmanager
    def load(self):
        threads = [threading.Thread(target=self.work, args=[writer]) for writer in range(WRITERS)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.stopping.set()
            for thread in threads:
                thread.join()
        assert not self.failures, f"seed {self.seed}: {self.failures}"

    def run_for(self, operations):
        goal = self.counts.total() + operations
        eventually(lambda: self.counts.total() >= goal or self.failures, "progress")

    def restart(self, kill):
        status = self.tierd.status()
        self.counts["move"] += status["moves"]["done"]
        assert all(tier["used"] <= (tier["capacity"] or tier["used"]) for tier in status["tiers"])
        assert status["findings"]["missing"] == status["findings"]["damaged"] == 0
        self.restarts += 1
        self.tierd.kill() if kill else self.tierd.stop()
        self.tierd.start()
        self.restarts += 1

    def check_at_rest(self):
        """Every path is as the map says, and the tiers hold nothing else."""
        tierd = self.tierd
        tierd.post("pause"), tierd.settle()
        assert all(self.read(path) is None for path in self.histories)
        listed = {entry["path"]: entry for entry in tierd.listing()}
        for path in self.histories:
            tierd.await_copies(path, tierd.get(path) if path in listed else None)
        assert set(listed) <= set(self.histories)
        assert sum(tier["used"] for tier in tierd.status()["tiers"]) == sum(
            entry["size"] for entry in listed.values())


def shrink(tierd):
    """Small tiers and the learning policy, so that the agents keep moving files too."""
    tierd.config["policy"].update(name="rl", interval="20ms", interval_requests=20,
                                  write_back_after="50ms")
    tierd.config["tier ssd"]["capacity"] = "1MB"
    tierd.config["tier hdd"]["capacity"] = "2MB"
