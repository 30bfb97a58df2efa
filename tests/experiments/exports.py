"""The recipes of docs/exports.md, with the kernel's NFS server and with Podman.

These tests start services and change the kernel's settings, so they run only in the guest of
on_kernel.py. That page has the command.
"""
import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from harness import KB, PATIENCE, eventually, noise, run
from mounts import helpers_of, is_linux, mounting, move, restart_under

pytestmark = pytest.mark.skipif("TIERD_GUEST" not in os.environ, reason="needs on_kernel.py")

PODMAN = ["podman", "--cgroup-manager=cgroupfs", "--events-backend=none", "--storage-driver=vfs"]


def must(*command):
    result = run(*command)
    assert result.returncode == 0, result.stdout + result.stderr


def drop_caches():
    Path("/proc/sys/vm/drop_caches").write_text("3")


@pytest.fixture
def pool(tierd):
    tierd.config["server"]["mount_grace"] = f"{PATIENCE}s"
    with mounting(tierd) as point:
        yield point


@pytest.fixture(scope="module")
def nfs_server():
    for folder in ("/run/rpcbind", "/var/lib/nfs/v4recovery", "/var/lib/nfs/rpc_pipefs"):
        os.makedirs(folder, exist_ok=True)
    Path("/var/lib/nfs/etab").touch()
    run("useradd", "--system", "_rpc")  # as rpcbind's package would
    must("mount", "-t", "nfsd", "nfsd", "/proc/fs/nfsd")
    must("mount", "-t", "rpc_pipefs", "pipes", "/var/lib/nfs/rpc_pipefs")
    for command in ("rpcbind", "nfsdcld", "rpc.mountd", "rpc.nfsd --grace-time 10 --lease-time 10"):
        subprocess.run(command.split(), check=True)


@pytest.fixture(params=["4.2", "3"])
def share(request, tierd, pool, nfs_server):
    """Gives a function that starts the daemon, and mounts the pool as a client."""
    client = tierd.folder / "client"

    def connect():
        tierd.start(), client.mkdir()
        # The guest's root is an overlay that cannot be exported, so NFSv4 is given another.
        Path("/etc/exports").write_text(
            f"{pool.parent} 127.0.0.1(ro,fsid=root,no_subtree_check,no_root_squash)\n"
            f"{pool} 127.0.0.1(rw,fsid=1,no_subtree_check,mountpoint,no_root_squash)\n")
        must("exportfs", "-ra")
        path = pool if request.param == "3" else "/pool"
        must("mount.nfs", f"127.0.0.1:{path}", client, "-o", f"vers={request.param},nolock")
        return client

    yield connect
    run("umount", "--force", "--lazy", client), run("exportfs", "-ua")


def append(file, data):
    """Gives all that the server then has."""
    file.write(data), os.fsync(file.fileno())
    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return os.pread(file.fileno(), 1000, 0)


def test_an_nfs_client_keeps_its_files_and_folders(tierd, pool, share):
    client = share()
    (client / "a/b").mkdir(parents=True)
    folder, expected = os.open(client / "a/b", os.O_RDONLY), b""
    with open(client / "a/b/file", "w+b", buffering=0) as file:
        for number, upset in enumerate([drop_caches, tierd.restart,
                                        lambda: (tierd.kill(), tierd.start())] * 2):
            upset(), drop_caches()
            expected += b"%d" % number
            assert append(file, b"%d" % number) == expected
            os.mkdir(str(number), dir_fd=folder)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(pool / "a/b")) == [*"012345", "file"]
    os.close(folder)
    move(tierd, "a/b/file", "hdd"), drop_caches()
    assert (client / "a/b/file").read_bytes() == tierd.get("a/b/file") == expected


def test_an_nfs_client_works_amid_restarts(tierd, share):
    client = share()

    def work(goes_on):
        turn = 0
        while goes_on():
            data = noise(200 * KB, turn := turn + 1)
            (client / "new").write_bytes(data), (client / "new").rename(client / "file")
            drop_caches()
            assert (client / "file").read_bytes() == data

    restart_under(tierd, [work], 20, longest=1)
    assert (client / "file").read_bytes() == tierd.get("file")


def test_the_nfs_server_must_be_told_of_a_new_mount(tierd, share):
    del tierd.config["server"]["mount_grace"]
    client = share()
    (client / "file").write_bytes(b"bytes")
    tierd.restart(), drop_caches()
    with pytest.raises(OSError, match="Input/output error"):
        (client / "file").read_bytes()
    must("exportfs", "-f"), drop_caches()
    assert (client / "file").read_bytes() == b"bytes"


@contextlib.contextmanager
def container(tierd, *volumes):
    """Gives a function that runs a line in the container's one shell, and says if it succeeded."""
    (root := tierd.folder / "root").mkdir(exist_ok=True)
    must("cp", "/bin/busybox", root)
    with subprocess.Popen(
            [*PODMAN, "run", "--rm", "-i", "--network=none",
             "--ulimit=nofile=1024", "--ulimit=nproc=1024", *(f"--volume={v}" for v in volumes),
             "--rootfs", root, "/busybox", "sh"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1) as shell:
        def succeeds(line):
            print(f"{line} >&2; echo $?", file=shell.stdin)
            return int(shell.stdout.readline()) == 0

        yield succeeds


def test_a_container_goes_on(tierd, pool):
    tierd.start(), (pool / "media").mkdir()
    with container(tierd, f"{pool}/media:/media") as succeeds:
        assert succeeds("cd /media && exec 3>held && true")
        for end in (tierd.stop, tierd.kill):
            end(), tierd.start()
            assert succeeds("echo held >&3 && echo opened >>opened && true")
    assert tierd.served() == {"media/held": b"held\n" * 2, "media/opened": b"opened\n" * 2}


def test_only_a_volume_above_the_pool_gets_a_new_mount(tierd, pool):
    tierd.config["server"]["mount_grace"] = "1s"
    tierd.start().put("media/film", b"film")
    volumes = {"/folder/film": f"{pool}/media:/folder:rslave",
               "/whole/media/film": f"{pool}:/whole:rslave",
               "/private/pool/media/film": f"{pool.parent}:/private",
               "/above/pool/media/film": f"{pool.parent}:/above:rslave"}
    with container(tierd, *volumes.values()) as succeeds:
        def readable():
            return [path for path in volumes if succeeds(f"/busybox cat {path}")]

        assert readable() == list(volumes)
        for end in (tierd.kill, tierd.stop):
            end(), eventually(lambda: not helpers_of(tierd), "the grace to run out")
            assert readable() == []
            assert "took over" not in tierd.start().log
            assert set(readable()) - (set() if is_linux(6, 5) else {"/whole/media/film"}) == {
                "/above/pool/media/film"}
