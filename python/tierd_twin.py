"""Drives `tierd sim --control` from Python, with nothing but the standard library.

Twin is the protocol as it is. TwinEnv puts Gymnasium's API on it, with vectors for observations
and actions. docs/twin.md describes both.
"""
from __future__ import annotations

import contextlib
import csv
import json
import math
import os
import random
import subprocess
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

Json = dict[str, Any]
Settings = Mapping[str, str | float]


class TwinError(Exception):
    """The simulator refused a command, or has ended."""


class Twin:
    """One `tierd sim` process. The arguments are its own, such as ["--scenario", "degraded"]."""

    def __init__(self, arguments: Sequence[str | os.PathLike[str]],
                 tierd: str | os.PathLike[str] = "tierd") -> None:
        self._process = subprocess.Popen([tierd, "sim", "--control", *arguments], encoding="utf-8",
                                         stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def _ask(self, command: str, **members: object) -> Json:
        commands, answers = self._process.stdin, self._process.stdout
        assert commands and answers
        given = {key: value for key, value in members.items() if value is not None}
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps({"command": command, **given}), file=commands, flush=True)
        line = answers.readline()
        if not line:
            raise TwinError(f"tierd ended with status {self._process.wait()}")
        answer: Json = json.loads(line)
        if "error" in answer:
            raise TwinError(answer["message"])
        return answer

    def reset(self, seed: int | None = None, settings: Settings | None = None) -> Json:
        """Starts a run. `settings` are as for --set."""
        return self._ask("reset", seed=seed, set=dict(settings or {}))

    def step(self, seconds: float | None = None, settings: Settings | None = None,
             speeds: Mapping[str, float] | None = None,
             moves: Sequence[tuple[str, str]] = ()) -> Json:
        """Changes parameters, queues moves of (path, tier), and runs on."""
        return self._ask("step", seconds=seconds, set=dict(settings or {}),
                         speed=dict(speeds or {}),
                         moves=[{"path": path, "tier": tier} for path, tier in moves])

    def close(self) -> None:
        if self._process.returncode is None:
            self._process.communicate()

    def __enter__(self) -> Twin:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Box:
    """The vectors of one length whose entries lie between two bounds."""

    def __init__(self, low: float, high: float, length: int) -> None:
        self.low, self.high, self.shape = low, high, (length,)
        self._random = random.Random()

    def seed(self, seed: int | None = None) -> None:
        self._random.seed(seed)

    def sample(self) -> list[float]:
        return [self._random.uniform(self.low, self.high) for _ in range(self.shape[0])]

    def contains(self, vector: Sequence[float]) -> bool:
        return len(vector) == self.shape[0] and all(self.low <= x <= self.high for x in vector)


def read_recording(path: str | os.PathLike[str]) -> dict[tuple[int, str], float]:
    """Each request's seconds, by its microseconds from the start and its path."""
    with open(path, newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = list(csv.DictReader(file))
    start = min(Decimal(row["time"]) for row in rows)
    return {(round((Decimal(row["time"]) - start) * 10 ** 6), row["path"]): float(row["seconds"])
            for row in rows if row["op"] != "delete" and float(row["seconds"] or 0) > 0}


class TwinEnv:
    """A run as an episode.

    An action has an entry from -1 to 1 for each of `ranges`, such as {"tier.hdd.bandwidth": (5e7,
    5e8)}, and sets that parameter on a logarithmic scale. An observation has each component's
    utilisation and its queue as q / (1 + q). The reward is minus the step's cost; or, if a
    `recording` is replayed, minus the sum of the relative errors of the step's responses. The info
    is the protocol's, with its whole "observation" and those "errors".
    """

    metadata: Json = {"render_modes": []}

    def __init__(self, arguments: Sequence[str | os.PathLike[str]],
                 ranges: Mapping[str, tuple[float, float]], seconds: float = 1,
                 recording: str | os.PathLike[str] | None = None,
                 tierd: str | os.PathLike[str] = "tierd") -> None:
        self._ranges, self._seconds = dict(ranges), seconds
        self._recorded = None if recording is None else read_recording(recording)
        if recording is not None:
            arguments = [*arguments, "--trace", recording]
        self._twin = Twin(arguments, tierd)
        self.components: list[str] = list(self._twin.reset()["observation"]["components"])
        self.action_space = Box(-1, 1, len(ranges))
        self.observation_space = Box(0, 1, 2 * len(self.components))

    def _vector(self, observation: Json) -> list[float]:
        return [value for load in observation["components"].values()
                for value in (load["utilisation"], load["queue"] / (1 + load["queue"]))]

    def _errors(self, observation: Json) -> list[float]:
        recorded = self._recorded or {}
        return [abs(response["seconds"] / recorded[key] - 1)
                for response in observation["responses"]
                if (key := (round(response["time"] * 1e6), response["path"])) in recorded]

    def reset(self, *, seed: int | None = None,
              options: Settings | None = None) -> tuple[list[float], Json]:
        answer = self._twin.reset(seed, options)
        observation = answer["observation"]
        return self._vector(observation), {**answer["info"], "observation": observation}

    def step(self, action: Sequence[float]) -> tuple[list[float], float, bool, bool, Json]:
        """Entries beyond -1 and 1 are clipped."""
        settings = {key: low * math.pow(high / low, (min(max(entry, -1), 1) + 1) / 2)
                    for (key, (low, high)), entry in zip(self._ranges.items(), action, strict=True)}
        answer = self._twin.step(self._seconds, settings)
        observation = answer["observation"]
        errors = self._errors(observation)
        reward = answer["reward"] if self._recorded is None else -sum(errors)
        return (self._vector(observation), float(reward), answer["terminated"], answer["truncated"],
                {**answer["info"], "observation": observation, "errors": errors})

    def close(self) -> None:
        self._twin.close()

    def __enter__(self) -> TwinEnv:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
