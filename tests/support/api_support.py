"""What the tests of the HTTP API, its security and its dashboard have in common."""
import base64
import contextlib
import re

from harness import SOURCE, eventually, fetch, free_port_pair
from s3_support import Bucket, Proxy, stall

ROLES = ["anyone", "read", "write", "admin"]
TOKENS = {role: f"{role}-5f0c7e1d9b3a42688d17" for role in ROLES[1:]}


def route_table():
    """{(method, path): role}, from the daemon's own table, with paths as OpenAPI writes them."""
    source = (SOURCE / "frontend/routes.c").read_text()
    table = source.split("struct route routes[] = {")[1].split("\n};")[0]
    rows = re.findall(r'\{"(\w+)",\s+"([^"]+)",\s+ROLE_(\w+),', table)
    assert len(rows) == table.count("{") > 0
    return {(method, path.replace("PATH", "{path}")): role.lower() for method, path, role in rows}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def basic(password, user="anyone"):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def use_tokens(tierd, text=None):
    """From its next start or reload, the daemon needs tokens. The harness sends the admin's."""
    file = tierd.config["server"]["tokens_file"] = tierd.folder / "tokens"
    file.write_text(text or "".join(f"{role} {token}\n" for role, token in TOKENS.items()))
    file.chmod(0o600)
    tierd.headers = bearer(TOKENS["admin"])
    return tierd


def unplug(tierd, tier):
    tierd.root(tier).rename(tierd.folder / "unplugged")
    tierd.post("rescan")
    tierd.await_state(tier, "offline")


def unplug_volume(tierd, name):
    """`name` is such as "hdd:2"."""
    root = tierd.root(name)
    root.rename(tierd.folder / "unplugged")
    tierd.post("rescan")
    eventually(lambda: any(volume["path"] == str(root) and volume["state"] == "offline"
                           for volume in tierd.tier(name.partition(":")[0])["volumes"]))


def exposition(tierd):
    return tierd.request("GET", "/metrics").body.decode()


def scrape(tierd):
    """{'tier_files ssd': 1.0, ...}: each sample by its name and its labels' values."""
    samples = re.findall(r"^tierd_(\w+)(\S*) (\S+)$", exposition(tierd), re.MULTILINE)
    return {" ".join([name, *labels.split('"')[1::2]]): float(value)
            for name, labels, value in samples}


def reaches(tierd, expected):
    eventually(lambda: expected.items() <= scrape(tierd).items(), f"{expected}")


def keep_port(tierd):
    """Chooses the port now, so that it is known before the start and stays across restarts."""
    tierd.config["server"]["listen"] = f"127.0.0.1:{free_port_pair()}"
    tierd.url = "http://" + tierd.config["server"]["listen"]


def listens(tierd):
    with contextlib.suppress(ConnectionError):
        return fetch("GET", tierd.url + "/healthz")


@contextlib.contextmanager
def stuck_starting(tierd):
    """The daemon listens, but its start-up scan waits for a bucket until the block ends."""
    with Proxy() as proxy:
        proxy.inject(stall, "GET", "prefix=tierd%2F$", times=None)
        tierd.use_bucket(Bucket(tierd.folder), endpoint=proxy.url)
        keep_port(tierd)
        tierd.spawn()
        try:
            eventually(lambda: listens(tierd), "the daemon to listen")
            yield
        finally:
            tierd.kill()
