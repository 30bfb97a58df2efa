"""A real daemon on real directories, for tests.

    def test_something(tierd):
        tierd.start()
        tierd.put("a", b"bytes")

`tierd.config` is a dict of sections, written out at each start. A list is a repeated key.
A volume has its tier's name, and among several that ends in :1, :2 and so on.
"""
import collections
import contextlib
import http.client
import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlsplit

import pytest

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TIERD_BUILD", SOURCE / "build")).resolve()
TIERS = ["ssd", "hdd", "cold"]
PATIENCE = float(os.environ.get("TIERD_PATIENCE", 120))  # seconds to wait for anything
os.environ["LSAN_OPTIONS"] = f"suppressions={SOURCE}/tests/support/lsan.supp:print_suppressions=0"
KB, MB = 1000, 1000 ** 2
PORT_CLAIMS = collections.deque()


def unavailable(what):
    """Skips the test, except in CI, where nothing may skip."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            unavailable(program)


def need_root():
    if os.geteuid() != 0:
        unavailable("root")


def eventually(check, what="the condition", patience=PATIENCE):
    """Polls until `check` returns something true, and returns that."""
    deadline, pause = time.monotonic() + patience, 0.002
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def free_port_pair():
    """A free port with a free one after it, below those that the kernel hands to clients.

    Their server may start later, or restart. So that no test gets them meanwhile, in this process
    or another, the latest 64 pairs are claimed by name.
    """
    for port in random.SystemRandom().sample(range(10000, 30000, 2), 100):
        claim = socket.socket(socket.AF_UNIX)
        with socket.socket() as first, socket.socket() as second:
            try:
                claim.bind(f"\0tierd-test-port-{port}")
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
            except OSError:
                claim.close()
                continue
        PORT_CLAIMS.append(claim)
        if len(PORT_CLAIMS) > 64:
            PORT_CLAIMS.popleft().close()
        return port
    raise RuntimeError("no free ports")


def contents(file):
    """Its bytes, or None if it is no file. The daemon may remove it at any moment."""
    with contextlib.suppress(FileNotFoundError):
        return file.read_bytes() if file.is_file() else None


def entries_below(root):
    """Unlike rglob, this passes over a folder that goes while it looks."""
    return [Path(folder, name) for folder, folders, files in os.walk(root)
            for name in folders + files]


def read_tree(root):
    """{path: bytes}, without tierd's own files."""
    return {str(file.relative_to(root)): data for file in entries_below(root)
            if ".tierd" not in file.parts and (data := contents(file)) is not None}


def noise(size, seed=0):
    return random.Random(f"{size} {seed}").randbytes(size)


def listed(value):
    return value if isinstance(value, list) else [value]


def encode(path):
    return quote(os.fsencode(path))


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          errors="replace", timeout=300, **options)


@contextlib.contextmanager
def frozen(server):
    process = server.process
    process.send_signal(signal.SIGSTOP)
    if process.returncode is None:  # if it ends instead, its status is left for Popen
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def make_certificate(certificate, key):
    """Self-signed, for 127.0.0.1."""
    made = run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
               "-nodes", "-subj", f"/CN={certificate.stem}", "-out", certificate, "-keyout", key,
               "-addext", "subjectAltName=IP:127.0.0.1")
    assert made.returncode == 0, made.stderr


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


