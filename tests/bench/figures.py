"""What a benchmark is given, and what it gives back."""
import statistics
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterable, Optional


class Median(float):
    """Of `samples`, one from each turn."""
    samples: list[float]

    def __new__(cls, samples: Iterable[float]) -> "Median":
        values = list(samples)
        median = super().__new__(cls, statistics.median(values))
        median.samples = values
        return median


@dataclass
class Setup:
    folder: Path  # empty, and removed afterwards
    turns: int
    scale: float  # of sizes and durations; below 1 only to try the benchmark itself
    images: bool = False  # moves go between disk images, each with a journalled file system

    def scaled(self, amount: int) -> int:
        return max(1, round(amount * self.scale))

    def in_turns(self, *rivals: Callable[[], float], brief: bool = False) -> list[float]:
        """Each rival's median. They take turns, and another goes first each time.

        Work that is `brief` gets five times the turns, which evens out a machine's moods.
        """
        samples: list[list[float]] = [[] for _ in rivals]
        for turn in range(self.turns * (5 if brief else 1)):
            for place in range(len(rivals)):
                who = (turn + place) % len(rivals)
                samples[who].append(rivals[who]())
        return [Median(values) for values in samples]


@dataclass
class Figure:
    """`target` is for ours over theirs; with no peer, it is for `ours` itself."""
    work: str
    ours: float
    theirs: Optional[float]
    unit: str
    peer: str = ""
    target: Optional[float] = None
    lower_is_better: bool = False

    @property
    def score(self) -> float:
        return self.ours if self.theirs is None else self.ours / self.theirs

    @property
    def spread(self) -> str:
        """The least and the greatest ratio within one turn."""
        if not isinstance(self.ours, Median) or not isinstance(self.theirs, Median):
            return ""
        ratios = [ours / theirs for ours, theirs in zip(self.ours.samples, self.theirs.samples)]
        return f" [{min(ratios):.2f}, {max(ratios):.2f}]"

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        met = self.score <= self.target if self.lower_is_better else self.score >= self.target
        return (f"{'met' if met else 'MISSED'}: {'at most' if self.lower_is_better else 'at least'}"
                f" {number(self.target)}")

    def __str__(self) -> str:
        beside = ("" if self.theirs is None else
                  f"{self.score:5.2f}{self.spread} x {self.peer} ({number(self.theirs)})")
        return (f"{self.work:<50} {number(self.ours):>9} {self.unit:<6} {beside:<56} "
                f"{self.verdict}").rstrip()


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
