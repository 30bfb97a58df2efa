"""What df and WebDAV's quota say of a pool with a bucket."""
import shutil
from xml.etree import ElementTree

from dav_support import Dav
from harness import MB

TEBIBYTE = 1 << 40
QUOTA = b'<propfind xmlns="DAV:"><prop><quota-available-bytes/></prop></propfind>'


def quota(tierd):
    reply = Dav(tierd)("PROPFIND", "", QUOTA, Depth="0")
    return int(ElementTree.fromstring(reply.body).findtext(".//{DAV:}quota-available-bytes"))


def test_a_bucket_without_a_capacity_offers_a_tebibyte_to_a_small_pool(tierd, bucket, pool):
    bucket.put("a", bytes(MB)), tierd.start()
    usage = shutil.disk_usage(pool)
    assert TEBIBYTE <= usage.free <= usage.total <= TEBIBYTE + 112 * MB
    assert MB <= usage.used < 2 * MB
    assert abs(quota(tierd) - usage.free) < 4096


def test_it_offers_a_large_pool_as_much_again(tierd, bucket, pool):
    tierd.config["tier hdd"] = bucket.settings(latency="8ms", bandwidth="150MB/s", capacity="40TB",
                                               prefix="near/")
    tierd.use_bucket(bucket, prefix="far/"), tierd.start()
    assert round(shutil.disk_usage(pool).free / MB ** 2) == 80


def test_a_buckets_capacity_is_its_size(tierd, bucket, pool):
    tierd.use_bucket(bucket, capacity="1GB"), tierd.start()
    assert round(shutil.disk_usage(pool).total / MB) == 1110
