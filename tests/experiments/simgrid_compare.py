"""Gives the same seeded cases to the fluid model and to SimGrid.

Run as a program, it prints how far the responses differ. `make bench` compares their speed.
"""
import random
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from simulator import SOURCE, TIERD, as_config, as_csv, read_csv, sim

STRIPE = 100_000
# Plain max-min sharing, without the corrections that SimGrid makes for TCP.
OPTIONS = ["--cfg=network/model:CM02", "--cfg=network/crosstraffic:0", "--cfg=network/TCP-gamma:0",
           "--cfg=surf/precision:1e-9", "--log=root.thres:warning"]


def has_simgrid():
    return subprocess.run(["pkg-config", "--exists", "simgrid"]).returncode == 0


def build_peer():
    source, peer = SOURCE / "tests/experiments/simgrid_peer.cpp", TIERD.parent / "simgrid-peer"
    if not peer.exists() or peer.stat().st_mtime < source.stat().st_mtime:
        subprocess.run(["g++", "-std=c++17", "-O1", "-o", peer, source, "-lsimgrid"], check=True)
    return peer


@dataclass
class Case:
    config: dict = field(default_factory=dict)
    platform: list = field(default_factory=list)  # the peer's lines
    requests: list = field(default_factory=list)  # (time, op, tier, size)
    transfers: list = field(default_factory=list)  # (start, request, the peer's line)

    def add_link(self, bandwidth, constant=0):
        self.platform.append(f"link {bandwidth} {constant}")
        return len(self.platform) - 1

    def add_tier(self, chance):
        name = f"t{len([title for title in self.config if title.startswith('tier')])}"
        tier = self.config[f"tier {name}"] = {
            "capacity": "1PB", "latency": chance.randint(1, 20000) / 1e6,
            "bandwidth": chance.randint(50, 500) * 10 ** 6,
            "write_bandwidth": chance.randint(50, 500) * 10 ** 6}
        if chance.random() < 0.5:
            # Not below 1, since SimGrid never lets a flow pass a link's nominal bandwidth.
            tier.update(contention="log", contention_constant=chance.randint(10, 30) / 10)
        self.config[f"rule {name}"] = {"match": f"{name}/**", "keep_on": name}
        return name, tier

    def add_request(self, chance, span, name, size):
        time = chance.randrange(int(span * 1e6)) / 1e6 if self.requests else 0
        self.requests.append((time, chance.choice(["read", "write"]), name, size))
        return time, self.requests[-1][1] == "write", len(self.requests) - 1


def disk_case(seed, count=150, span=3, tiers=3):
    """SimGrid's own disk model."""
    chance, case = random.Random(seed), Case()
    disks = [case.add_tier(chance) for _ in range(tiers)]
    case.platform = [f"disk {tier['bandwidth']} {tier['write_bandwidth']} "
                     f"{tier.get('contention_constant', 0)}" for _, tier in disks]
    for _ in range(count):
        disk, size = chance.randrange(tiers), int(10 ** chance.uniform(5, 7.7))
        time, write, request = case.add_request(chance, span, disks[disk][0], size)
        case.transfers.append((time + disks[disk][1]["latency"], request,
                               ("io", size, disk, int(write))))
    return case


def add_passage(case, chance, kind, name):
    """Returns its latency, and SimGrid's links for reads and for writes."""
    keys = case.config[f"{kind} {name}"] = {"bandwidth": chance.randint(100, 900) * 10 ** 6,
                                            "latency": chance.randint(0, 2000) / 1e6}
    reads = case.add_link(keys["bandwidth"])
    return keys["latency"], [reads, case.add_link(keys["bandwidth"]) if kind == "link" else reads]


