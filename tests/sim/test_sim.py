"""tierd sim: its costs, its outputs and its command line."""
import collections
import contextlib
import json
import os
import pty
import subprocess
import time

import pytest
from simulator import POLICIES, SOURCE, TIERD, as_csv, read_csv, results, seconds, sim, skewed_rows

SHORT = ("--set", "workload.steps=20")


def replay(rows, moves):
    """Checks a move log against the reference model. Returns the waits and the time moving."""
    sizes = {path: size for _, _, path, size in rows}
    room = {"ssd": int(0.02 * sum(sizes.values())), "hdd": int(0.2 * sum(sizes.values()))}
    due = collections.defaultdict(list)
    for move in moves:
        due[int(move["after_request"])].append(move)
    where, used, waits, moving = {}, collections.Counter(), [], 0
    for served, (_, _, path, size) in enumerate(rows, 1):
        waits.append(seconds(where.setdefault(path, "object"), size))
        for move in due.pop(served, ()):
            assert where[move["path"]] == move["from"]
            where[move["path"]], moved = move["to"], sizes[move["path"]]
            used.update({move["from"]: -moved, move["to"]: moved})
            moving += seconds(move["from"], moved) + seconds(move["to"], moved)
        assert all(used[tier] <= room[tier] for tier in room)
    assert not due
    return waits, moving


@pytest.mark.parametrize("setting", ["simulation.moves_after=request",
                                     "simulation.moves_after=round", "move_bandwidth=20kB/s"])
@pytest.mark.parametrize("policy", POLICIES)
def test_costs_follow_from_the_move_log(tmp_path, policy, setting):
    rows = skewed_rows()
    [result] = results("--trace", "-", "--policy", policy, "--moves", tmp_path / "moves",
                       "--set", setting, stdin=as_csv(rows))
    moves = read_csv(tmp_path / "moves")
    waits, moving = replay(rows, moves)
    total = sum(waits) + 0.25 * moving
    assert result["total_cost"] == pytest.approx(total)
    assert result["relative_cost"] == pytest.approx(total / sum(replay(rows, [])[0]))
    assert result["response_p99"] == pytest.approx(sorted(waits)[2969], rel=0.01)
    assert result["moves"] == len(moves) == result["promotions"] + result["demotions"]
    assert bool(moves) == (policy != "none")
    assert collections.Counter((move["from"], move["to"]) for move in moves) == {
        (way["from"], way["to"]): way["moves"] for way in result["transfers"] if way["moves"]}


def test_moves_can_wait_for_the_round(tmp_path):
    sim("--trace", "-", "--policy", "lru", "--moves", tmp_path / "moves", "--set", "interval=1d",
        "--set", "interval_requests=100", "--set", "simulation.moves_after=round",
        stdin=as_csv(skewed_rows()))
    assert {int(move["after_request"]) % 100 for move in read_csv(tmp_path / "moves")} == {0}


def test_a_seed_fixes_the_bytes_whatever_the_threads():
    first = sim(*SHORT, "--json", "--seeds", 2, "--threads", 1)
    assert first == sim(*SHORT, "--json", "--seeds", 2, "--threads", 4)
    assert first != sim(*SHORT, "--json", "--seeds", 2, "--seed", 5)


def test_every_policy_sees_the_same_requests():
    everyone = results(*SHORT, "--set", "tier.fast.bandwidth=100kB/s",
                       "--set", "tier.medium.bandwidth=100kB/s")
    assert [result["policy"] for result in everyone] == POLICIES
    assert len({(result["requests"], result["response_seconds"], result["estimated_response"])
                for result in everyone}) == 1


def test_seeds_give_a_mean_and_an_interval():
    [both] = results(*SHORT, "--policy", "lru", "--seeds", 2, "--seed", 7)
    costs = [results(*SHORT, "--policy", "lru", "--seed", seed)[0]["total_cost"] for seed in (7, 8)]
    assert [run["total_cost"] for run in both["runs"]] == costs
    assert both["total_cost"] == pytest.approx(sum(costs) / 2)
    assert both["interval"]["total_cost"] == pytest.approx(12.706 * abs(costs[0] - costs[1]) / 2)


def test_a_sweep_equals_its_points():
    swept = results(*SHORT, "--policy", "lru", "--sweep", "tier.fast.capacity=1%,500MB",
                    "--sweep", "admit_after=1,2,4")
    assert len({result["total_cost"] for result in swept}) == 6
    for result in swept:
        settings = [f"--set={key}={value}" for key, value in result.pop("sweep").items()]
        assert [result] == results(*SHORT, "--policy", "lru", *settings)


def test_the_series_add_up_to_the_totals(tmp_path):
    [total] = results(*SHORT, "--policy", "rule1", "--csv", tmp_path / "series")
    series = read_csv(tmp_path / "series")
    assert len(series) == 100
    for key in "requests", "response_seconds", "move_seconds", "moves", "moved_bytes", "rounds":
        assert sum(float(row[key]) for row in series) == pytest.approx(total[key])
    assert int(series[-1]["used_fast"]) == total["tiers"][0]["used"]


