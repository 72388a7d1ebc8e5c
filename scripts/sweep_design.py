"""The trials that a sweep plans beforehand: a whole grid, or a space-filling start."""

import itertools
import math
import random

from sweep_file import Range, Sweep

Point = dict[str, object]
MIN_START = 5  # trials, before the sampler takes over
CANDIDATES = 200  # random designs, of which the best spread is kept


def grid_of(sweep: Sweep) -> list[Point]:
    axes = [
        r.values if r.kind == "choice" else range(int(r.values[0]), int(r.values[1]) + 1) for r in sweep.search.values()
    ]
    return [dict(zip(sweep.search, point, strict=True)) for point in itertools.product(*axes)]


def value_at(values: Range, fraction: float) -> object:
    """The value that lies this far through a range, for a fraction from 0 up to 1."""
    if values.kind == "choice":
        return values.values[int(fraction * len(values.values))]
    low, high = map(float, values.values)
    if values.kind == "int":
        return int(low) + int(fraction * (high - low + 1))
    return low * (high / low) ** fraction if values.kind == "log" else low + (high - low) * fraction


def latin_hypercube(sweep: Sweep, budget: int, seed: int) -> list[Point]:
    """Cuts each key's range into as many equal parts as there are points, and gives each part one point, near its
    middle. Of many such designs it takes the one whose nearest two points are furthest apart (maximin)."""
    count = min(budget, max(MIN_START, len(sweep.search) + 1))
    rng = random.Random(seed)

    def draw() -> list[tuple[float, ...]]:
        parts = [rng.sample(range(count), count) for _ in sweep.search]
        return [tuple((part + rng.uniform(0.25, 0.75)) / count for part in point) for point in zip(*parts, strict=True)]

    def spread(design: list[tuple[float, ...]]) -> float:
        return min((math.dist(a, b) for a, b in itertools.combinations(design, 2)), default=0)

    best = max((draw() for _ in range(CANDIDATES)), key=spread)
    return [
        {key: value_at(values, fraction) for (key, values), fraction in zip(sweep.search.items(), point, strict=True)}
        for point in best
    ]
