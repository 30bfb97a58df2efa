"""The Debian package: built, linted, and taken through its life on a throw-away machine."""
import os
import re
import shutil

import pytest

from harness import SOURCE, eventually
from machine import boot, copy_source, must, need

CONFIG = "[tier ssd]\npath = /srv/ssd\ncapacity = 10MB\n[tier hdd]\npath = /srv/hdd\n"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with the package, and no longer its source."""
    need("dpkg-buildpackage", "dh", "lintian")
    folder = tmp_path_factory.mktemp("package")
    copy_source(folder / "tierd")
    must("dpkg-buildpackage", "--no-sign", cwd=folder / "tierd",
         env={**os.environ, "DEB_BUILD_OPTIONS": "nocheck noautodbgsym parallel=2"})
    shutil.rmtree(folder / "tierd")
    return folder


def test_lintian_finds_nothing(built):
    assert must("lintian", "--fail-on", "error,warning", *built.glob("*.changes")) == ""


def test_install_upgrade_and_purge(built, tmp_path):
    with boot(tmp_path) as machine:
        shutil.copy(next(built.glob("tierd_*.deb")), machine.srv / "tierd.deb")
        machine.sh("dpkg --no-triggers -i /srv/tierd.deb")  # man-db's would take long
        machine.sh("tierd serve --check; tierd sim --policy lru")
        assert machine.service("ActiveState") == "inactive"
        assert machine.service("UnitFileState") == "disabled"
        assert {f"/usr/share/{file}" for file in [
            "man/man1/tierctl.1.gz", "man/man1/tierd-sim.1.gz", "man/man5/tierd.conf.5.gz",
            "man/man8/tierd.8.gz", "bash-completion/completions/tierctl", "doc/tierd/safety.md",
            "doc/tierd/examples/many-users.conf"]} <= set(machine.sh("dpkg -L tierd").split())

        machine.write("/etc/tierd/tierd.conf", CONFIG)
        machine.sh("""install -d -o tierd -g tierd /srv/ssd /srv/hdd
                      systemctl daemon-reload; systemctl enable --now tierd
                      echo precious | tierctl put - a; tierctl pin a hdd""")
        eventually(lambda: (machine.srv / "hdd/a").exists())
        assert "srv-hdd.mount" in machine.service("After")

        old = machine.service("MainPID")
        machine.sh("dpkg --no-triggers -i /srv/tierd.deb")
        assert machine.service("MainPID") not in (old, "0")
        assert machine.sh("cat /etc/tierd/tierd.conf") == CONFIG.strip()

        machine.sh("dpkg --no-triggers --purge tierd")
        assert machine.service("ActiveState") == "inactive"
        assert (machine.srv / "hdd/a").read_text() == "precious\n"

        machine.sh("test -s /var/lib/tierd/catalog.db; dpkg --no-triggers -i /srv/tierd.deb")
        machine.write("/etc/tierd/tierd.conf", CONFIG)
        assert machine.sh("systemctl start tierd; tierctl get a -") == "precious"
        assert "/a" in machine.sh("tierctl pins")


def prepare_full_disks(machine):
    """What docs/share.md assumes: disks with the files of two users, Samba, and a bucket."""
    shutil.copy(SOURCE / "tests/support/s3-server.sh", machine.srv)
    shutil.copy("/lib/systemd/system/smbd.service", machine.srv)
    machine.sh("""mkdir -p /run/samba
                  cp /srv/smbd.service /lib/systemd/system
                  for disk in ssd disk1 disk2 disk3; do
                      mkdir /mnt/$disk; mount -t tmpfs -o size=64m none /mnt/$disk
                      mkdir /mnt/$disk/data
                  done
                  for user in ann bob; do
                      useradd $user; printf 'secret\\nsecret\\n' | smbpasswd -s -a $user
                  done
                  cd /mnt/disk1/data; install -d -o ann -m 700 ann; echo private >ann/diary
                  cd /mnt/disk2/data; install -d -o bob photos; echo photo >photos/a.jpg
                  cd /mnt/disk3/data; mkdir films; echo film >films/old.mkv
                  touch -d '2 years ago' films/old.mkv""")
    s3 = dict(line.split("=", 1) for line in machine.sh(
        "bash /srv/s3-server.sh start /srv/ceph 9000 </dev/null 2>/srv/ceph.log").splitlines())
    machine.sh("curl -fsSX PUT --aws-sigv4 aws:amz:us-east-1:s3 -u {S3_ACCESS_KEY}:{S3_SECRET_KEY}"
               " -H x-amz-content-sha256:UNSIGNED-PAYLOAD {S3_ENDPOINT}/archive".format(**s3))
    return {"https://s3.example.org": s3["S3_ENDPOINT"], "YOUR-KEY-ID": s3["S3_ACCESS_KEY"],
            "YOUR-SECRET-KEY": s3["S3_SECRET_KEY"]}


def test_the_recipe_leads_from_full_disks_to_a_share(built, tmp_path):
    need("smbd", "smbclient", "radosgw", "sudo", "getfattr")
    recipe = "".join(re.findall(r"^```sh\n(.*?)^```", (SOURCE / "docs/share.md").read_text(),
                                re.M | re.S))
    with boot(tmp_path) as machine:
        def attribute(name, path):
            return machine.sh(f"getfattr --only-values -n user.tierd.{name} /srv/pool/{path}")

        def samba(user, commands):
            return machine.attempt(f"cd /tmp; smbclient -U {user}%secret //127.0.0.1/pool "
                                   f"-c '{commands}'").stdout

        shutil.copy(next(built.glob("tierd_*.deb")), machine.srv / "tierd.deb")
        machine.sh("dpkg --no-triggers -i /srv/tierd.deb")
        for example, ours in prepare_full_disks(machine).items():
            recipe = recipe.replace(example, ours)
        print(machine.sh(recipe))

        eventually(lambda: attribute("tier", "films/old.mkv") == "cloud")
        eventually(lambda: machine.sh("cat /mnt/disk?/data/photos/a.jpg").split() == ["photo"] * 2)
        assert machine.sh("runuser -u nobody cat /srv/pool/films/old.mkv") == "film"
        assert "private" in samba("ann", "get ann/diary -; put /etc/passwd ann/new")
        assert machine.sh("stat -c %U /srv/pool/ann/new") == "ann"
        assert "ACCESS_DENIED" in samba("bob", "get ann/diary -")
        assert machine.attempt("runuser -u bob tierctl get ann/diary -").returncode == 1
        machine.sh("systemctl restart tierd")
        eventually(lambda: "photo" in samba("bob", "get photos/a.jpg -"))
        machine.sh("tierctl --token-file /etc/tierd/tokens status --check")
