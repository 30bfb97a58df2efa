import subprocess

import pytest

from harness import need_root
from mounts import make_roomy, mounting
from s3_support import Proxy


@pytest.fixture
def pool(tierd):
    """Where `tierd` mounts its tree, once it is started."""
    with mounting(tierd) as point:
        yield point


@pytest.fixture(params=["passthrough", "served"])
def either_way(request, tierd):
    """Runs the test with passthrough, where the kernel has that, and without."""
    make_roomy(tierd)
    wanted = "yes" if request.param == "passthrough" else "no"
    tierd.config["server"].update(passthrough=wanted, eager_passthrough=wanted)


@pytest.fixture(params=["stop", "kill"])
def end(request, tierd):
    """Ends the daemon: the test runs with a clean stop, and with a kill."""
    return getattr(tierd, request.param)


@pytest.fixture
def large_ssd(tierd, mount):
    """Writers pass through to it, however little room the machine has: its image is sparse."""
    need_root()
    image = tierd.folder / "ssd.img"
    subprocess.run(["mkfs.ext4", "-q", "-T", "largefile4", "-J", "size=4", image, "16G"],
                   check=True, stdout=subprocess.DEVNULL)
    mount(tierd.root("ssd"), "-o", "loop,noinit_itable", image)
    make_roomy(tierd)
    tierd.config["server"]["eager_passthrough"] = "yes"


@pytest.fixture
def proxy(tierd, bucket):
    with Proxy() as proxy:
        tierd.use_bucket(bucket, endpoint=proxy.url, retries=1)
        yield proxy
