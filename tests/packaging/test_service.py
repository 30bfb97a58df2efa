"""What `make install` installs, and the unit under real systemd."""
import json
import os
import re
import textwrap
from pathlib import Path

import pytest

from harness import BUILD, SOURCE, eventually, run
from machine import boot, must, need
from mounts import need_fuse

CONFIG = """
[policy]
name = none
[tier ssd]
path = /srv/ssd
capacity = 10MB
[tier hdd]
  Path = "/srv/slow disk/data"  # a mount point lies above it
"""
DROP_INS = "/etc/systemd/system/tierd.service.d"


def make(target, folder):
    must("make", "-s", "-C", BUILD, target, f"DESTDIR={folder}")
    prefix = re.search(r"^prefix = /(.*)", (BUILD / "Makefile").read_text(), re.M)[1]
    return folder / prefix


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return make("install", tmp_path_factory.mktemp("installed"))


@pytest.fixture
def machine(installed, tmp_path):
    if "--prefix" in must(BUILD / "config.status", "--config"):
        pytest.skip("needs a build with the default prefix")
    with boot(tmp_path) as machine:
        must("cp", "-a", installed, machine.srv / "local")
        machine.write("/usr/local/etc/tierd/tierd.conf", CONFIG)
        machine.sh("""cp -an /srv/local /usr/
                      systemd-sysusers tierd.conf
                      install -d -o tierd -g tierd /srv/ssd '/srv/slow disk/data'
                      systemctl daemon-reload""")
        yield machine


def tiers(machine):
    return {tier["name"]: tier for tier in json.loads(machine.sh("tierctl status --json"))["tiers"]}


def test_an_edited_config_outlives_install_and_uninstall(tmp_path):
    config = make("install", tmp_path) / "etc/tierd/tierd.conf"
    assert config.read_text() == (SOURCE / "etc/tierd.conf").read_text()
    config.write_text("# mine")
    make("install", tmp_path)
    make("uninstall", tmp_path)
    assert [file for file in tmp_path.rglob("*") if not file.is_dir()] == [config]
    assert config.read_text() == "# mine"


def test_the_manuals_have_every_key_command_and_option(installed):
    def page(name):
        return (installed / "share/man" / name).read_text().replace("\\-", "-")

    keys = re.findall(r"^#(\w+) =", must(BUILD / "tierd", "config"), re.M)
    assert re.findall(r"^\.TP\n\\fB(\w+)", page("man5/tierd.conf.5"), re.M) == keys != []
    for command in re.findall(r"^  (\w+)  ", must(BUILD / "tierd", "--help"), re.M):
        assert f".SS {command}\n" in page("man8/tierd.8")
    for command in ["init", "serve", "fsck"]:
        for option in re.findall(r"--[a-z-]+", must(BUILD / "tierd", command, "--help")):
            assert option in page("man8/tierd.8")


def anchors(page):
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)}


def test_every_link_in_the_manual_leads_somewhere(installed):
    pages = [SOURCE / "README.md", *(installed / "share/doc/tierd").glob("*.md")]
    links = [(page, page.parent / (name or page.name), anchor) for page in pages for name, anchor
             in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text())]
    assert sum(page.name == "README.md" for page, _, _ in links) > 20
    assert [(page.name, target.name, anchor) for page, target, anchor in links
            if not target.exists() or anchor and anchor not in anchors(target)] == []


def test_the_sample_configs_are_valid(installed, tmp_path):
    manual = (installed / "share/man/man5/tierd.conf.5").read_text().replace("\\-", "-")
    sample = (SOURCE / "etc/tierd.conf").read_text()
    configs = [sample, re.sub(r"^#(?=\S)", "", sample, flags=re.M),
               *re.findall(r"^\.nf\n(.*?)^\.fi", manual, re.M | re.S)]
    (tmp_path / "tokens").write_text("admin 0123456789abcdef")
    (tmp_path / "s3.credentials").write_text(
        "[default]\naws_access_key_id = a\naws_secret_access_key = b\n")
    must("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-keyout", "key.pem", "-out", "certificate.pem", "-subj", "/CN=a", cwd=tmp_path)
    assert len(configs) == 5
    for config in configs:
        (tmp_path / "tierd.conf").write_text(config)
        must(BUILD / "tierd", "serve", "--check", "-c", tmp_path / "tierd.conf")