def fetch(method, url, body=None, headers=None, context=None):
    """One request on a connection of its own. It follows no redirect."""
    parts = urlsplit(url)
    if parts.scheme == "https":
        connection = http.client.HTTPSConnection(parts.netloc, timeout=PATIENCE, context=context)
    else:
        connection = http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)
    try:
        connection.request(method, url[url.index("/", len("https://")):], body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()


class Tierd:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.config_file = self.folder / "tierd.conf"
        self.log_file = self.folder / "tierd.log"
        self.binary = BUILD / "tierd"
        self.environment = dict(os.environ)
        self.launch = {}  # more arguments to Popen
        self.arguments = []  # more arguments to tierd serve
        self.headers = {}  # sent with every request
        self.tls = None  # an SSLContext
        self.process = self.url = None
        # On a busy host a sound disk can look slow, and what it then does later would be missed.
        self.tier_defaults = {"patience": PATIENCE, "hung_after": PATIENCE}
        self.config = {
            "server": {"listen": "127.0.0.1:0", "state_dir": self.folder / "state"},
            "policy": {"name": "none", "interval": "50ms", "write_back_after": 0},
        }
        self.add_tier("ssd", capacity="10MB", latency="0.1ms", bandwidth="2GB/s")
        self.add_tier("hdd", capacity="100MB", latency="8ms", bandwidth="150MB/s")
        self.add_tier("cold", latency="50ms", bandwidth="80MB/s")

    def add_tier(self, name, **settings):
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        self.config[f"tier {name}"] = {"path": self.folder / name, **settings}

    def add_volume(self, tier):
        """Gives the tier one more path, and returns that."""
        keys = self.config[f"tier {tier}"]
        path = Path(f"{self.root(tier)}{len(listed(keys['path'])) + 1}")
        path.mkdir(exist_ok=True)
        keys["path"] = [*listed(keys["path"]), path]
        return path

    def keep_no_spares(self):
        for name, keys in self.config.items():
            if name.startswith("tier "):
                keys["keep_copies"] = "no"

    def use_bucket(self, bucket, **changes):
        """Makes `cold` an S3 tier."""
        self.config["tier cold"] = bucket.settings(latency="50ms", bandwidth="80MB/s", **changes)

    def write_config(self):
        sections = {name: {**self.tier_defaults, **keys} if name.startswith("tier ") else keys
                    for name, keys in self.config.items()}
        self.config_file.write_text("".join(
            f"[{section}]\n" + "".join(f"{key} = {value}\n" for key, values in keys.items()
                                       for value in listed(values))
            for section, keys in sections.items()))

    # The process.

    def spawn(self):
        self.write_config()
        with open(self.log_file, "ab") as log:
            self.log_start = log.tell()
            self.process = subprocess.Popen(
                [self.binary, "serve", "-c", self.config_file, *self.arguments], stdout=log,
                stderr=log, env=self.environment, **self.launch)

    def start(self):
        self.spawn()
        eventually(lambda: "serving" in self.log or self.process.poll() is not None, "the start")
        found = re.search(r"serving \d+ files at (\S+)", self.log)
        assert found, self.log
        self.url = found[1]
        return self

    def refusal(self, status=None):
        """Starts a daemon that must refuse to, and returns what it says."""
        self.write_config()
        result = run(self.binary, "serve", "-c", self.config_file, *self.arguments,
                     env=self.environment)
        assert result.returncode in ([status] if status else [1, 2]), result.stderr
        return result.stderr

    def stop(self):
        """A clean stop, which also lets the sanitizers have their say."""
        process, self.process = self.process, None
        process.terminate()
        try:
            assert process.wait(PATIENCE) == 0, self.log
        finally:
            process.kill()

    def kill(self):
        process, self.process = self.process, None
        process.kill()
        assert process.wait() == -signal.SIGKILL, self.log

    def restart(self):
        self.stop()
        self.start()

    def reload(self):
        """Returns True if the new config was taken."""
        before = len(self.log)
        self.write_config()
        self.process.send_signal(signal.SIGHUP)
        eventually(lambda: "reloaded" in self.log[before:], "the reload")
        return "not reloaded" not in self.log[before:]

    @property
    def log(self):
        """What the latest start has logged."""
        return self.log_file.read_bytes()[self.log_start:].decode(errors="replace")

    def fsck(self, *options):
        self.write_config()
        return run(self.binary, "fsck", "-c", self.config_file, *options, env=self.environment)

    def ctl(self, *arguments, **options):
        return run(BUILD / "tierctl", "--url", self.url, *arguments, **options)

    # HTTP.

    def request(self, method, target, body=None, headers=None):
        return fetch(method, self.url + target, body, {**self.headers, **(headers or {})}, self.tls)

    def api(self, target):
        reply = self.request("GET", target)
        assert reply.status == 200, reply
        return reply.json

    def post(self, route, **body):
        return self.request("POST", f"/v1/{route}", json.dumps(body))

    def try_put(self, path, data, headers=None):
        return self.request("PUT", f"/files/{encode(path)}", data, headers)

    def put(self, path, data):
        reply = self.try_put(path, data)
        assert reply.status in (201, 204), reply
        return reply

    def try_get(self, path, headers=None):
        reply = self.request("GET", f"/files/{encode(path)}")
        for _ in range(10):
            if reply.status == 307:
                reply = fetch("GET", reply.headers["Location"], headers=headers, context=self.tls)
        return reply

    def get(self, path):
        reply = self.try_get(path)
        assert reply.status == 200, reply
        return reply.body

    def delete(self, path):
        return self.request("DELETE", f"/files/{encode(path)}").status

    def stat(self, path):
        return self.api(f"/v1/stat/{encode(path)}")

    def tier_of(self, path):
        return self.stat(path)["tier"]

    def places(self, path):
        """The volumes that the daemon says have a current copy, fastest first."""
        names = {str(root): name for name, root in self.roots().items()}
        return [names.get(copy["volume"], copy["tier"]) for copy in self.stat(path)["copies"]]

    def explain(self, path):
        return self.api(f"/v1/explain/{encode(path)}")

    def status(self):
        return self.api("/v1/status")

    def tier(self, name):
        return next(tier for tier in self.status()["tiers"] if tier["name"] == name)

    def volume(self, name):
        tier, _, number = name.partition(":")
        return self.tier(tier)["volumes"][int(number or 1) - 1]

    def listing(self, query=""):
        files, after = [], ""
        while after is not None:
            page = self.api(f"/v1/files?{query}&after={quote(after)}")
            files, after = files + page["files"], page["next"]
        return files

    def ask_move(self, path, tier):
        return self.post("move", encoded_path=encode(path), tier=tier)

    def settle(self):
        eventually(lambda: self.status()["moves"]["pending"] == 0, "the moves to end")

    def try_move(self, path, tier):
        """Returns True if the file got there."""
        reply = self.ask_move(path, tier)
        assert reply.status == 202, reply
        self.settle()
        return self.request("GET", f"/v1/stat/{encode(path)}").json.get("tier") == tier

    def move(self, path, tier):
        assert self.try_move(path, tier), self.explain(path)

    def await_state(self, name, state):
        """Of a tier, or of one of its volumes."""
        view = self.volume if ":" in name else self.tier
        eventually(lambda: view(name)["state"] == state, f"{name} to be {state}")

    def await_tasks(self):
        """Until every volume has followed the renames and removals."""
        eventually(lambda: not any(tier["tasks"] for tier in self.status()["tiers"]), "the tasks")

    def await_safety(self):
        eventually(lambda: self.status()["at_risk"] == 0, "every file to have its copies")

    def rescan(self):
        assert self.post("rescan").status == 202
        eventually(lambda: not any(tier["scanning"] for tier in self.status()["tiers"]))

    def scrub(self, **body):
        passes = self.status()["scrub"]["passes"]
        assert self.post("scrub", **body).status == 202
        eventually(lambda: self.status()["scrub"]["passes"] > passes, "the scrub")

    # The tiers' directories, behind the daemon's back.

    def root(self, tier):
        """Of a tier's first volume, or of a later one such as "hdd:2"."""
        name, _, number = tier.partition(":")
        return Path(listed(self.config[f"tier {name}"]["path"])[int(number or 1) - 1])

    def roots(self):
        tiers = {name.split()[1]: listed(keys["path"]) for name, keys in self.config.items()
                 if name.startswith("tier ") and "path" in keys}
        return {f"{tier}:{number}" if len(paths) > 1 else tier: Path(path)
                for tier, paths in tiers.items() for number, path in enumerate(paths, 1)}

    def unplug(self, volume):
        """Leaves an empty mount point. Returns the function that plugs the disk in again."""
        root = self.root(volume)
        away = root.rename(root.with_suffix(".away"))
        root.mkdir()
        return lambda: away.rename(root)  # which fails if anything was written meanwhile

    def destroy(self, volume):
        self.unplug(volume)
        shutil.rmtree(self.root(volume).with_suffix(".away"), ignore_errors=True)

    def rebuild(self, *options):
        """Loses the state of a daemon that is not running, and starts on a new catalog."""
        shutil.rmtree(self.config["server"]["state_dir"], ignore_errors=True)
        result = self.fsck("--rebuild", *options)
        assert result.returncode == 0, result.stdout + result.stderr
        return self.start()

    def plant(self, tier, path, data, mtime=None):
        file = self.root(tier) / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(data)
        if mtime is not None:
            os.utime(file, (mtime, mtime))
        return file

    def copies(self, path):
        """{volume: bytes} for each directory that has the file."""
        return {tier: data for tier, root in self.roots().items()
                if (data := contents(root / path)) is not None}

    def await_copies(self, path, data):
        """Until the disks have `data` where the daemon says, and nothing elsewhere."""
        def agree():
            places = [] if data is None else self.places(path)
            return self.copies(path) == {name: data for name in places if name in self.roots()}

        eventually(agree, f"the copies of {path} to be as listed")

    def served(self):
        """{path: bytes} for every file."""
        return {entry["path"]: self.get(entry["path"]) for entry in self.listing()}

    def private_files(self, *folders):
        return [file for root in self.roots().values() for folder in folders
                for file in entries_below(root / ".tierd" / folder)]

    def temporaries(self):
        return self.private_files("staging", "leaving")

    def quarantined(self):
        return sorted(data for file in self.private_files("quarantine")
                      if (data := contents(file)) is not None)


def flip_bit(file):
    """As a failing disk would: the size and the mtime stay."""
    before = file.stat()
    with open(file, "r+b") as stream:
        stream.seek(before.st_size // 2)
        byte = stream.read(1)[0]
        stream.seek(-1, os.SEEK_CUR)
        stream.write(bytes([byte ^ 1]))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def begin_download(tierd, path):
    """Counts an access. Returns the open response, and its first bytes."""
    url = urlsplit(tierd.api(f"/v1/locate/{encode(path)}")["url"])
    connection = http.client.HTTPConnection(url.netloc, timeout=PATIENCE)
    connection.request("GET", f"{url.path}?{url.query}")
    response = connection.getresponse()
    return response, response.read(1000)


def peak_memory(tierd):
    status = Path(f"/proc/{tierd.process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024


@contextlib.contextmanager
def stopping(daemon):
    try:
        yield daemon
    finally:
        if daemon.log_file.exists():
            print(daemon.log_file.read_text(errors="replace")[-20000:])
        if daemon.process:
            daemon.stop()
