"""Makes the S3 tier's own calls, through the program that s3_driver.c builds."""

import json
import os
import subprocess
from contextlib import contextmanager
from urllib.parse import quote, unquote

import pytest

from harness import BUILD


class TierError(Exception):
    pass


def fails(code, text=""):
    return pytest.raises(TierError, match=f"(?s)^{code}: .*{text}")


class Tier:
    """A running driver. Any method not defined here is the driver's command of that name."""

    def __init__(self, folder, config, environment):
        self.folder = folder
        folder.mkdir()
        (folder / "conf").write_text("[tier object]\n" + config)
        inherited = {name: value for name, value in os.environ.items() if "AWS_" not in name}
        with open(folder / "log", "w") as log:
            self.process = subprocess.Popen(
                [BUILD / "tests/s3_driver", folder / "conf"],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True,
                env={**inherited, "TMPDIR": str(folder), **environment})

    def ask(self, command):
        print(json.dumps(command), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline() or pytest.fail(self.log()))

    def __getattr__(self, name):
        def call(path="", **arguments):
            reply = self.ask({"do": name, "path": quote(os.fsencode(path)), **arguments})
            if "error" in reply:
                raise TierError(f"{reply['error']}: {unquote(reply['message'])}")
            return reply
        return call

    def log(self):
        return (self.folder / "log").read_text()

    def feed(self, data, slot=0):
        (self.folder / "in").write_bytes(data)
        self.write(file=str(self.folder / "in"), slot=slot)

    @contextmanager
    def sealed(self, path, data, **plan):
        try:
            self.stage(path, **{"size": len(data), **plan})
            self.feed(data)
            self.seal()
            yield
        finally:
            self.close()

    def put(self, path, data, replace=False, **plan):
        with self.sealed(path, data, **plan):
            return self.publish(replace=replace)

    @contextmanager
    def opened(self, path):
        stored = self.open(path, slot=1)
        try:
            yield stored
        finally:
            self.close(slot=1)

    def piece(self, offset, length):
        self.read(offset=offset, length=length, file=str(self.folder / "out"), slot=1)
        return (self.folder / "out").read_bytes()

    def get(self, path):
        with self.opened(path) as stored:
            return self.piece(0, stored["size"])

    def path_attrs(self, path):
        with self.opened(path):
            return self.describe(slot=1)

    def files(self):
        return {unquote(file["path"], errors="surrogateescape"): version(file)
                for file in self.list()["files"]}

    def crash(self):
        self.process.kill()
        self.process.wait()


def version(stored):
    return {"size": stored["size"], "tag": stored["tag"]}
