"""The calls that steps make in one sequence's folder, and reading that folder back."""
import contextlib
import errno
import http.client
import json
import os
import stat
from urllib.parse import urlsplit

from explorer.model import CELL, LINK_TARGET, Found, to_bytes, to_cells
from harness import PATIENCE


class Connection:
    """HTTP on one connection, which is kept open."""

    def __init__(self, url):
        self.url = url
        self.link = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)

    def ask(self, method, target, body=None, **headers):
        """Returns the status and the body."""
        for is_retry in (False, True):
            try:
                self.link.request(method, target, body,
                                  {name.replace("_", "-"): text for name, text in headers.items()})
                reply = self.link.getresponse()
                return reply.status, reply.read()
            except (ConnectionError, http.client.HTTPException) as error:
                self.link.close()
                # The daemon closes a connection that has been idle.
                if is_retry or not isinstance(error, ConnectionError):
                    raise OSError(errno.EIO, f"{method} {target}: {error!r}") from error

    def demand(self, method, target, body=None, **headers):
        status, reply = self.ask(method, target, body, **headers)
        if status // 100 != 2:
            raise OSError(errno.EIO, f"{method} {target}: {status} {reply.decode().strip()}")
        return reply

    def copies(self, path):
        return json.loads(self.demand("GET", f"/v1/stat/{path}"))["copies"]


class NoClient:
    def __getattr__(self, call):
        return lambda *arguments: None


class Client:
    def __init__(self, rig, folder):
        self.rig, self.folder = rig, folder

    def path(self, name):
        return f"{self.rig.pool}/{self.folder}/{name}"

    @contextlib.contextmanager
    def opened(self, name, flags):
        descriptor = os.open(self.path(name), flags, 0o644)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    def fill(self, name, flags, place, cells):
        data = to_bytes(self.folder, cells, place)
        with self.opened(name, flags) as descriptor:
            if data and os.pwrite(descriptor, data, place * CELL) != len(data):
                raise OSError(errno.EIO, "a short write")

    def create(self, name, cells):
        self.fill(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0, cells)

    def write(self, name, place, cells):
        self.fill(name, os.O_RDWR, place, cells)

    def append(self, name, place, cells):
        self.fill(name, os.O_WRONLY | os.O_APPEND, place, cells)

    def rewrite(self, name, cells):
        self.fill(name, os.O_WRONLY | os.O_TRUNC, 0, cells)

    def truncate(self, name, cells):
        os.truncate(self.path(name), cells * CELL)

    def sync(self, name):
        with self.opened(name, os.O_RDONLY) as descriptor:
            os.fsync(descriptor)

    def rename(self, source, target):
        os.rename(self.path(source), self.path(target))

    def link(self, source, target):
        os.link(self.path(source), self.path(target))

    def unlink(self, name):
        os.unlink(self.path(name))

    def mtime(self, name):
        return os.stat(self.path(name)).st_mtime_ns

    def set_mtime(self, name, mtime):
        os.utime(self.path(name), ns=(mtime, mtime))

    def chmod(self, name, mode):
        os.chmod(self.path(name), mode)

    def symlink(self, name):
        os.symlink(LINK_TARGET, self.path(name))

    def mkdir(self, name):
        os.mkdir(self.path(name))

    def put(self, name, cells, mtime):
        headers = {"X_OC_Mtime": "%d.%09d" % divmod(mtime, 10 ** 9)} if mtime else {}
        self.rig.http.demand("PUT", f"/files/{self.folder}/{name}", to_bytes(self.folder, cells),
                             **headers)

    def move(self, source, target):
        self.rig.http.demand("MOVE", f"/dav/{self.folder}/{source}",
                             Destination=f"{self.rig.http.url}/dav/{self.folder}/{target}")

    def delete(self, name):
        self.rig.http.demand("DELETE", f"/files/{self.folder}/{name}")

    def mkcol(self, name):
        self.rig.http.demand("MKCOL", f"/dav/{self.folder}/{name}")

    # Reading back.

    def read(self, name, by_http):
        if by_http:
            return self.rig.http.demand("GET", f"/files/{self.folder}/{name}?redirect=no")
        with self.opened(name, os.O_RDONLY) as descriptor:
            return os.read(descriptor, 256 * CELL)

    def look_at(self, name, by_http):
        try:
            status = os.lstat(self.path(name))
            kind, cells = "folder", ()
            if stat.S_ISLNK(status.st_mode):
                kind = "symlink" if os.readlink(self.path(name)) == LINK_TARGET else "wrong symlink"
            elif stat.S_ISREG(status.st_mode):
                kind, cells = "file", to_cells(self.folder, self.read(name, by_http))
            return Found(kind, cells, stat.S_IMODE(status.st_mode), status.st_ino)
        except OSError as error:
            return Found(errno.errorcode[error.errno])

    def look(self, by_http=False):
        """{name: Found}. The mount gives the names, since HTTP shows only files."""
        try:
            names = os.listdir(self.path(""))
        except FileNotFoundError:
            return {".": Found("ENOENT")}
        return {name: self.look_at(name, by_http) for name in names}