def test_completion(installed, tierd):
    script = """
        . "$0"; COMP_LINE=$1 COMP_POINT=${#1}; read -ra COMP_WORDS <<<"${1}_"
        COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        "_${COMP_WORDS[0]}" "${COMP_WORDS[0]}" "${COMP_WORDS[-1]%_}" "${COMP_WORDS[-2]}"
        printf '%s\\n' "${COMPREPLY[@]}"
        """

    def offers(line):
        return must("bash", "-c", script, installed / "share/bash-completion/completions/tierd",
                    line, cwd=tierd.folder,
                    env={"PATH": f"{installed}/bin:{os.defpath}"}).splitlines()

    tierd.start().put("photos/$(touch ran) 1.jpg", b"")
    tierctl = f"tierctl --url {tierd.url}"
    assert offers("tierd se") == ["serve"]
    assert offers("tierd fsck --reb") == ["--rebuild"]
    assert offers(f"{tierctl} pi") == ["pin", "pins"]
    assert offers(f"{tierctl} drain --can") == ["--cancel"]
    assert offers(f"{tierctl} get -r ph") == ["photos/"]
    assert offers(f"{tierctl} rm a photos/") == ["photos/$(touch ran) 1.jpg"]
    assert offers(f"{tierctl} mv-tier a\\ b ") == ["ssd", "hdd", "cold"]
    assert offers(f"{tierctl} put tierd.c") == ["tierd.conf"]
    assert not (tierd.folder / "ran").exists()


def test_the_sandbox_scores_well(installed, tmp_path):
    need("systemd-analyze")
    unit = next(installed.rglob("tierd.service")).read_text()
    for text in [unit, unit + (SOURCE / "etc/systemd/many-users.conf").read_text()]:
        (tmp_path / "tierd.service").write_text(text)
        report = run("systemd-analyze", "security", "--offline=true", tmp_path / "tierd.service")
        score = float(re.search(r"exposure level for tierd.service: ([\d.]+)", report.stdout)[1])
        print(score)
        assert score <= 2.5


def test_start_reload_kill_and_stop(machine):
    assert machine.sh("systemd-analyze verify --man=no tierd.service 2>&1") == ""
    machine.sh("systemctl start tierd; echo precious | tierctl put - a/b; tierctl mv-tier a/b hdd")
    pid = machine.service("MainPID")
    assert machine.sh(f"stat -c %U /proc/{pid} /var/lib/tierd").split() == ["tierd"] * 2
    machine.sh(f"nsenter -t {pid} -m runuser -u tierd -- touch /var/tmp/part")

    machine.sh("sed -i s/10MB/7MB/ /usr/local/etc/tierd/tierd.conf; systemctl reload tierd")
    assert tiers(machine)["ssd"]["capacity"] == 7_000_000
    machine.sh("sed -i s/none/lru/ /usr/local/etc/tierd/tierd.conf")
    assert machine.attempt("systemctl reload tierd").returncode != 0
    eventually(lambda: "name in [policy] needs a restart" in machine.service("StatusText"))
    machine.sh("sed -i s/capacity/capcity/ /usr/local/etc/tierd/tierd.conf")
    assert machine.attempt("systemctl reload tierd").returncode != 0
    assert (machine.service("ActiveState"), machine.service("MainPID")) == ("active", pid)
    assert tiers(machine)["ssd"]["capacity"] == 7_000_000

    machine.write("/usr/local/etc/tierd/tierd.conf", CONFIG)
    machine.sh(f"kill -KILL {pid}")
    eventually(lambda: machine.service("NRestarts") == "1"
               and machine.service("ActiveState") == "active", "the restart")
    assert machine.sh("tierctl get a/b -") == "precious"
    machine.sh("systemctl stop tierd")
    assert (machine.service("Result"), machine.service("ExecMainStatus")) == ("success", "0")

    machine.write("/usr/local/etc/tierd/tierd.conf", "nonsense")
    assert machine.attempt("systemctl start tierd").returncode != 0
    assert machine.service("ActiveState") == "failed"  # not restarting


