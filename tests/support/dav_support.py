"""A small WebDAV client, and the things that the WebDAV and watch tests share."""
import contextlib
import os
import random
import threading
from urllib.parse import unquote_to_bytes
from xml.etree import ElementTree

from harness import TIERS, encode, noise

NOTE = "{urn:test}note"
LOCK = ('<lockinfo xmlns="DAV:"><lockscope><{}/></lockscope><locktype><write/></locktype>'
        '<owner>a test</owner></lockinfo>')


class Dav:
    def __init__(self, tierd):
        self.tierd = tierd

    def __call__(self, method, path, body=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return self.tierd.request(method, f"/dav/{encode(path)}", body, headers)

    def mkcol(self, path):
        assert self("MKCOL", path).status == 201

    def move(self, source, target, method="MOVE", **headers):
        return self(method, source, Destination=f"{self.tierd.url}/dav/{encode(target)}",
                    **headers).status

    def copy(self, source, target, **headers):
        return self.move(source, target, "COPY", **headers)

    def read(self, path):
        """The file's bytes, or None."""
        reply = self("GET", path)
        assert reply.status in (200, 404), reply
        return reply.body if reply.status == 200 else None

    def members(self, folder=""):
        """Their paths. Those of folders end in a slash."""
        reply = self("PROPFIND", folder, Depth="1")
        assert reply.status == 207, reply
        return [os.fsdecode(unquote_to_bytes(response.findtext("{DAV:}href")[len("/dav/"):]))
                for response in ElementTree.fromstring(reply.body)][1:]

    def tree(self, folder=""):
        """{path: bytes, or None for a folder}, for all below the folder."""
        found = {}
        for path in self.members(folder):
            found |= {path: None, **self.tree(path)} if path[-1] == "/" else {path: self.read(path)}
        return found

    def patch(self, path, properties, **headers):
        return self("PROPPATCH", path, '<D:propertyupdate xmlns:D="DAV:" xmlns="urn:test"><D:set>'
                    f'<D:prop>{properties}</D:prop></D:set></D:propertyupdate>'.encode(), **headers)

    def set_note(self, path, text):
        assert b"200 OK" in self.patch(path, f"<note>{text}</note>").body

    def note(self, path):
        return ElementTree.fromstring(self("PROPFIND", path, Depth="0").body).findtext(f".//{NOTE}")

    def lock(self, path, scope="exclusive", **headers):
        reply = self("LOCK", path, LOCK.format(scope), **headers)
        assert reply.status in (200, 201), reply
        return reply.headers["Lock-Token"]


def accesses(tierd):
    metrics = tierd.request("GET", "/metrics").body.decode().splitlines()
    return next(int(line.split()[1]) for line in metrics if line.startswith("tierd_accesses_total"))


def pins(tierd):
    return {pin["path"]: pin["tier"] for pin in tierd.api("/v1/pins")["pins"]}


def write_tree(root, count, seed=0):
    """Files of many sizes, in folders of awkward names. Returns {path: bytes}."""
    choice, files = random.Random(seed), {}
    for number in range(count):
        folder = choice.choice(["", "a b/", "a b/ü & %41/", "c+#/deep/er/"])
        path = f"{folder}file {number}.bin"
        files[path] = noise(choice.choice([0, 10, 3000, 70_000, 400_000]) + seed, number)
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(files[path])
    return files


def read_tree(root):
    return {str(file.relative_to(root)): file.read_bytes() for file in root.rglob("*")
            if ".tierd" not in file.parts and file.is_file()}


@contextlib.contextmanager
def repeating(*actions):
    """Runs each action over and over within the block, on a thread of its own."""
    done, failures = threading.Event(), []

    def repeat(action):
        try:
            while not done.is_set():
                action()
        except BaseException as failure:
            failures.append(failure)

    threads = [threading.Thread(target=repeat, args=[action]) for action in actions]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for thread in threads:
            thread.join()
    if failures:
        raise failures[0]


def shuffler(tierd, tiers=TIERS):
    """An action that sends a few files to other tiers."""
    choice = random.Random(1)

    def shuffle():
        files = tierd.listing()
        for file in choice.sample(files, min(len(files), 4)):
            tierd.ask_move(file["path"], choice.choice([t for t in tiers if t != file["tier"]]))
        tierd.settle()

    return shuffle
