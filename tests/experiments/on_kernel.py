"""Runs tests on another kernel: boots a Debian kernel package under QEMU, and starts pytest there.

    apt-get download linux-image-6.1.0-60-amd64
    tests/python tests/experiments/on_kernel.py linux-image-*.deb -- tests/mount/test_mount_kills.py

The guest sees this machine's files, read-only, under an overlay that is thrown away. Its only
network is loopback. It needs root, qemu-system-x86, busybox-static and cpio, and installs nothing.
"""
import argparse
import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

MODULES = """virtio_pci virtio_blk 9pnet_virtio 9p crc32c_generic ext4 overlay loop fuse
             nfsd nfsv3 nfsv4""".split()

INIT = """#!/busybox sh
set -e
/busybox mkdir -p /bin /dev /host /disk /guest
/busybox ln /busybox /bin/busybox && /bin/busybox --install /bin
mount -t devtmpfs dev /dev
for module in {modules}; do insmod /$module.ko; done
mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
mount -t ext4 /dev/vda /disk
mount -t overlay -o lowerdir=/host,upperdir=/disk/upper,workdir=/disk/work root /guest
cd /guest
mkdir -p scratch && mount --bind /disk/scratch scratch
mount -t proc proc proc && mount -t sysfs sys sys && mount -t tmpfs run run
mount -t devtmpfs dev dev && mkdir dev/shm && mount -t tmpfs shm dev/shm
mount -t fusectl fusectl sys/fs/fuse/connections && mount -t cgroup2 cgroup sys/fs/cgroup
ip link set lo up
exec switch_root /guest /bin/sh /scratch/job
"""

# Mounts are shared, as systemd makes them. The power is cut, since a mount may have been left hung.
JOB = """mount --make-rshared /
cd {folder} && uname -r && env {environment} /usr/bin/python3 -m pytest {arguments} </dev/null
echo "pytest has ended with $?"
busybox poweroff -nf
"""


def unpack(package, folder):
    """As on the machine itself, /bin, /sbin and /lib lead into /usr."""
    for name in ("bin", "sbin", "lib"):
        if not (folder / name).exists():
            (folder / "usr" / name).mkdir(parents=True)
            (folder / name).symlink_to(f"usr/{name}")
    files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
    subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", folder], input=files, check=True)


def copy_modules(names, files, folder):
    """Gives them, each after those that it needs. One that has no file is built in."""
    for name in names:
        if name in files and not (folder / f"{name}.ko").exists():
            code = files[name].read_bytes()
            code = lzma.decompress(code) if files[name].suffix == ".xz" else code
            (folder / f"{name}.ko").write_bytes(code)
            needs = re.search(rb"\0depends=([^\0]*)", code)[1].decode().replace("-", "_")
            yield from copy_modules(needs.split(","), files, folder)
            yield name


def make_initrd(kernel, folder):
    folder.mkdir()
    files = {file.name.split(".")[0].replace("-", "_"): file
             for file in (kernel / "usr").rglob("*.ko*")}
    modules = " ".join(copy_modules(MODULES, files, folder))
    (folder / "init").write_text(INIT.format(modules=modules))
    (folder / "init").chmod(0o755)
    shutil.copy("/bin/busybox", folder)
    subprocess.run("find . | cpio --quiet -oH newc >../initrd", shell=True, cwd=folder, check=True)
    return folder.parent / "initrd"


def make_disk(packages, arguments, folder):
    for name in ("upper", "work", "scratch"):
        (folder / name).mkdir(parents=True)
    for package in packages:
        unpack(package, folder / "upper")
    environment = {name: value for name, value in os.environ.items() if name.startswith("TIERD")}
    environment.update(TIERD_GUEST="1", TMPDIR="/scratch", HOME="/root", LANG="C.UTF-8",
                       PATH="/usr/sbin:/usr/bin")
    (folder / "scratch/job").write_text(JOB.format(
        folder=shlex.quote(os.getcwd()), arguments=shlex.join(["--color=no", *arguments]),
        environment=shlex.join(f"{name}={value}" for name, value in environment.items())))
    disk = folder.parent / "disk"
    subprocess.run(["mkfs.ext4", "-q", "-J", "size=16", "-d", folder, disk, "20G"],
                   stdout=subprocess.DEVNULL, check=True)
    return disk


def accelerator():
    """Without the processor's help there may be a /dev/kvm that cannot run an ordinary kernel."""
    has_help = re.search(r"\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text())
    return "kvm" if has_help and os.access("/dev/kvm", os.W_OK) else "tcg"


def boot(image, initrd, disk):
    """Shows the console, and gives pytest's status."""
    status = 1
    with subprocess.Popen([
            "qemu-system-x86_64", "-accel", accelerator(), "-smp", "2", "-m", "3G",
            "-nodefaults", "-display", "none", "-serial", "stdio", "-nic", "none", "-no-reboot",
            "-kernel", image, "-initrd", initrd,
            # With random addresses, an emulator would translate each program again at every start.
            "-append", "console=ttyS0 quiet panic=-1 mitigations=off norandmaps",
            "-drive", f"file={disk},format=raw,if=virtio,cache=unsafe", "-virtfs",
            "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"],
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace") as qemu:
        for line in qemu.stdout:
            print(line, end="", flush=True)
            if ended := re.match(r"pytest has ended with (\d+)", line):
                status = int(ended[1])
    return status


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kernel", help="a linux-image package")
    parser.add_argument("arguments", nargs="+", help="for pytest, after --")
    parser.add_argument("--add", nargs="+", default=[], metavar="DEB",
                        help="packages to unpack in the guest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="tierd-guest-") as name:
        folder = Path(name)
        unpack(options.kernel, kernel := folder / "kernel")
        image, = kernel.glob("boot/vmlinuz-*")
        return boot(image, make_initrd(kernel, folder / "early"),
                    make_disk(options.add, options.arguments, folder / "files"))


if __name__ == "__main__":
    sys.exit(main())
