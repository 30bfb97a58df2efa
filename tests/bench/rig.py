"""The servers and the load that the benchmarks share."""
import contextlib
import json
import os
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterator, Optional

from bench.figures import Setup
from harness import TIERS, Tierd, eventually

CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, CLIENT_CORE = CORES[0], CORES[-1]
KIB, MIB = 1 << 10, 1 << 20
PER_FOLDER = 1000

# A script that judges the replies itself defines wrong_replies().
REPORT = """
function done(summary, latency)
  local e = summary.errors
  local wrong = wrong_replies and wrong_replies() or e.status
  print(string.format('\\n{"requests":%d,"seconds":%f,"p99":%d,"errors":%d}', summary.requests,
    summary.duration / 1e6, latency:percentile(99), e.connect + e.read + e.write + wrong))
end
"""


def on_core(core: int) -> Callable[[], None]:
    return lambda: os.sched_setaffinity(0, {core})


def new_daemon(folder: Path, one_core: bool = False) -> Any:
    """As it is shipped: the learned policy, checksums and every sync. Not started yet."""
    folder.mkdir(exist_ok=True)
    # Has ext4 keep the tiers' inodes apart, as separate disks would. Elsewhere it just fails.
    subprocess.run(["chattr", "+T", folder], stderr=subprocess.DEVNULL)
    daemon = Tierd(folder)
    daemon.config["policy"] = {"name": "rl"}
    daemon.config["server"]["url_lifetime"] = "1h"
    for tier in TIERS:  # their speeds are left to be measured
        daemon.add_tier(tier, capacity="50GB")
    if one_core:
        daemon.launch["preexec_fn"] = on_core(SERVER_CORE)
    return daemon


@contextlib.contextmanager
def running(daemon: Any) -> Iterator[Any]:
    try:
        yield daemon.start()
    finally:
        if daemon.process:
            daemon.stop()


@contextlib.contextmanager
def on_image(folder: Path, size: str = "3G") -> Iterator[None]:
    image = folder.with_suffix(".img")
    folder.mkdir(exist_ok=True)
    subprocess.run(["mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image, size],
                   check=True, stdout=subprocess.DEVNULL)
    device = subprocess.check_output(["losetup", "--find", "--show", "--direct-io=on", image],
                                     text=True).strip()
    with contextlib.ExitStack() as undo:
        undo.callback(subprocess.run, ["losetup", "--detach", device], check=True)
        subprocess.run(["mount", device, folder], check=True)
        undo.callback(subprocess.run, ["umount", folder], check=True)
        yield


@contextlib.contextmanager
def on_disks(setup: Setup, daemon: Any, size: str = "3G") -> Iterator[None]:
    """With --images, the catalog and the two fast tiers each get a file system of their own."""
    with contextlib.ExitStack() as stack:
        for name in ["state", "ssd", "hdd"] if setup.images else []:
            stack.enter_context(on_image(daemon.folder / name, size))
        yield


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def nginx(folder: Path, settings: str) -> Iterator[str]:
    """One worker on the server's core, with no access log. Gives its URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    home = folder / f"nginx-{port}"
    home.mkdir()
    temporaries = "".join(f"{kind}_temp_path {kind};"
                          for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    (home / "conf").write_text(f"""
        daemon off; master_process off; pid pid; events {{ worker_connections 1024; }}
        http {{ access_log off; keepalive_requests 1000000000; {temporaries}
                server {{ listen 127.0.0.1:{port}; {settings} }} }}""")
    process = subprocess.Popen(["nginx", "-p", home, "-c", "conf", "-e", "stderr"],
                               preexec_fn=on_core(SERVER_CORE))
    try:
        eventually(lambda: accepts(port), "nginx")
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait()


@dataclass
class Load:
    requests: int
    seconds: float
    p99: int  # microseconds
    errors: int

    @property
    def rate(self) -> float:
        return self.requests / self.seconds


def wrk(folder: Path, url: str, seconds: int, connections: int = 32, script: str = "",
        core: Optional[int] = CLIENT_CORE, threads: int = 1) -> Load:
    (folder / "load.lua").write_text(script + REPORT)
    output = subprocess.check_output(
        ["wrk", f"-t{threads}", f"-c{connections}", f"-d{seconds}", "--timeout", "60", "-s",
         folder / "load.lua", url], text=True, preexec_fn=None if core is None else on_core(core))
    load = Load(**json.loads(output.splitlines()[-1]))
    if load.errors or not load.requests:
        raise RuntimeError(f"{url} failed under load:\n{output}")
    return load


def numbered(number: int) -> str:
    return f"folder-{number // PER_FOLDER:04}/file-{number:07}.dat"


def any_of(count: int, folder: str = "/files", query: str = "") -> str:
    """A wrk script that asks for the numbered files at random."""
    return f"""
        local format = wrk.format("GET", "{folder}/folder-%04d/file-%07d.dat{query}",
                                  {{Host = "localhost"}})
        math.randomseed({time.time_ns() % 10 ** 9})
        function request()
          local number = math.random(0, {count - 1})
          return format:format(math.floor(number / {PER_FOLDER}), number)
        end"""


def plant(root: Path, numbers: range, size: int, hollow: bool = False) -> None:
    """Numbered files of random bytes or, if `hollow`, of one hole. They are synced."""
    block = os.urandom(min(size, MIB))
    for number in numbers:
        path = f"{root}/{numbered(number)}"
        if number % PER_FOLDER == 0 or number == numbers.start:
            os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "wb", buffering=0) as file:
            for _ in range(0 if hollow else size // len(block)):
                file.write(block)
            file.truncate(size)
    os.sync()


def timed(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
