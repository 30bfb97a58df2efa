"""The dashboard with a bucket, in a cluster, over TLS and behind a proxy."""
import ssl

import pytest

from api_support import TOKENS, keep_port, use_tokens
from cluster import Cluster
from dashboard import pins, proxying
from harness import KB, eventually, make_certificate, noise
from s3_support import Proxy, answer


@pytest.fixture
def certificate(page, tmp_path):
    """A certificate and its key, which the browser accepts."""
    pair = tmp_path / "server.pem", tmp_path / "server.key"
    make_certificate(*pair)
    page.driver.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": True})
    yield pair
    page.driver.execute_cdp_cmd("Security.setIgnoreCertificateErrors", {"ignore": False})


def sign_in_pin_and_download(page, tierd):
    page.sign_in(TOKENS["admin"])
    page.click("#files a", "folder/")
    page.click("#files button", "a")
    page.click("#pin")
    page.shows("#pin-note", "Pinned 1 file")
    assert pins(tierd) == [("folder/a", "ssd")]
    assert page.download("#download", tierd.folder / "downloads").read_bytes() == b"bytes"
    page.click("#close")


def test_a_buckets_card(tierd, bucket, page):
    data = noise(5 * KB)
    bucket.put("object", data)
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, retries=1)
        page.open(tierd.start(), 390)
        page.reads(".tier:last-child > *", [
            "coldonline", "5 kBno limit", "1 file", f"s3://{bucket.name}/tierd/"])
        assert page.cut_off() == []
        assert page.download("#files a[download]", tierd.folder / "downloads").read_bytes() == data
        assert proxy.count(match="X-Amz-Signature") == 0  # a browser may not reach the bucket

        proxy.inject(answer(403, "InvalidAccessKeyId"), times=None)
        tierd.post("rescan")
        page.reads(".tier:last-child .badge", ["offline"])
        page.shows(".tier:last-child .volume", "InvalidAccessKeyId")
        page.shows("#notices", "InvalidAccessKeyId")
        page.reads("#files .badge", ["offline"])
        tierd.stop()


def test_a_cluster_shows_its_nodes_and_which_of_them_is_lost(page, tmp_path):
    with Cluster(tmp_path) as cluster:
        use_tokens(cluster.controller)
        frontend = cluster.frontends[0]
        frontend.headers = cluster.controller.headers
        cluster.start()
        frontend.put("a.bin", b"bytes")
        page.open(frontend, 390)
        page.sign_in(TOKENS["read"])
        page.shows("#nodes tbody tr", "hddtierup")
        page.shows("#nodes tbody tr", " ms0 changes")
        assert len(page.texts("#nodes tbody tr")) == 5 and page.cut_off() == []
        assert page.download("#files a[download]", tmp_path / "downloads").read_bytes() == b"bytes"

        cluster.nodes["hdd"].kill()
        page.shows("#nodes tbody tr", "hddtiersilent")
        page.shows("#notices", "hdd")
        cluster.controller.kill()
        page.shows("#connection", "The cluster's controller is unreachable.")
        assert page.texts("#nodes .badge") == ["unknown"] * 5


def test_over_tls(tierd, page, certificate):
    tierd.config["server"].update(tls_certificate=certificate[0], tls_key=certificate[1])
    tierd.tls = ssl.create_default_context(cafile=certificate[0])
    tierd.plant("cold", "folder/a", b"bytes")
    page.open(use_tokens(tierd).start())
    assert page.driver.current_url.startswith("https://")
    sign_in_pin_and_download(page, tierd)


@pytest.mark.parametrize("address, told", [("/store/", True), ("/store", False)])
def test_behind_a_proxy_with_tls_and_a_prefix(tierd, page, certificate, address, told):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*certificate)
    tierd.plant("cold", "folder/a", b"bytes")
    keep_port(tierd)
    with proxying(tierd, "/store", tls) as proxy:
        if told:
            tierd.config["server"]["public_url"] = proxy.url + "/store"
        use_tokens(tierd).start()
        page.open(proxy, at=address)
        sign_in_pin_and_download(page, tierd)
        assert all(target.startswith("/store") for _, target, _ in proxy.log)
        tierd.stop()
        page.shows("#connection", "a proxy answered 502 in its place")
        tierd.start()
        eventually(lambda: page.texts("#connection") == [""])
