"""Bodies stream: the daemon's memory does not grow with a file. TIERD_LARGE sets the size."""
import http.client
import os
import zlib
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from harness import MB, noise, peak_memory
from s3_support import Bucket

SIZE = int(float(os.environ.get("TIERD_LARGE", 200 * MB)))


@pytest.mark.parametrize("last_tier", ["directory", "bucket"])
def test_a_large_file_goes_in_spills_and_comes_out_in_little_memory(tierd, last_tier):
    if last_tier == "bucket":
        tierd.use_bucket(Bucket(tierd.folder), presign="no")
    # AddressSanitizer would keep freed memory aside.
    tierd.environment["ASAN_OPTIONS"] = os.environ.get("ASAN_OPTIONS", "") + ":quarantine_size_mb=1"
    idle, block, sent = peak_memory(tierd.start()), noise(MB - 8), 0

    def body():
        nonlocal sent
        for number in range(SIZE // MB):
            piece = number.to_bytes(8, "big") + block
            sent = zlib.crc32(piece, sent)
            yield piece

    assert tierd.put("large", body()).headers["X-Tierd-Tier"] == "cold"
    url = urlsplit(tierd.api("/v1/locate/large")["url"])
    connection = http.client.HTTPConnection(url.netloc)
    connection.request("GET", f"{url.path}?{url.query}")
    response, received = connection.getresponse(), 0
    while piece := response.read(MB):
        received = zlib.crc32(piece, received)
    print(f"peak memory: {idle} bytes idle, {peak_memory(tierd)} after {SIZE} bytes each way")
    # AddressSanitizer takes up to 10 MB of its own, which vary from run to run.
    sanitizer = 10 * MB * ("libasan" in Path(f"/proc/{tierd.process.pid}/maps").read_text())
    assert received == sent and peak_memory(tierd) - idle < 40 * MB + sanitizer
    tierd.delete("large")
