"""The S3 tier's own calls, made by tests/s3_driver against Ceph's gateway and checked by boto3."""
import pytest

from s3_driver import Tier
from s3_samples import attached
from s3_support import Bucket, Proxy


@pytest.fixture
def bucket(tmp_path):
    return Bucket(tmp_path)


@pytest.fixture
def proxy():
    with Proxy() as running:
        yield running


@pytest.fixture
def start(tmp_path, bucket, proxy):
    """Starts drivers. Each must end cleanly, having logged no secret."""
    started = []

    def start(environment=None, **changes):
        settings = {"endpoint": proxy.url, "part_size": "5MiB", "retries": 2, **changes}
        started.append(Tier(tmp_path / f"driver{len(started)}", bucket.config(**settings),
                            environment or {}))
        return started[-1]

    yield start
    for tier in started:
        if tier.process.returncode is None:
            tier.process.communicate(timeout=30)
            assert tier.process.returncode == 0, tier.log()
        assert bucket.gateway.secret_key not in tier.log()


@pytest.fixture
def tier(start):
    return attached(start())
