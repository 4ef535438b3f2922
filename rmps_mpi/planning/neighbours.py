"""Which points of a sweep may share work: those that differ only in their energy or temperature."""

from collections import defaultdict
from itertools import pairwise

from ..models.sector import MOST_STATES, size_within
from ..problem.point import Point

_FARTHEST = 1.9  # ratio of β at which sampled points still wait for each other's plans


def curves(points: dict[int, Point]) -> list[list[int]]:
    """Group points that differ only in their energy or temperature. Returns their keys.

    A canonical group has β of one sign, and goes from the coldest up.
    """
    found: dict[str, list[int]] = defaultdict(list)
    for key, point in points.items():
        beta = point.ensemble.beta
        rest = point.definition | {"ensemble": point.ensemble_apart}
        found[repr((rest, None if beta is None else beta < 0))].append(key)
    return [
        sorted(keys, key=lambda k: -abs(points[k].ensemble.beta or 0)) for keys in found.values()
    ]


def families(points: dict[int, Point], solver: str | None) -> list[list[int]]:
    """The `curves`, cut wherever no work can be shared, so the parts can go to different ranks."""
    found: list[list[int]] = []
    for curve in curves(points):
        found.append(curve[:1])
        for colder, key in pairwise(curve):
            if not _may_share(points[colder], points[key], solver, len(found[-1])):
                found.append([])
            found[-1].append(key)
    return found


def _may_share(colder: Point, point: Point, solver: str | None, so_far: int) -> bool:
    cold, warm = colder.ensemble.beta, point.ensemble.beta
    if point.ensemble.state or (solver and so_far >= point.most_solved_together):
        return False
    if cold is None or warm is None:
        # Windows share a diagonalization, and nothing else that counts.
        is_small = size_within(point.space, point.sectors, MOST_STATES) is not None
        return solver in ("auto", "diagonalization") and is_small
    # Beside an evolution, what sharing the cooling saves is not worth the weights that it costs.
    return bool(solver) or (abs(cold) < _FARTHEST * abs(warm) and not point.evolve)
