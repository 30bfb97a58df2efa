"""The administrator's bounds hold in the simulator: rules, caps, hours, budgets and prices."""
import collections

import pytest
from simulator import SOURCE, as_csv, read_csv, results, sim, skewed_rows

ROWS = skewed_rows()
SIZES = {path: size for _, _, path, size in ROWS}
REFERENCE = (SOURCE / "etc/scenarios/reference.conf").read_text()
each_policy = pytest.mark.parametrize("policy", ["rl", "rule1", "lru", "popularity"])


@pytest.fixture
def run(tmp_path):
    """Runs one policy on the reference tiers. Returns its result and its moves."""
    def run_policy(policy, *settings, rules="", rows=ROWS):
        (tmp_path / "conf").write_text(REFERENCE + rules)
        [result] = results("-c", tmp_path / "conf", "--trace", "-", "--policy", policy,
                           "--moves", tmp_path / "moves", *[f"--set={s}" for s in settings],
                           stdin=as_csv(rows))
        return result, read_csv(tmp_path / "moves")
    return run_policy


def tiers_of(moves, prefix):
    return {move["to"] for move in moves if move["path"].startswith(prefix)}


@each_policy
def test_rules_confine_files(run, policy):
    rules = ("[rule pin]\nmatch = f51\nkeep_on = hdd\n[rule still]\nmatch = d0/*\n"
             "never_move = yes\n[rule low]\nmatch = d1/*\nnever_above = hdd\n")
    _, free = run(policy)
    _, moves = run(policy, rules=rules)
    assert tiers_of(free, "d0/") and not tiers_of(moves, "d0/")
    assert "ssd" in tiers_of(free, "d1/") - tiers_of(moves, "d1/")
    assert tiers_of(moves, "d3/f51") == {"hdd"}


def test_files_age_into_a_rule_without_being_asked_for(run):
    rows = [(0, "write", "old", 1), (0, "write", "renewed", 1), (3000, "write", "renewed", 1),
            (5000, "read", "big", 1000)]
    rules = "[rule archive]\nolder_than = 1h\nkeep_on = object\n"
    _, moves = run("lru", "tier.hdd.capacity=10", rules=rules, rows=rows)
    assert moves == [{"after_request": "3", "path": "old", "from": "ssd", "to": "object"}]
    assert not run("lru", "simulation.initial_age=2h", rules=rules)[1]


def test_a_file_that_is_read_does_not_age_into_unread_for_and_a_read_frees_it(run):
    rows = [(0, "write", "idle", 1), (0, "write", "played", 1), (3000, "read", "played", 1),
            (5000, "read", "big", 1000), (5001, "read", "idle", 1), (7000, "read", "big", 1000)]
    rules = "[rule archive]\nunread_for = 1h\nkeep_on = object\n"
    _, moves = run("lru", "tier.hdd.capacity=10", rules=rules, rows=rows)
    assert [(move["path"], move["to"]) for move in moves] == [
        ("idle", "object"), ("idle", "ssd"), ("played", "object")]


def test_new_files_land_by_rule(run):
    rows = [(0, "write", "a.log", 1), (0, "write", "b", 2), (0, "read", "big", 1000)]
    result, _ = run("rule1", rules="[rule logs]\nmatch = *.log\nland_on = hdd\n", rows=rows)
    assert [tier["used"] for tier in result["tiers"]] == [2, 1, 1000]


def test_a_rule_that_matches_nothing_is_reported(tmp_path):
    (tmp_path / "conf").write_text("[rule typo]\nmatch = e0/*\nnever_move = yes\n"
                                   "[rule fine]\nmatch = d0/*\nnever_move = yes\n")
    _, messages = sim("-c", tmp_path / "conf", "--trace", "-", stdin=as_csv(ROWS))
    assert "[rule typo] matched no file" in messages and "fine" not in messages


