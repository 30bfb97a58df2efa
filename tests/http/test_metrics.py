"""/metrics and the log, and what docs/monitoring.md says of them."""
import re

from api_support import exposition, reaches, scrape, unplug
from harness import KB, SOURCE, eventually, flip_bit, need, noise, run

MANUAL = (SOURCE / "docs/monitoring.md").read_text()


def promtool(*arguments, **options):
    need("promtool")
    result = run("promtool", *arguments, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_promtool_accepts_the_metrics_and_the_manual_lists_them(tierd, other):
    other.config["server"]["mode"] = "observe"
    tierd.start().put("a", b"x")
    tierd.get("a")
    unplug(tierd, "hdd")
    texts = [exposition(tierd), exposition(other.start())]
    for text in texts:
        promtool("check", "metrics", input=text)
    exported = set(re.findall(r"# TYPE (\w+)", "".join(texts)))
    assert exported == set(re.findall(r"^\| `(tierd_\w+)", MANUAL, re.MULTILINE))

    rules = re.search(r"```yaml\n(groups:.*?)```", MANUAL, re.DOTALL)[1]
    (tierd.folder / "alerts.yml").write_text(rules)
    promtool("check", "rules", tierd.folder / "alerts.yml")
    assert {name.removesuffix("_bucket") for name in re.findall(r"tierd_\w+", rules)} <= exported


def test_values_follow_what_happens(tierd):
    tierd.config["tier hdd"]["price_request"] = 0.5
    before = scrape(tierd.start())
    assert before["tier_capacity_bytes ssd"] == 10e6 and "tier_capacity_bytes cold" not in before
    assert before["tier_files ssd"] == before["accesses_total"] == before["observe_mode"] == 0

    tierd.put("a", noise(5 * KB))
    tierd.put("b", noise(KB))
    for _ in range(3):
        tierd.get("a")
    tierd.try_get("absent")
    reaches(tierd, {"tier_files ssd": 2, "tier_used_bytes ssd": 6 * KB,
                    "tier_read_bytes_total ssd": 15 * KB, "tier_read_seconds_count ssd": 3,
                    "tier_read_seconds_bucket ssd +Inf": 3, "tier_read_seconds_count hdd": 0,
                    "http_replies_total 3xx": 3, "http_replies_total 4xx": 1})
    now = scrape(tierd)
    buckets = [value for key, value in now.items() if "_bucket ssd" in key]
    assert buckets == sorted(buckets) and now["tier_read_seconds_sum ssd"] > 0
    assert now["accesses_total"] == tierd.status()["accesses"] >= 3

    tierd.move("a", "hdd")
    tierd.get("a")
    reaches(tierd, {"moves_total ssd hdd": 1, "moves_total hdd ssd": 0, "moves_pending": 0,
                    "moved_bytes_total": 5 * KB, "tier_used_bytes hdd": 5 * KB})
    assert scrape(tierd)["tier_money_total hdd"] >= 0.5

    flip_bit(tierd.root("ssd") / "b")
    tierd.scrub()
    tierd.post("pause")
    tierd.post("drain", tier="cold")
    unplug(tierd, "hdd")
    reaches(tierd, {"tier_damaged_files ssd": 1, "findings_total damaged": 1, "moves_paused": 1,
                    "tier_draining cold": 1, "tier_online hdd": 0, "tier_online ssd": 1})
    assert scrape(tierd)["scrub_finished_timestamp_seconds"] > 0


def test_observe_mode_counts_what_it_would_do(tierd):
    tierd.config["server"]["mode"] = "observe"
    tierd.config["policy"]["name"] = "lru"
    tierd.plant("cold", "a", b"x")
    tierd.start()
    eventually(lambda: tierd.get("a") and scrape(tierd)["observed_saved_seconds"] > 0)
    reaches(tierd, {"observe_mode": 1, "observed_moves_total": 1, "moves_total cold ssd": 0})


def test_lines_for_the_journal_carry_a_priority(tierd):
    tierd.log_file.touch()
    stream = tierd.log_file.stat()
    tierd.environment["JOURNAL_STREAM"] = f"{stream.st_dev}:{stream.st_ino}"
    tierd.config["server"]["log_level"] = "debug"
    tierd.start().put("a", b"x")
    tierd.move("a", "cold")
    unplug(tierd, "hdd")
    tierd.config["server"]["nonsense"] = 1
    assert not tierd.reload()
    for line in ["<3>the config is not reloaded", "<4>tier hdd is offline", "<6>serving 0 files",
                 "<7>moved a "]:
        assert f"\n{line}" in f"\n{tierd.log}"
    assert all(re.match(r"<[3467]>\D", line) for line in tierd.log.splitlines())


def test_a_name_cannot_forge_a_line_or_drive_a_terminal(tierd):
    name = "a\n<3>forged\x1b[2J\u202e\udcffé"
    tierd.environment["JOURNAL_STREAM"] = "0:0"  # inherited, and so not about this log
    tierd.config["server"]["log_level"] = "debug"
    tierd.start().put(name, b"x")
    tierd.move(name, "hdd")
    eventually(lambda: "moved a\\x0a<3>forged\\x1b[2J\\xe2\\x80\\xae\\xffé " in tierd.log)
    for line in tierd.log_file.read_bytes().decode().split("\n")[:-1]:
        assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ", line) and line.isprintable()
