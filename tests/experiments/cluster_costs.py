"""The processor time that each kind of work costs a cluster's controller and frontend.

    TIERD_BUILD=build tests/python tests/experiments/cluster_costs.py
"""
import concurrent.futures
import random
import tempfile
from pathlib import Path

from cloud_run import processor_seconds
from cluster import Cluster
from harness import eventually
from loads import count_reads

FILES, ACCESSES, CHANGES = 20_000, 100_000, 600


def measure(cluster, what, count, work):
    members = [cluster.controller, cluster.frontends[0]]
    before = [processor_seconds(member) for member in members]
    work()
    costs = [1e6 * (processor_seconds(member) - start) / count
             for member, start in zip(members, before)]
    print(f"{what}: controller {costs[0]:.0f} us, frontend {costs[1]:.0f} us", flush=True)


def main():
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch)) as cluster, \
            concurrent.futures.ThreadPoolExecutor(16) as pool:
        cluster.config["policy"] = {"name": "rl"}
        for number in range(FILES):
            cluster.controller.plant("cold", f"f{number}", b"x")
        frontend, generator = cluster.start().frontends[0], random.Random(1)
        frontend.post("pause")

        def read():
            count_reads(frontend, [f"f{generator.randrange(FILES)}" for _ in range(ACCESSES)])
            eventually(lambda: frontend.status()["accesses"] >= ACCESSES)

        def move():
            list(pool.map(lambda n: frontend.ask_move(f"f{n}", "hdd"), range(CHANGES)))
            frontend.settle()

        measure(cluster, "an access", ACCESSES, read)
        measure(cluster, "a write", CHANGES,
                lambda: list(pool.map(lambda n: frontend.put(f"new{n}", b"x"), range(CHANGES))))
        measure(cluster, "a move", CHANGES, move)


if __name__ == "__main__":
    main()
