"""tierd sim --control, its Python wrapper, and the example controller."""
import json
import sys

import pytest
from pytest import approx

import twin
from harness import run
from simulator import SOURCE, TIERD, results, sim
from twin import MB, poisson_rows, reads

sys.path.append(str(SOURCE / "python"))
from tierd_twin import Twin, TwinEnv, TwinError  # noqa: E402

SHORT = ["--scenario", "cluster", "--set", "workload.steps=40", "--set", "workload.files=100"]


def arguments(model, rows):
    return ["-c", model.write(), "--trace", model.sheet("trace.csv", "time,op,path,size", rows)]


def seconds_of(answer):
    return [response["seconds"] for response in answer["observation"]["responses"]]


@pytest.mark.parametrize("policy", ["rl", "lru", "rl-ft", "clairvoyant"])
def test_stepping_gives_the_same_run(policy):
    whole, = results(*SHORT, "--policy", policy, "--seed", 7)
    with Twin([*SHORT, "--policy", policy], TIERD) as driven:
        for seconds in (0.37, 5):
            driven.reset(seed=7)
            answers = [driven.step(seconds)]
            while not answers[-1]["terminated"]:
                answers.append(driven.step(seconds))
            assert answers[-1]["info"]["result"].items() <= whole.items()
            assert -sum(answer["reward"] for answer in answers) == approx(whole["total_cost"])
            assert sum(len(seconds_of(answer)) for answer in answers) == whole["requests"]
        with pytest.raises(TwinError, match="reset"):
            driven.step()


def test_parameters_change_while_a_transfer_goes(tmp_path):
    with Twin(arguments(twin.Twin(tmp_path), reads(0)), TIERD) as driven:
        driven.reset(settings={"tier.disk.bandwidth": "50MB/s"})
        driven.step(1)
        driven.step(1, settings={"tier.disk.bandwidth": 25e6})
        assert not driven.step(1, speeds={"disk": 0})["observation"]["tiers"]["disk"]["online"]
        assert seconds_of(driven.step(9, speeds={"disk": 2})) == approx([3.5])
        driven.reset()
        assert seconds_of(driven.step(9)) == approx([1])


def test_another_program_can_be_the_policy(tmp_path):
    model = twin.Twin(tmp_path)
    model.config["tier fast"]["capacity"] = 100 * MB
    model.config["rule stay"] = {"match": "kept", "keep_on": "disk"}
    rows = [(time, "read", path, 100 * MB) for time in (0, 10, 20) for path in ("a", "b", "kept")]
    with Twin(arguments(model, rows), TIERD) as driven:
        driven.reset()
        driven.step(5)
        answer = driven.step(10, moves=[(path, "fast") for path in ("kept", "a", "b", "unknown")])
        reasons = {move["path"]: move["reason"] for move in answer["info"]["refused"]}
        assert list(reasons) == ["kept", "b", "unknown"]
        assert "rule" in reasons["kept"] and "full" in reasons["b"]
        swapped = driven.step(10, moves=[("a", "disk"), ("b", "fast")])
    assert [[response["path"] for response in step["observation"]["responses"]
             if response["tier"] == "fast"] for step in (answer, swapped)] == [["a"], ["b"]]
    assert swapped["info"]["result"]["moves"] == 3


def test_a_bad_command_is_answered_and_changes_nothing(tmp_path):
    slow = {"tier.disk.bandwidth": "1B/s"}
    bad = [b"\xff{", b"[]", b"[" * 5000, {"command": "jump"}, {"command": "reset", "seed": -1},
           {"command": "reset", "set": {"tier.disk.via": "x"}}, {"command": "reset", "set": 1},
           *({"command": "step", "set": slow, **mistake} for mistake in [
               {"seconds": -1}, {"seconds": "1"}, {"second": 1}, {"moves": {}}, {"moves": [1]},
               {"moves": [{"path": "f0", "tier": "tape"}]}, {"speed": {"disk": -1}},
               {"speed": {"tape": 1}}, {"set": {**slow, "tier.disk.targets": 2}},
               {"set": {**slow, "tier.disk.latency": None}}, {"set": {"nonsense": 1}}])]
    commands = [{"command": "step"}, {"command": "reset"}, *bad, {"command": "step", "seconds": 5},
                {"command": "close"}, {"command": "reset"}]
    out, _ = sim("--control", *arguments(twin.Twin(tmp_path), reads(0)), stdin=b"\r\n\n".join(
        line if isinstance(line, bytes) else json.dumps(line).encode() for line in commands))
    answers = [json.loads(line) for line in out.splitlines()]
    assert ["error" in answer for answer in answers] == [True, False] + [True] * len(bad) + [False]
    assert seconds_of(answers[-1]) == approx([1])


def test_the_wrapper_reports_a_simulator_that_refuses_to_start():
    with Twin(["--scenario", "none-such"], TIERD) as driven, pytest.raises(TwinError, match="2"):
        driven.reset()


def test_the_environment_has_gymnasiums_api():
    with TwinEnv(SHORT, {"tier.lustre.bandwidth": (5e7, 5e8)}, 5, tierd=TIERD) as env:
        assert env.action_space.contains(env.action_space.sample())
        returns = []
        for action in (-1, 1, 1):
            observation, _ = env.reset(seed=3)
            total, over = 0, False
            while not over:
                observation, reward, over, truncated, _ = env.step([action])
                assert env.observation_space.contains(observation) and not truncated
                total += reward
            returns.append(total)
    assert returns[0] < returns[1] == returns[2] < 0


def test_the_example_controller_narrows_the_gap(tmp_path):
    real = twin.Twin(tmp_path, latency="20ms", bandwidth="40MB/s", contention="log")
    for seed, name in enumerate(("training.csv", "trial.csv")):
        real.run(poisson_rows(150, 10, lambda chance: 10 ** chance.uniform(4, 6.5), seed))
        (tmp_path / "responses.csv").rename(tmp_path / name)
    done = run(sys.executable, SOURCE / "python/learn_corrections.py", twin.Twin(tmp_path).write(),
               tmp_path / "training.csv", tmp_path / "trial.csv", "tier.disk.latency=1e-3..5e-2",
               "tier.disk.bandwidth=2e7..5e8", "--generations", 5, "--tierd", TIERD)
    assert done.returncode == 0, done.stderr
    trial = json.loads(done.stdout)["trial"]
    assert trial["after"] < trial["before"] / 3
