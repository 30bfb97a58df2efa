"""Data and checks that the tests of the S3 tier share."""
import random
import struct

import pytest

READ_VERIFY, READ_MOVE = 1, 2
RESTORED = 'ongoing-request="false", expiry-date="Fri, 21 Dec 2040 00:00:00 GMT"'
MIB = 1 << 20
STORE = "ab" * 16
MARKER = ".tierd/marker"
NO_CHECKSUM = "0" * 32
SMALL = b"a small file"
LARGE = random.Random(1).randbytes(5 * MIB + 4321)  # two parts
both_sizes = pytest.mark.parametrize("data", [SMALL, LARGE], ids=["small", "large"])
COMMIT = {SMALL: {"method": "PUT", "match": "/f$"},
          LARGE: {"method": "POST", "match": r"\?uploadId"}}


def attributes(number, xattrs=()):
    packed = b"".join(name + b"\0" + struct.pack("<I", len(value)) + value
                      for name, value in xattrs)
    return {"known": True, "uid": 1000 + number, "gid": 4000000000 - number, "mode": 0o2750,
            "mtime": 1234567890123456789 + number, "xattrs": packed.hex()}


ACL = (b"system.posix_acl_access", bytes(range(44)))
BULKY = attributes(0, [(b"user.big", random.Random(2).randbytes(60000))])


def attached(tier):
    tier.mark(store=STORE)
    tier.attach()
    return tier


def assert_tidy(bucket, sidecars=0):
    private = [key for key in bucket.keys() if key.startswith(".tierd/") and key != MARKER]
    assert [key.split("/")[1] for key in private] == ["meta"] * sidecars
    assert bucket.uploads() == []