@pytest.mark.parametrize("path", sorted((SOURCE / "etc/scenarios").iterdir()), ids=lambda p: p.stem)
def test_scenarios_are_built_in(path):
    assert sim("--show", path.stem)[0] == path.read_bytes()
    assert path.stem.encode() in sim("--list")[0]
    assert (results("--scenario", path.stem, *SHORT, "--policy", "rl")
            == results("-c", path, *SHORT, "--policy", "rl"))


def test_writes_spill_down_and_deletes_make_room():
    rows = [(0, "write", "a", 80), (1, "write", "b", 80), (2, "write", "c", 80),
            (3, "delete", "a", ""), (4, "write", "d", 90), (5, "delete", "unknown", "")]
    [result] = results("--trace", "-", "--policy", "lru", "--set", "tier.ssd.capacity=100",
                       "--set", "tier.hdd.capacity=100", "--set", "move_hours=12:00-13:00",
                       stdin=as_csv(rows))
    assert [tier["used"] for tier in result["tiers"]] == [90, 80, 80]
    assert (result["requests"], result["writes"], result["deletes"]) == (6, 4, 2)


@pytest.mark.parametrize("setting", ["simulation.moves_after=request", "tier.object.type=s3",
                                     "simulation.moves_after=round", "move_bandwidth=5kB/s"])
def test_no_byte_is_lost_and_no_tier_overfills(setting):
    mixed = skewed_rows(ops=["read"] * 6 + ["write", "write", "delete"])
    rows = [(at, op, path, size * (1 + at % 3) if op == "write" else size)
            for at, op, path, size in mixed]
    live = {}
    for _, op, path, size in rows:
        live[path] = {"read": max(size, live.get(path, 0)), "write": size, "delete": 0}[op]
    for result in results("--trace", "-", "--set", setting, stdin=as_csv(rows)):
        assert sum(tier["used"] for tier in result["tiers"]) == sum(live.values())
        assert all(tier["peak_used"] <= tier["capacity"] for tier in result["tiers"][:2])


@pytest.mark.parametrize("sort", ["yes", "no"])
def test_gaps_and_clock_jumps_take_few_rounds(sort):
    jumps = [0, 7 * 86400, 1e11, -1e9, 5]
    rows = [(at + jumps[at // 100], op, path, size * (at % 7 > 0))
            for at, op, path, size in skewed_rows(500)]
    for result in results("--trace", "-", "--set", f"simulation.trace_sort={sort}",
                          stdin=as_csv(rows)):
        assert 90 < result["rounds"] < 110 and 0 < result["total_cost"] < 100


def test_a_daemon_config_needs_no_speeds(tmp_path):
    (tmp_path / "conf").write_text("[server]\nlisten = 127.0.0.1:7070\n[tier a]\npath = /nowhere\n"
                                   "capacity\u00a0=\u00a080%\n[tier b]\ncapacity = 90%\n")
    output, messages = sim("-c", tmp_path / "conf", *SHORT, "--json", "--policy", "none")
    assert "[tier a] has no bandwidth" in messages
    assert json.loads(output)["results"][0]["tiers"][1]["capacity"] is None


@pytest.mark.parametrize("arguments, message", [
    ("--device-model liquid", "additive, fluid"),
    ("--policy lur", "lru"),
    ("--scenario papr", 'did you mean "paper"'),
    ("--polcy rl", "did you mean --policy"),
    ("--seed", "--seed needs a value"),
    ("--seeds 0", "too small"),
    ("trace.csv", "needs --trace"),
    ("--set move_cost", "has no value"),
    ("--set tier.nvme.capacity=1GB", "no [tier nvme]"),
    ("--sweep move_cost=1,x", "not a number"),
    ("--sweep simulation.seed=1,2", "cannot be swept"),
    ("--moves - --policy rl,lru", "one --policy"),
    ("--moves - --json", "only one output"),
    ("-c x --scenario paper", "not both"),
    ("--trace /nonexistent", "cannot read"),
    ("--set workload.files=1e8", "too large"),
    ("--set workload.min_size=1GB", "above its max_"),
    ("--set tier.slow.capacity=1GB", "raise the capacity of [tier slow]"),
])
def test_bad_usage_names_the_cause(arguments, message):
    output, messages = sim(*arguments.split(), status=2)
    assert message in messages and not output


def test_outputs_spare_the_inputs_and_report_failure(tmp_path):
    trace = tmp_path / "trace"
    trace.write_bytes(as_csv(skewed_rows(10)))
    assert "overwritten" in sim("--trace", trace, "--csv", trace, status=2)[1]
    assert trace.read_bytes() == as_csv(skewed_rows(10))
    assert "cannot write /dev/full" in sim("--trace", trace, "--csv", "/dev/full", status=1)[1]


def test_progress_shows_on_a_terminal():
    ours, theirs = pty.openpty()
    with subprocess.Popen([TIERD, "sim", "--trace", "-", "--policy", "none"], stderr=theirs,
                          stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                          env={**os.environ, "TERM": "xterm"}) as process:
        os.close(theirs)
        process.stdin.write(b"time,op,path,size\n" + b"0,read,a,1\n" * 60000)
        process.stdin.flush()
        time.sleep(0.6)
        process.communicate(b"0,read,a,1\n" * 10000)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while more := terminal.read(4096):
            shown += more
    assert b"reading, 65535 requests" in shown and shown.endswith(b"\r\033[K")