def network_case(seed, count=150, span=3, tiers=3, most_targets=4):
    """Striped tiers behind servers and links. SimGrid's network model has each limit as a link."""
    chance, case = random.Random(seed), Case()
    passages = {name: add_passage(case, chance, kind, name) for kind, name in [
        ("link", "lan"), ("link", "san"), ("controller", "hba"), ("controller", "oss0"),
        ("controller", "oss1")]}
    case.config["simulation"] = {"clients_via": "lan"}
    paths = {}
    for _ in range(tiers):
        name, tier = case.add_tier(chance)
        targets, via = chance.randint(1, most_targets), chance.sample(["san", "hba"], 1 + seed % 2)
        servers = chance.sample(["oss0", "oss1"], min(targets, chance.randint(1, 2)))
        tier.update(targets=targets, stripe_count=targets, stripe_size=STRIPE, via=",".join(via),
                    servers=",".join(servers))
        speeds = [tier["bandwidth"], tier["write_bandwidth"]]
        for target in range(targets):
            *own, both = [case.add_link(speed, tier.get("contention_constant", 0))
                          for speed in speeds + [max(speeds)]]
            paths.setdefault(name, []).append(
                [(tier["latency"], own), (0, [both, both])]
                + [passages[hop] for hop in [servers[target % len(servers)], *via, "lan"]])
    for _ in range(count):
        name, share = chance.choice(list(paths)), STRIPE * int(10 ** chance.uniform(0, 2.3))
        time, write, request = case.add_request(chance, span, name, share * len(paths[name]))
        case.transfers += [(time + sum(latency for latency, _ in path), request,
                            ("flow", share, *[links[write] for _, links in path]))
                           for path in paths[name]]
    return case


def in_waves(case, waves, gap=1000):
    """The case again and again, so that starting a program counts for little."""
    count = len(case.requests)
    return Case(case.config, case.platform,
                [(time + wave * gap, *rest) for wave in range(waves)
                 for time, *rest in case.requests],
                [(start + wave * gap, request + wave * count, line) for wave in range(waves)
                 for start, request, line in case.transfers])


def on_simgrid(case):
    """Each request's response, and the processor seconds."""
    transfers = sorted(case.transfers)
    lines = case.platform + [" ".join(map(str, [kind, start, *rest]))
                             for start, _, (kind, *rest) in transfers]
    done = subprocess.run([build_peer(), *OPTIONS], input="\n".join(lines), text=True, check=True,
                          stdout=subprocess.PIPE)
    *ends, seconds = map(float, done.stdout.split())
    responses = [0] * len(case.requests)
    for (_, request, _), end in zip(transfers, ends, strict=True):
        responses[request] = max(responses[request], end - case.requests[request][0])
    return responses, seconds


def write_for_tierd(case, folder):
    """Writes case.conf and trace.csv, and returns each request's path."""
    rows = [(time, op, f"{tier}/{i}", size)
            for i, (time, op, tier, size) in enumerate(case.requests)]
    settings = {"device_model": "fluid", "contents": folder / "files.csv"}
    (folder / "case.conf").write_text(as_config(
        {**case.config, "simulation": {**case.config.get("simulation", {}), **settings}}))
    (folder / "files.csv").write_bytes(as_csv(
        [(path, size, path.split("/")[0]) for _, _, path, size in rows], ("path", "size", "tier")))
    (folder / "trace.csv").write_bytes(as_csv(sorted(rows)))
    return [path for _, _, path, _ in rows]


def on_tierd(case):
    """Each request's response."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paths = write_for_tierd(case, folder)
        sim("-c", folder / "case.conf", "--trace", folder / "trace.csv", "--policy", "none",
            "--responses", folder / "out.csv")
        seconds = {row["path"]: float(row["seconds"]) for row in read_csv(folder / "out.csv")}
    return [seconds[path] for path in paths]


def compare(case):
    """The largest relative difference of a response."""
    return max(abs(a - b) / b for a, b in zip(on_tierd(case), on_simgrid(case)[0]))


def crowded_cases():
    """A thousand flows that start within a millisecond."""
    return {"2 disks": disk_case(1, 1000, 0.001, tiers=2),
            "16 disks": disk_case(1, 1000, 0.001, tiers=16),
            "16 disks on links": network_case(1, 1000, 0.001, 16, most_targets=1)}


def main():
    for make in (disk_case, network_case):
        worst = max(compare(make(seed)) for seed in range(50))
        print(f"{make.__name__}, 50 seeds: responses differ by at most {worst:.1e}")
    for title, case in crowded_cases().items():
        print(f"1,000 flows at once, {title}: responses differ by at most {compare(case):.1e}")


if __name__ == "__main__":
    main()