def test_the_watchdog_spares_a_live_daemon_and_replaces_a_hung_one(machine):
    machine.write(f"{DROP_INS}/quick.conf", "[Service]\nWatchdogSec=3s\nLimitCORE=0\n")
    machine.sh("systemctl daemon-reload; systemctl start tierd; sleep 5")
    assert machine.service("NRestarts") == "0"
    machine.sh(f"kill -STOP {machine.service('MainPID')}")
    eventually(lambda: machine.service("NRestarts") == "1"
               and machine.service("ActiveState") == "active", "the restart")
    assert tiers(machine)["ssd"]["state"] == "online"


def test_it_waits_for_a_mount_and_starts_without_one_that_fails(machine):
    machine.write("/etc/systemd/system/spin-up.service",
                  "[Service]\nType=oneshot\nExecStart=sleep 1\nExecStart=test -d /srv/platter\n")
    machine.write("/etc/systemd/system/srv-slow\\x20disk.mount", textwrap.dedent("""
        [Unit]
        DefaultDependencies=no
        Requires=spin-up.service
        After=spin-up.service
        [Mount]
        What=/srv/platter
        Where=/srv/slow disk
        Options=bind
        """))
    machine.sh("""mv '/srv/slow disk' /srv/platter; echo old >/srv/platter/data/a
                  systemctl daemon-reload; systemctl start tierd""")
    assert machine.sh("tierctl get a -") == "old"

    machine.sh("""systemctl stop tierd '/srv/slow disk'; mv /srv/platter /srv/unplugged
                  systemctl start tierd""")
    assert [tier["state"] for tier in tiers(machine).values()] == ["online", "offline"]
    machine.sh("mv /srv/unplugged /srv/platter; systemctl start '/srv/slow disk'")
    eventually(lambda: tiers(machine)["hdd"]["state"] == "online", "the tier to return")
    machine.sh("tierctl get a -; echo new | tierctl put - b; tierctl mv-tier b hdd")


def test_a_watched_tier_sees_reads_with_the_drop_in(machine):
    machine.write("/usr/local/etc/tierd/tierd.conf", CONFIG.replace("10MB", "10MB\nwatch = yes"))
    machine.sh("systemctl start tierd")
    assert tiers(machine)["ssd"]["watched_by"] != "fanotify"
    machine.sh(f"""install -D -t {DROP_INS} /usr/local/share/doc/tierd/examples/watch.conf
                   systemctl daemon-reload; systemctl restart tierd""")
    assert tiers(machine)["ssd"]["watched_by"] == "fanotify"


def test_with_the_drop_in_the_mount_is_seen_by_all_and_comes_back(machine):
    need_fuse()
    machine.write("/usr/local/etc/tierd/tierd.conf", f"[server]\nmount = /srv/pool\n{CONFIG}")
    assert machine.attempt("systemctl start tierd").returncode != 0
    machine.sh(f"""systemctl stop tierd; systemctl reset-failed; grep -q mount.conf /srv/log
                   install -D -t {DROP_INS} /usr/local/share/doc/tierd/examples/mount.conf
                   systemctl daemon-reload; systemctl start tierd
                   install -d -o daemon /srv/pool/home
                   runuser -u daemon -- sh -c 'echo mine >/srv/pool/home/a'""")
    machine.sh(f"kill -KILL {machine.service('MainPID')}")
    eventually(lambda: machine.service("NRestarts") == "1"
               and machine.service("ActiveState") == "active", "the restart")
    assert machine.sh("""tierctl --quiet mv-tier /srv/pool/home/a hdd; cat /srv/pool/home/a
                         stat -c %U '/srv/slow disk/data/home/a'""").split() == ["mine", "daemon"]
    assert "not connected" in machine.attempt("systemctl stop tierd; ls /srv/pool/b").stderr
    assert machine.sh("tierd unmount >/dev/null; ls /srv/pool") == ""


