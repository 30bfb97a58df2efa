"""A new user's first minutes: a clone, ./quickstart, and make install."""
import os
import re
import shutil
import signal
import socket
import subprocess

import pytest

from harness import BUILD, PATIENCE, SOURCE, eventually, run
from machine import boot, copy_source, must
from mounts import fuse_trouble


class Demo:
    def __init__(self, command, folder):
        self.output = folder / "output"
        self.taken = socket.create_server(("127.0.0.1", 0))
        environment = {**os.environ, "TIERD_PORT": str(self.taken.getsockname()[1]),
                       "TIERD_CONFIGURE": f"--prefix={folder}/prefix CFLAGS=-O0"}
        with open(self.output, "w") as output:
            self.process = subprocess.Popen(
                command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=output,
                stderr=output, start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))

    def __enter__(self):
        return self

    def __exit__(self, *problem):
        print(self.output.read_text()[-5000:])
        self.taken.close()
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)

    def shows(self, pattern, patience=PATIENCE):
        def look():
            assert self.process.poll() is None, "the demo has ended"
            return re.search(pattern, self.output.read_text())
        return eventually(look, pattern, patience)

    def check_clean_end(self, parent):
        assert self.process.wait(PATIENCE) == 0
        assert list(parent.glob("demo.*")) == []
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, 0)


def test_a_clone_builds_shows_moves_and_installs(tmp_path):
    origin, clone = tmp_path / "origin", tmp_path / "a clone"
    copy_source(origin)
    for words in [["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]]:
        must("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *words, cwd=origin)
    must("git", "clone", origin.as_uri(), clone)

    with Demo([clone / "quickstart"], tmp_path) as demo:
        port = demo.shows(r"(?s)serving at http://127.0.0.1:(\d+).*Ctrl-C", patience=1800)[1]
        assert int(port) > demo.taken.getsockname()[1]
        lines = re.findall(r"^  (.*http://.*)", demo.output.read_text(), re.M)
        replies = [must("bash", "-c", line, cwd=tmp_path, env={"PATH": os.defpath})
                   for line in lines]
        assert replies[1] == "hello\n" and '"tiers"' in replies[2] and "It is on" in replies[3]
        for move in ["archive ->", "-> hdd", "-> ssd", "(ssd|hdd) ->"]:
            demo.shows(move)
        demo.process.terminate()
        demo.check_clean_end(clone / "build")
    assert must("git", "status", "--porcelain", cwd=clone) == ""

    must("make", "-C", clone / "build", "install")
    shutil.rmtree(clone)
    assert "lru" in must(tmp_path / "prefix/bin/tierd", "sim", "--policy", "lru", cwd="/")
    assert "valid" in must(tmp_path / "prefix/bin/tierd", "serve", "--check", cwd="/")


def test_ctrl_c_stops_the_demo(tmp_path):
    with Demo([SOURCE / "etc/demo", BUILD, tmp_path], tmp_path) as demo:
        demo.shows("Moves:")
        if not fuse_trouble():
            assert next(tmp_path.glob("demo.*/pool/samples/0.bin")).read_bytes()
        os.killpg(demo.process.pid, signal.SIGINT)
        demo.check_clean_end(tmp_path)


def test_a_mistyped_command():
    result = run(SOURCE / "quickstart", "tset")
    assert result.returncode == 2 and "Usage" in result.stderr


def test_only_what_is_missing_is_installed_and_no_service_is_left(tmp_path):
    """With the real apt, and a repository of one package, which starts a service if it may."""
    with boot(tmp_path) as machine:
        shutil.copy(SOURCE / "etc/install-packages", machine.srv)
        machine.write("/srv/packages", "build bash absent|eager # ours\ntest unwanted\n")
        machine.write("/srv/eager/lib/systemd/system/eager.service",
                      "[Service]\nExecStart=sleep 600\n[Install]\nWantedBy=multi-user.target\n")
        machine.write("/srv/eager/DEBIAN/control", "Package: eager\nVersion: 1\nArchitecture: all\n"
                      "Maintainer: test <test@localhost>\nDescription: a service\n")
        machine.write("/srv/eager/DEBIAN/postinst", "#!/bin/sh -e\nsystemctl enable eager\n"
                      "deb-systemd-invoke start eager.service\n")
        machine.sh("""cd /srv; chmod +x eager/DEBIAN/postinst; dpkg-deb -b eager
                      dpkg-scanpackages . >Packages; rm -f /etc/apt/sources.list.d/*
                      echo 'deb [trusted=yes] file:/srv ./' >/etc/apt/sources.list""")
        assert machine.sh("/srv/install-packages build") == "Installing eager"
        assert machine.attempt("systemctl is-active eager || systemctl is-enabled eager"
                               ).stdout.split() == ["inactive", "disabled"]
        machine.sh("test ! -e /usr/sbin/policy-rc.d")
        assert machine.sh("/srv/install-packages build") == ""
