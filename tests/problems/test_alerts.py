"""alert_url: what is posted, when, and what a receiver cannot do to the daemon."""
import base64
import json
import ssl

import pytest

from api_support import exposition
from ctl_support import ok
from harness import eventually, make_certificate
from problems import Receiver, await_all_well, await_problem, listed


@pytest.fixture
def receiver(tierd):
    with Receiver() as receiver:
        tierd.config["server"]["alert_url"] = receiver.url
        yield receiver


def lose(tierd, name):
    tierd.put(name, b"x")
    (tierd.root("ssd") / name).unlink()
    tierd.rescan()


def test_a_problem_and_its_end_are_posted_and_nothing_else(tierd, receiver):
    tierd.config["policy"].update(copy_within="1h")
    tierd.config["rule twice"] = {"match": "precious", "copies": 2}
    tierd.environment["http_proxy"] = "http://127.0.0.1:1"
    tierd.start().put("precious", b"x")
    plug_in = tierd.unplug("cold")
    receiver.await_alert("volume_gone")
    assert receiver.alerts == [{"problems": tierd.status()["problems"]}]
    assert receiver.tries[0][1]["Content-Type"] == "application/json"
    assert tierd.reload()
    plug_in()
    receiver.await_alert()
    assert receiver.history() == [["volume_gone"], []]
    eventually(lambda: tierd.status()["alerts"] == {"sent": 2, "failed": 0, "trouble": None})


def test_a_count_that_creeps_is_posted_once(tierd, receiver):
    lose(tierd.start(), "first")
    receiver.await_alert("files_missing")
    lose(tierd, "second")
    tierd.unplug("cold")  # whose alert shows that the daemon has looked again
    receiver.await_alert("files_missing", "volume_gone")
    assert len(receiver.alerts) == 2 and receiver.alerts[1]["problems"][0]["count"] == 2


def test_a_restart_repeats_no_alert_and_loses_no_all_clear(tierd, receiver):
    plug_in = tierd.start().unplug("cold")
    receiver.await_alert("volume_gone")
    eventually(lambda: tierd.status()["alerts"]["sent"])
    tierd.restart()
    lose(tierd, "a")
    receiver.await_alert("files_missing", "volume_gone")
    eventually(lambda: tierd.status()["alerts"]["sent"])
    assert tierd.status()["alerts"]["sent"] == 1

    ok(tierd.ctl("dismiss"))
    tierd.stop()
    plug_in()
    tierd.start()
    receiver.await_alert()


def test_a_new_url_gets_the_problems_that_there_are(tierd, receiver):
    tierd.start().unplug("cold")
    receiver.await_alert("volume_gone")
    with Receiver() as second:
        tierd.config["server"]["alert_url"] = second.url
        assert tierd.reload()
        second.await_alert("volume_gone")
    del tierd.config["server"]["alert_url"]
    assert tierd.reload() and tierd.status()["alerts"] is None
    assert len(receiver.alerts) == 1


def test_failed_posts_are_shown_without_the_url_and_the_newest_list_wins(tierd, receiver):
    tierd.config["server"].update(
        log_level="debug", alert_url=receiver.url.replace("//", "//me:secret1@") + "?key=secret2")
    receiver.status = 503
    plug_in = tierd.start().unplug("cold")
    eventually(lambda: tierd.status()["alerts"]["failed"] >= 2)
    assert "status 503" in ok(tierd.ctl("status")) and tierd.log.count("did not reach") == 1
    path, headers = receiver.tries[0]
    assert path == "/storage?key=secret2"
    assert headers["Authorization"] == "Basic " + base64.b64encode(b"me:secret1").decode()

    plug_in()
    lose(tierd, "a")
    assert "status 503" in await_problem(tierd, "alerts_failing")["message"]
    assert len(receiver.tries) < 30  # it has looked sixty times
    assert "secret" not in tierd.log + json.dumps(tierd.status()) + exposition(tierd)

    receiver.status = 200
    ok(tierd.ctl("dismiss"))
    receiver.await_alert()
    await_all_well(tierd)
    assert not any("volume_gone" in codes for codes in receiver.history())


def test_a_receiver_whose_certificate_is_not_trusted_is_told_nothing(tierd):
    certificate, key = tierd.folder / "receiver.pem", tierd.folder / "receiver.key"
    make_certificate(certificate, key)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Receiver(tls) as receiver:
        tierd.config["server"]["alert_url"] = receiver.url
        tierd.start().unplug("cold")
        assert "certificate" in eventually(lambda: tierd.status()["alerts"]["trouble"])
        assert receiver.tries == []


def test_a_receiver_that_hangs_holds_up_neither_requests_nor_the_stop(tierd, receiver):
    receiver.status = None
    tierd.start().unplug("cold")
    eventually(lambda: receiver.tries)
    tierd.put("a", b"x")
    assert "volume_gone" in listed(tierd)
    tierd.stop()
    assert "an alert is cut off" in tierd.log

    receiver.status = 200
    tierd.start()
    receiver.await_alert("volume_gone")


@pytest.mark.parametrize("url", ["secret.example.org/topic", "ftp://secret/", "http://a/sec ret",
                                 "http://secret:port/"])
def test_a_bad_url_is_refused_and_not_repeated(tierd, url):
    tierd.config["server"]["alert_url"] = url
    said = tierd.refusal(2)
    assert "alert_url is not a URL" in said and url not in said
