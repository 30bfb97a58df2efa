"""Buckets in memory, on loopback, that treat names as some services do. None checks a signature."""
import hashlib
import http.server
import threading
import unicodedata
import uuid
from dataclasses import dataclass
from urllib.parse import parse_qsl, quote, unquote

from s3_support import Handler, Reply


@dataclass
class Object:
    listed_as: str
    body: bytes
    metadata: dict

    @property
    def etag(self):
        return f'"{hashlib.md5(self.body).hexdigest()}"'


def xml(root, status=200, **fields):
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    return Reply(status, body=f"<{root}>{inner}</{root}>".encode())


def refusal(status, code, message=""):
    return xml("Error", status, Code=code, Message=message)


def folders_above(key):
    return [key[:at] for at, letter in enumerate(key) if letter == "/"]


class Exact(http.server.ThreadingHTTPServer):
    """Keeps every name as it is, and delete markers too. `fault` may answer in its place."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.objects, self.uploads, self.deleted = {}, {}, set()
        self.fault = lambda request: None
        self.lock = threading.RLock()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def serve(self, tierd):
        """Becomes the tier `cold`."""
        keys = tierd.folder / "keys"
        keys.touch(mode=0o600)
        keys.write_text("[default]\naws_access_key_id = id\naws_secret_access_key = secret\n")
        tierd.config["tier cold"] = {
            "type": "s3", "endpoint": f"http://127.0.0.1:{self.server_port}", "bucket": "odd",
            "credentials_file": keys, "latency": "50ms", "bandwidth": "80MB/s",
            "part_size": "5MiB", "presign": "no"}
        return self

    def server_close(self):
        self.shutdown()
        super().server_close()

    def handle_error(self, request, client_address):
        pass  # clients may hang up

    def identity(self, key):
        return key

    def spelling(self, key):
        return key

    def is_listed(self, key):
        return True

    def contents(self):
        """The bytes of all but tierd's own records, in order."""
        with self.lock:
            return sorted(found.body for key, found in self.objects.items() if found.body and (
                not key.startswith(".tierd/") or key.startswith(".tierd/apart/")))

    def put(self, key, body, metadata=None):
        self.deleted.discard(key)
        made = self.objects[self.identity(key)] = Object(self.spelling(key), body, metadata or {})
        return xml("PutResult", ETag=made.etag)

    def absent(self, key):
        reply = refusal(404, "NoSuchKey")
        if key in self.deleted:
            reply.headers["x-amz-delete-marker"] = "true"
        return reply

    def get(self, key, headers):
        if not (found := self.objects.get(self.identity(key))):
            return self.absent(key)
        reply = Reply(200, {"etag": found.etag, **found.metadata}, found.body)
        size = reply.headers["content-length"] = len(found.body)
        if "range" in headers and size:
            start, end = headers["range"].removeprefix("bytes=").split("-")
            end = min(int(end or size), size - 1)
            reply.status, reply.body = 206, found.body[int(start):end + 1]
            reply.headers["content-range"] = f"bytes {start}-{end}/{size}"
        return reply

    def list(self, prefix):
        entries = "".join(
            f"<Contents><Key>{quote(found.listed_as)}</Key><ETag>{found.etag}</ETag>"
            f"<Size>{len(found.body)}</Size></Contents>"
            for key, found in sorted(self.objects.items())
            if found.listed_as.startswith(prefix) and self.is_listed(key))
        return Reply(200, body=f"<ListBucketResult><EncodingType>url</EncodingType>{entries}"
                               "<IsTruncated>false</IsTruncated></ListBucketResult>".encode())

    def in_parts(self, method, key, query, body, metadata):
        if "uploads" in query:
            self.uploads[name := uuid.uuid4().hex] = (metadata, {})
            return xml("InitiateResult", UploadId=name)
        metadata, parts = self.uploads[query["uploadId"]]
        if method == "PUT":
            parts[int(query["partNumber"])] = body
            reply = xml("PartResult", ETag=(etag := Object("", body, {}).etag))
            reply.headers["etag"] = etag
            return reply
        if method == "POST":
            return self.put(key, b"".join(part for _, part in sorted(parts.items())), metadata)
        return Reply(204)

    def treat(self, request):
        path, _, query = request.target.partition("?")
        key, query = unquote(path).removeprefix("/odd")[1:], dict(parse_qsl(query, True))
        headers, body = request.headers, request.body
        metadata = {name: value for name, value in headers.items() if "x-amz-meta-" in name}
        with self.lock:
            if reply := self.fault(request):
                return reply
            if source := headers.get("x-amz-copy-source"):
                original = self.get(unquote(source).removeprefix("/odd/"), {
                    "range": headers.get("x-amz-copy-source-range", "bytes=0-")})
                body, metadata = original.body, metadata or {
                    name: value for name, value in original.headers.items() if "-meta-" in name}
            if not key:
                return self.list(query["prefix"])
            if "uploads" in query or "uploadId" in query:
                return self.in_parts(request.method, key, query, body, metadata)
            if request.method == "PUT":
                return self.put(key, body, metadata)
            if request.method != "DELETE":
                return self.get(key, headers)
            self.objects.pop(self.identity(key), None)
            self.deleted.add(key)
            return Reply(204)


class Normalising(Exact):
    """As Cloudflare R2: keys that are equal after NFC are one, listed as it was last written."""

    def identity(self, key):
        return unicodedata.normalize("NFC", key)


class Filing(Exact):
    """As SeaweedFS: a backslash is a slash, and folders are real and outlast their objects."""

    def __init__(self):
        self.folders = set()
        super().__init__()

    def identity(self, key):
        return key.replace("\\", "/")

    spelling = identity

    def put(self, key, body, metadata=None):
        if self.identity(key) in self.folders:
            return refusal(500, "InternalError")
        for folder in folders_above(self.identity(key)):
            self.folders.add(folder)
            self.objects.pop(folder, None)
        return super().put(key, body, metadata)

    def absent(self, key):
        if key.endswith("/") and self.identity(key)[:-1] in self.folders:
            return Reply(200, {"content-length": 0})
        return refusal(404, "NoSuchKey")


class Refusing(Exact):
    """Has real folders too, but shows them only by refusing an object."""

    def put(self, key, body, metadata=None):
        if any(key in folders_above(other) for other in [*self.objects, *self.deleted]):
            return refusal(409, "ExistingObjectIsDirectory")
        return super().put(key, body, metadata)


class Hiding(Exact):
    """As MinIO with versions: an object, or its delete marker, hides all below it from listings."""

    def is_listed(self, key):
        return not any(folder in self.objects or folder in self.deleted
                       for folder in folders_above(key))