def test_restarts_and_crashes_hand_the_mount_over_and_a_stop_ends_the_wait(machine):
    need_fuse()
    machine.write("/usr/local/etc/tierd/tierd.conf",
                  f"[server]\nmount = /srv/pool\nmount_grace = 1h\n{CONFIG}")
    machine.write("/etc/systemd/system/user.service", """[Service]
        WorkingDirectory=/srv/pool
        ExecStart=sh -ec 'exec 3>>log; while :; do echo . >&3; ls >/dev/null; sleep 0.01; done'""")
    machine.sh(f"""cd /usr/local/share/doc/tierd/examples
                   install -D -t {DROP_INS} mount.conf
                   install -D -t /etc/systemd/system/user.service.d uses-pool.conf
                   systemctl daemon-reload; systemctl start user""")
    user = machine.sh("systemctl show --value -p MainPID user")
    for script in ["systemctl restart tierd", "kill -KILL {}", "kill -SEGV {}",
                   "cd /usr/local/bin; cp tierd new; mv new tierd; systemctl try-restart tierd"]:
        before = machine.service("MainPID")
        machine.sh(script.format(before))
        eventually(lambda: machine.service("MainPID") not in (before, "0")
                   and machine.service("ActiveState") == "active", "the restart")
        size = machine.sh("stat -c %s /srv/pool/log")
        eventually(lambda: machine.sh("stat -c %s /srv/pool/log") != size, "the program to go on")
        assert machine.sh("systemctl show --value -p MainPID user") == user
    assert machine.service("NFileDescriptorStore") == "1"
    assert "not connected" in machine.attempt("systemctl stop tierd; mkdir /srv/pool/new").stderr
    eventually(lambda: machine.attempt("grep -q tierd- /proc/[0-9]*/comm").returncode, "the keeper")
    assert machine.sh("systemctl start tierd; ls /srv/pool") == "log"


def test_an_ordinary_user_mounts_and_replaces_a_dead_mount(machine):
    need_fuse()
    machine.write("/srv/ssd.conf", f"[server]\nmount = home/pool\nstate_dir = home/state\n{CONFIG}")
    machine.write("/etc/systemd/system/tierd.service", """[Service]
        Type=notify\nUser=tierd\nRestart=on-failure\nExecStart=tierd serve -c /srv/ssd.conf""")
    machine.sh("install -d -o tierd /srv/home; systemctl daemon-reload; systemctl start tierd")
    assert "tierd's user only, without passthrough" in machine.sh("tierctl status")
    machine.sh("runuser -u tierd -- sh -c 'umask 277; echo mine >/srv/home/pool/a'")
    machine.sh(f"kill -KILL {machine.service('MainPID')}")
    eventually(lambda: machine.service("NRestarts") == "1"
               and machine.service("ActiveState") == "active", "the restart")
    assert machine.sh("""tierctl --quiet mv-tier a hdd
                         runuser -u tierd -- cat /srv/home/pool/a""") == "mine"
    assert machine.sh("""systemctl stop tierd; cd /
                         runuser -u tierd -- tierd unmount -c /srv/ssd.conf >/dev/null
                         ls /srv/home/pool""") == ""


def attributes(path: Path):
    status = path.stat()
    return (status.st_uid, status.st_gid, status.st_mode, path.is_file() and status.st_mtime_ns,
            {name: os.getxattr(path, name) for name in os.listxattr(path)})


def test_another_users_file_moves_only_with_the_drop_in(machine):
    need("setfacl", "setfattr")
    machine.sh("""cd /srv/ssd
                  install -d -o 4001 -g 4002 -m 2777 team
                  echo theirs >team/file
                  chown 4001:4002 team/file
                  setfattr -n user.colour -v blue team/file
                  setfacl -m u:4003:r team/file
                  systemctl start tierd""")
    assert "CAP_CHOWN" in machine.attempt("tierctl mv-tier team/file hdd").stderr

    machine.sh(f"""chmod 2750 /srv/ssd/team /srv/ssd/team/file
                   install -D -t {DROP_INS} /usr/local/share/doc/tierd/examples/many-users.conf
                   systemctl daemon-reload; systemctl restart tierd""")
    before = [attributes(machine.srv / "ssd" / path) for path in ["team", "team/file"]]
    with open(machine.srv / "ssd/team/file", "a"):
        assert "open for writing" in machine.attempt("tierctl mv-tier team/file hdd").stderr
    machine.sh("tierctl mv-tier team/file hdd")
    assert [attributes(machine.srv / "slow disk/data" / path)
            for path in ["team", "team/file"]] == before
    assert not (machine.srv / "ssd/team/file").exists()
    refusal = machine.attempt(f"nsenter -t {machine.service('MainPID')} -m touch /var/lib/other")
    assert "Read-only" in refusal.stderr
