"""A real S3 server for tests, a fresh bucket in it, and a proxy that injects faults.

    bucket = Bucket(tmp_path)
    with Proxy() as proxy:
        config = "[tier object]\\n" + bucket.config(endpoint=proxy.url, retries=1)
        proxy.inject(answer(503, "SlowDown"), method="PUT", times=2)

Everything listens on loopback. The server starts at first use and stops when the run ends.
"""

import atexit
import functools
import http.client
import http.server
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from harness import free_port_pair, unavailable

SCRIPT = Path(__file__).with_name("s3-server.sh")


class Gateway:
    """Ceph's gateway, and `client`: boto3, which shares no code with tierd."""

    def __init__(self):
        if not all(map(shutil.which, ["radosgw", "ceph-mon", "ceph-osd", "curl"])):
            unavailable("radosgw, ceph-mon, ceph-osd and curl")
        try:
            import boto3
            import botocore.config
        except ImportError:
            unavailable("python3-boto3")
        self.folder = tempfile.mkdtemp(prefix="tierd-s3-")
        self.port = free_port_pair()
        atexit.register(self.stop)
        output = subprocess.check_output(
            ["bash", SCRIPT, "start", self.folder, str(self.port)], text=True)
        settings = dict(line.split("=", 1) for line in output.splitlines())
        self.endpoint = settings["S3_ENDPOINT"]
        self.access_key = settings["S3_ACCESS_KEY"]
        self.secret_key = settings["S3_SECRET_KEY"]
        # With keys, region and endpoint all given, boto3 looks for nothing elsewhere.
        os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
        self.client = boto3.session.Session().client(
            "s3", endpoint_url=self.endpoint, region_name=settings["S3_REGION"],
            aws_access_key_id=self.access_key, aws_secret_access_key=self.secret_key,
            config=botocore.config.Config(
                signature_version="s3v4", s3={"addressing_style": "path"}, proxies={}))

    def stop(self):
        subprocess.run(["bash", SCRIPT, "stop", self.folder], check=True)
        shutil.rmtree(self.folder)


@functools.cache
def gateway():
    return Gateway()


class Bucket:
    """A new, empty bucket, with a credentials file in `folder`. Keys leave out the prefix."""

    numbers = itertools.count()

    def __init__(self, folder, prefix="tierd/"):
        self.gateway = gateway()
        self.client = self.gateway.client
        self.name = f"bucket-{next(self.numbers)}"
        self.prefix = prefix
        self.credentials_file = Path(folder) / f"{self.name}.credentials"
        self.write_credentials()
        self.client.create_bucket(Bucket=self.name)

    def write_credentials(self, secret=None, token=None):
        fresh = self.credentials_file.with_suffix(".new")
        fresh.touch(mode=0o600)
        fresh.write_text(
            f"[default]\naws_access_key_id = {self.gateway.access_key}\n"
            f"aws_secret_access_key = {secret or self.gateway.secret_key}\n"
            + (f"aws_session_token = {token}\n" if token else ""))
        fresh.rename(self.credentials_file)

    def settings(self, **changes):
        """The keys of a [tier] section. A change to None leaves that key out."""
        settings = {"type": "s3", "endpoint": self.gateway.endpoint, "bucket": self.name,
                    "prefix": self.prefix or None, "credentials_file": self.credentials_file,
                    **changes}
        return {key: str(value) for key, value in settings.items() if value is not None}

    def config(self, **changes):
        """The same as lines, without the section's header."""
        return "".join(f"{key} = {value}\n" for key, value in self.settings(**changes).items())

    def at(self, key):
        """The arguments that name an object to `client`."""
        return {"Bucket": self.name, "Key": self.prefix + key}

    def put(self, key, data, **options):
        self.client.put_object(**self.at(key), Body=data, **options)

    def get(self, key):
        return self.client.get_object(**self.at(key))["Body"].read()

    def head(self, key):
        return self.client.head_object(**self.at(key))

    def delete(self, key):
        self.client.delete_object(**self.at(key))

    def keys(self):
        pages = self.client.get_paginator("list_objects_v2").paginate(
            Bucket=self.name, Prefix=self.prefix)
        return [entry["Key"][len(self.prefix):]
                for page in pages for entry in page.get("Contents", [])]

    def files(self):
        return [key for key in self.keys() if not key.startswith(".tierd/")]

    def uploads(self):
        """The keys of unfinished multipart uploads."""
        found = self.client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])
        return [upload["Key"][len(self.prefix):] for upload in found]

    def stray_parts(self):
        """How many parts those uploads hold, and so are billed for."""
        found = self.client.list_multipart_uploads(Bucket=self.name).get("Uploads", [])
        return sum(len(self.client.list_parts(Bucket=self.name, Key=upload["Key"],
                                              UploadId=upload["UploadId"]).get("Parts", []))
                   for upload in found)