@each_policy
def test_moves_keep_under_the_bandwidth(run, policy):
    assert run(policy)[0]["moved_bytes"] > 500 * len(ROWS)
    _, moves = run(policy, "move_bandwidth=500B/s")
    moved = 0
    for move in moves:
        moved += SIZES[move["path"]]
        assert moved <= 500 * int(move["after_request"])
    assert moved
    assert run(policy, "move_bandwidth=1TB/s")[0]["total_cost"] == pytest.approx(
        run(policy)[0]["total_cost"], rel=0.05)


@each_policy
def test_headroom_is_restored(run, policy):
    result, _ = run(policy, "tier.hdd.headroom=30%", "interval_requests=100", "interval=1d")
    assert 0 < result["tiers"][1]["fill"] <= 0.7


@pytest.mark.parametrize("zone, hour", [(0, 2), (1, 1)])
@pytest.mark.parametrize("policy", ["rl", "lru"])
def test_moves_keep_to_their_hours(run, policy, zone, hour):
    rows = [(1800 + 60 * at, *rest) for at, *rest in ROWS]
    _, moves = run(policy, "move_hours=02:00-03:00", f"simulation.utc_offset={zone}", rows=rows)
    assert moves
    for move in moves:
        last_request = rows[int(move["after_request"]) - 1][0]
        assert -60 <= last_request % 86400 - hour * 3600 < 3600


@each_policy
def test_the_daily_budget_holds(run, policy):
    _, moves = run(policy, "tier.ssd.daily_budget=100kB", rows=skewed_rows(gap=60))
    days = collections.Counter()
    for move in moves:
        if move["to"] == "ssd":
            days[int(move["after_request"]) * 60 // 86400] += SIZES[move["path"]]
    assert len(days) > 1 and max(days.values()) <= 100000


def test_a_kept_copy_makes_a_demotion_free_until_a_write(run):
    def moved(*settings, second="read"):
        rows = [(0, "read", "a", 100), (1, second, "a", 100), (2, "read", "b", 100)]
        result, _ = run("lru", "tier.ssd.capacity=100", "tier.hdd.capacity=0", *settings, rows=rows)
        assert result["moves"] == 3
        return result["moved_bytes"]

    assert moved() == 300
    assert moved("tier.object.type=s3") == 200
    assert moved("tier.object.type=s3", second="write") == 300
    assert moved("tier.object.type=s3", "tier.object.keep_copies=no") == 300
    assert moved("tier.object.type=s3", "tier.object.capacity=1GB") == 300


def test_money_adds_up(run):
    rows = [(0, "read", "a", 2 * 10**9), (15 * 86400, "read", "a", 2 * 10**9)]
    prices = ["tier.object.price_gb_month=0.02", "tier.object.price_request=0.001",
              "tier.object.price_egress_gb=0.1", "tier.ssd.price_gb_month=0.3",
              "tier.ssd.capacity=2GB"]
    still, _ = run("none", *prices, rows=rows)
    assert [still[f"money_{kind}"] for kind in ("storage", "requests", "egress")] == pytest.approx(
        [0.02, 0.002, 0.4])
    cached, _ = run("lru", *prices, "tier.object.type=s3", rows=rows)
    assert [tier["money"] for tier in cached["tiers"]] == pytest.approx([0.3, 0, 0.422])
    assert cached["money"] == pytest.approx(0.722)
    assert b"money" in sim("--trace", "-", "--set", prices[0], stdin=as_csv(rows))[0]


def test_the_verdict_says_when_time_and_money_disagree():
    output, _ = sim("--trace", "-", "--policy", "gdsf,none", "--set", "tier.ssd.price_request=1",
                    stdin=as_csv(ROWS))
    assert b"gdsf costs least" in output and b"none spends 100.0% less than gdsf" in output


def test_rl_weighs_prices(run):
    free, _ = run("rl")
    dear, _ = run("rl", "tier.ssd.price_request=1")
    assert dear["tiers"][0]["requests"] < free["tiers"][0]["requests"] / 10
