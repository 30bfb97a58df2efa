"""Checking, reloading and listing the config from the command line."""
import os

import pytest

from harness import BUILD, need_root, run


def check(tierd):
    tierd.write_config()
    return run(tierd.binary, "serve", "--check", "-c", tierd.config_file)


def reload(tierd):
    tierd.write_config()
    return run(tierd.binary, "reload", tierd.process.pid)


def test_a_reload_returns_with_its_outcome(tierd):
    tierd.start().config["tier ssd"]["capacity"] = "7M"
    assert reload(tierd).returncode == 0
    for section, key, value, reason in [("server", "threads", 2, "threads in [server] needs a"),
                                        ("tier ssd", "capcity", 1, "did you mean")]:
        tierd.config[section][key] = value
        refused = reload(tierd)
        assert refused.returncode == 1 and reason in refused.stderr
        del tierd.config[section][key]


def test_a_reload_of_what_is_no_daemon_fails():
    assert "not a tierd" in run(BUILD / "tierd", "reload", os.getpid()).stderr
    for arguments in [[], ["x"], ["-1"], ["1", "2"]]:
        assert run(BUILD / "tierd", "reload", *arguments).returncode == 2


def test_another_user_cannot_reload(tierd):
    need_root()
    with open(tierd.start().binary, "rb") as program:  # the user may not reach its folder
        refused = run(f"/proc/self/fd/{program.fileno()}", "reload", tierd.process.pid, user=4001,
                      pass_fds=[program.fileno()])
    assert refused.returncode == 1 and "only root" in refused.stderr
    assert "reloaded" not in tierd.log


def test_the_check_names_paths_that_are_not_there(tierd):
    assert check(tierd).stderr == ""
    tierd.root("ssd").rmdir(), tierd.root("hdd").rmdir(), tierd.root("hdd").touch()
    checked = check(tierd)
    assert checked.returncode == 0 and f"{tierd.root('ssd')} does not exist" in checked.stderr
    assert f"{tierd.root('hdd')} cannot be used: Not a directory" in checked.stderr
    assert not tierd.root("ssd").exists()


@pytest.mark.parametrize("age, warns", [("6m", True), ("6 M", True), ("6min", False),
                                        ("2w", False), ("6mo", False), ("1y", False)])
def test_minutes_that_could_be_months_get_a_warning(tierd, age, warns):
    tierd.config["policy"]["interval"] = "5m"
    tierd.config["server"]["scrub_interval"] = age
    tierd.config["rule old"] = {"older_than": age, "larger_than": "200G", "keep_on": "cold"}
    checked = check(tierd)
    assert checked.returncode == 0
    assert checked.stderr.count("means minutes; write 6mo for months") == 2 * warns


def test_a_bare_letter_is_a_decimal_size(tierd):
    tierd.config["tier ssd"]["capacity"] = "1.5m"
    assert tierd.start().tier("ssd")["capacity"] == 1_500_000


def test_the_daemons_keys_stand_apart_from_the_simulators():
    whole, daemon, simulator = (run(BUILD / "tierd", "config", *part).stdout
                                for part in [[], ["--daemon"], ["--simulator"]])
    assert whole.split() == daemon.split() + simulator.split()
    for text in ["[server]", "[kafka]", "#capacity =", "#keep_on ="]:
        assert text in daemon and text not in simulator
    for text in ["[simulation]", "[fault NAME]", "#stripe_size =", "Fluid model"]:
        assert text in simulator and text not in daemon
    assert run(BUILD / "tierd", "config", "tierd.conf").returncode == 2
