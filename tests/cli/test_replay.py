"""tierctl replay, against a real daemon."""
import json

import pytest

from simulator import as_csv, read_csv, sim, skewed_rows


@pytest.fixture
def replay(tierd):
    tierd.start()

    def run(rows, *options, status=0):
        (tierd.folder / "trace.csv").write_bytes(as_csv(rows))
        done = tierd.ctl("replay", tierd.folder / "trace.csv", "--json", "--out",
                         tierd.folder / "out.csv", *options)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout or "{}"), done.stderr
    return run


def test_many_clients_keep_each_files_order(tierd, replay):
    rows = [(0, op, f"f{file}", size + turn) for turn in range(6) for file in range(4)
            for op, size in [("delete", 0), ("write", 5000), ("read", 5000), ("read", 5000)]]
    totals, _ = replay(rows, "--clients", 16)
    assert (totals["requests"], totals["errors"]) == (len(rows), 0)
    assert totals["bytes"] == sum(size for _, op, _, size in rows if op != "delete")
    assert 0 < totals["response_p50"] <= totals["response_p99"] <= totals["response_max"]
    assert [file["size"] for file in tierd.listing()] == [5005] * 4


def test_it_creates_what_is_read_and_records_each_request(tierd, replay):
    rows = skewed_rows(150, 20) + [(200, "read", "/odd, \"name\" é%", 2_000_000),
                                   (201, "read", "/odd, \"name\" é%", 10), (202, "read", "e", 0)]
    totals, _ = replay(rows, "--create", "--clients", 4, "--prefix", "/trial/")
    recorded = read_csv(tierd.folder / "out.csv")
    assert totals["created"] == len({path for _, _, path, _ in rows})
    assert sorted((row["path"], int(row["size"])) for row in recorded) == sorted(
        ("trial/" + path.lstrip("/"), size) for _, _, path, size in rows)
    assert all(row["tier"] == tierd.tier_of(row["path"]) for row in recorded)
    assert totals["response_mean"] == pytest.approx(
        sum(float(row["seconds"]) for row in recorded) / len(rows))
    sim("--trace", tierd.folder / "out.csv", "--policy", "none")


def test_an_open_loop_sends_nothing_early(tierd, replay):
    replay([(100 + 2 * i, "read", "a", 1) for i in range(10)], "--create", "--speed", 50)
    times = sorted(float(row["time"]) for row in read_csv(tierd.folder / "out.csv"))
    assert len(times) == 10 and all(time >= i * 0.04 - 1e-6 for i, time in enumerate(times))


@pytest.mark.parametrize("op", ["write", "delete"])
def test_a_users_file_is_lost_only_on_request(tierd, replay, op):
    tierd.put("mine", b"precious")
    replay([(0, "read", "mine", 3)], "--create")
    rows = [(0, "write", "new", 1), (1, op, "mine", 3)]
    assert "--overwrite" in replay(rows, status=1)[1]
    assert tierd.get("mine") == b"precious" and len(tierd.listing()) == 1
    replay(rows, "--overwrite")
    assert tierd.try_get("mine").body != b"precious"


def test_failures_are_counted_and_have_no_time(tierd, replay):
    totals, messages = replay([(0, "read", "absent", 1), (1, "write", "a", 1)], status=1)
    assert totals["errors"] == 1 and "--create" in messages
    assert [bool(row["seconds"]) for row in read_csv(tierd.folder / "out.csv")] == [False, True]


def test_names_that_are_no_tree_can_be_numbered(replay):
    rows = [(0, "read", "/a/../", 1), (1, "read", "/", 1)]
    assert "--numbered" in replay(rows[:1], "--create", status=1)[1]
    assert replay(rows, "--create", "--numbered")[0]["created"] == 2


def test_bad_options_are_refused(tierd, replay):
    for option, value in [("--clients", 0), ("--clients", 1.5), ("--speed", 0), ("--speed", "x"),
                          ("--out", tierd.folder / "trace.csv")]:
        assert option in replay([(0, "read", "a", 1)], option, value, status=2)[1]


def test_a_scenario_can_be_written_out_and_replayed(tierd):
    trace = tierd.folder / "zipf.csv"
    sim("--scenario", "zipf", "--set", "workload.steps=1", "--set", "workload.files=30", "--set",
        "workload.max_size=2MB", "--set", "workload.mean_size=20kB", "--write-trace", trace)
    done = tierd.start().ctl("replay", trace, "--create", "--clients", 8)
    assert done.returncode == 0, done.stderr
    assert f"Replayed {len(read_csv(trace))} requests" in done.stdout
