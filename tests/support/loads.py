"""Names, files and requests that tests of several subjects give a daemon."""
import http.client
import os
from urllib.parse import urlsplit

from harness import KB, encode, eventually, noise

NAMES = ["with space", "$HOME", "100%", "%41", "a+b", "#hash", "it's \"quoted\"", "new\nline",
         "tab\t?x=1&y", "back\\slash", "<b>&amp;", "ünï-日本", os.fsdecode(b"latin-\xe9\xff"),
         "n" * 255, "-rf", "...", "a/.tierd/b", "/".join(["deep"] * 100)]


def count_reads(tierd, paths):
    """Accesses, as fast as one connection can make them."""
    connection = http.client.HTTPConnection(urlsplit(tierd.url).netloc)
    for path in paths:
        connection.request("GET", f"/files/{encode(path)}")
        reply = connection.getresponse()
        assert (reply.status, reply.read()) == (307, b"")


def wait_rounds(tierd, count=5):
    rounds = tierd.status()["rounds"]
    eventually(lambda: tierd.status()["rounds"] >= rounds + count), tierd.settle()


def fill(tierd, count=200, size=10 * KB):
    tierd.config["tier ssd"]["capacity"] = 20 * size
    tierd.config["tier hdd"]["capacity"] = 60 * size
    for number in range(count):
        tierd.plant("cold", f"f{number}", noise(size, number))