@dataclass
class Reply:
    status: int
    headers: dict = field(default_factory=dict)  # names in lower case
    body: bytes = b""
    cut_at: int | None = None  # hang up after this many bytes of the body


@dataclass
class Request:
    method: str
    target: str
    headers: dict  # names in lower case
    body: bytes
    proxy: "Proxy"

    def forward(self):
        """Passes the request on to the gateway, and returns the Reply."""
        upstream = http.client.HTTPConnection("127.0.0.1", self.proxy.upstream_port, timeout=60)
        try:
            upstream.request(self.method, self.target, self.body or None, self.headers)
            response = upstream.getresponse()
            headers = {name.lower(): value for name, value in response.getheaders()}
            return Reply(response.status, headers, response.read())
        finally:
            upstream.close()


# A fault takes a Request and returns a Reply, or None to hang up without one.

def answer(status, code="InternalError", message=""):
    """Answers with an S3 error, and the gateway sees nothing."""
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode()
    return lambda request: Reply(status, body=body)


def archive(headers, readable=False):
    """Shows an object with these x-amz- headers, as after a lifecycle rule, until it is written."""
    written = threading.Event()

    def fault(request):
        if request.method == "PUT":
            written.set()
        if request.method == "GET" and not readable and not written.is_set():
            return answer(403, "InvalidObjectState")(request)
        reply = request.forward()
        if not written.is_set():
            reply.headers.update({f"x-amz-{name}": value for name, value in headers.items()})
        return reply
    return fault


def hang_up(request):
    return None


def stall(request):
    """Says nothing until the proxy is healed or closed."""
    request.proxy.released.wait(60)


def lose_reply(request):
    """The gateway acts, and the client never hears of it."""
    request.forward()


def corrupt_upload(request):
    request.body = bytes([request.body[0] ^ 1]) + request.body[1:]
    return request.forward()


def cut_reply(after):
    def fault(request):
        reply = request.forward()
        reply.cut_at = after
        return reply
    return fault


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        length = int(self.headers.get("content-length", 0))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers, self.rfile.read(length), self.server)
        reply = self.server.treat(request) if len(request.body) == length else None
        self.close_connection = reply is None or reply.cut_at is not None
        if reply is None:
            return
        if self.command != "HEAD":
            reply.headers["content-length"] = len(reply.body)
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            if name not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body[:reply.cut_at])

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Proxy(http.server.ThreadingHTTPServer):
    """Stands at `url` before the gateway or another port, speaking TLS if given an SSLContext.

    It holds each body in memory. `log` has (method, target, headers) for every request.
    """

    request_queue_size = 64

    def __init__(self, tls=None, upstream_port=None):
        self.upstream_port = upstream_port or gateway().port
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.log = []
        self.connections = 0
        self.rules = []
        self.lock = threading.Lock()
        self.released = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def inject(self, fault, method=None, match="", times=1):
        """Applies `fault` to the next requests whose target has the regex `match` in it.

        With times=None it applies until heal(). The earliest rule that fits is used.
        """
        with self.lock:
            self.rules.append({"fault": fault, "method": method, "match": match, "left": times})

    def heal(self):
        with self.lock:
            self.rules.clear()
            self.released.set()
            self.released = threading.Event()

    def count(self, method=None, match=""):
        return sum(method in (None, seen) and bool(re.search(match, target))
                   for seen, target, _ in self.log)

    def treat(self, request):
        fault = Request.forward
        with self.lock:
            self.log.append((request.method, request.target, request.headers))
            for rule in self.rules:
                if (rule["left"] != 0 and rule["method"] in (None, request.method)
                        and re.search(rule["match"], request.target)):
                    rule["left"] = rule["left"] and rule["left"] - 1
                    fault = rule["fault"]
                    break
        return fault(request)

    def process_request(self, request, client_address):
        self.connections += 1
        super().process_request(request, client_address)

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], OSError):  # clients may hang up
            super().handle_error(request, client_address)

    def server_close(self):
        self.heal()
        self.shutdown()
        super().server_close()


def fetch(url, headers=None):
    """GETs a presigned URL on loopback, exactly as it is written, and returns the Reply."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection("127.0.0.1", parts.port, timeout=60)
    try:
        connection.request("GET", f"{parts.path}?{parts.query}",
                           headers={"Host": parts.netloc, **(headers or {})})
        response = connection.getresponse()
        found = {name.lower(): value for name, value in response.getheaders()}
        return Reply(response.status, found, response.read())
    finally:
        connection.close()
