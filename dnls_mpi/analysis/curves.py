"""Errors as curves against τ or the grid size: medians over seeds, and fitted orders."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnls_mpi.analysis.measure import EXACT, Measured
from dnls_mpi.methods import METHODS

TAU, POINTS, SEED = "time.tau", "grid.points", "initial.seed"

MARGIN = 5  # An error can be judged if it is this many times the reference's own.
_FLAT = 0.3  # the local order below which an error has stopped falling

TOO_COARSE = "the reference is too coarse to judge it"
SAME_GRID = "the reference has the same grid; set reference.points"
ROUND_OFF = "the error is round-off"
LEVELLED = "the error has levelled off at that of the grid, the step or the reference"


class Point(NamedTuple):
    value: float  # the step that was taken, or the number of points
    errors: dict[Any, float]  # by seed
    seconds: float
    left_out: str  # why the point is not in the fit, if it is not

    @property
    def median(self) -> float:
        return statistics.median(self.errors.values())


class Curve(NamedTuple):
    variable: str  # TAU or POINTS
    fixed: dict[str, Any]  # the swept parameters that are the same all along it
    method: str
    norm: float
    points: list[Point]  # from coarse to fine

    def orders(self) -> list[float]:
        """The least-squares order for each seed that has two points in the fit."""
        by_seed = defaultdict(list)
        for point in self.points:
            for seed, error in point.errors.items() if not point.left_out else ():
                by_seed[seed].append((math.log(point.value), math.log(error)))
        sign = 1 if self.variable == TAU else -1
        fits = (np.transpose(pairs) for pairs in by_seed.values() if len(pairs) > 1)
        return [sign * float(np.polyfit(x, y, 1)[0]) for x, y in fits]


def curves(measured: Sequence[Measured], swept: Sequence[str]) -> list[Curve]:
    known = {item.name: item for item in measured}
    references = {item.against for item in measured}
    # A reference may have an exact solution too, but it is no point of a curve.
    judged = [m for m in measured if m.against and m.name not in references]
    judge = _Judge(judged, known)
    varied = [name for name in swept if len({m.attributes.get(name) for m in judged}) > 1]
    found = []
    for variable in (name for name in (TAU, POINTS) if name in varied):
        labels = [n for n in varied if n != SEED and not _in_step(judged, n, variable)]
        groups = _grouped((tuple(m.attributes.get(n) for n in labels), m) for m in judged)
        for key, members in groups.items():
            fixed = {n: value for n, value in zip(labels, key, strict=True) if value is not None}
            columns = _grouped((_value(m, variable), m) for m in members)
            for s in members[0].errors if len(columns) > 1 else ():
                points = [
                    _point(value, columns[value], s, judge, variable)
                    for value in sorted(columns, reverse=variable == TAU)
                ]
                method = members[0].attributes["time.method"]
                found.append(Curve(variable, fixed, method, s, _without_plateau(points)))
    return found


def _grouped(pairs: Iterable[tuple[Any, Measured]]) -> dict[Any, list[Measured]]:
    groups = defaultdict(list)
    for key, item in pairs:
        groups[key].append(item)
    return groups


def _in_step(items: Sequence[Measured], name: str, variable: str) -> bool:
    """Whether a parameter moves one to one with the variable, and so along its curves."""
    pairs = {(m.attributes.get(name), m.attributes[variable]) for m in items}
    return len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def _value(item: Measured, variable: str) -> float:
    return item.attributes["tau_used" if variable == TAU else POINTS]  # type: ignore[no-any-return]


def _point(value: float, items: list[Measured], s: float, judge: "_Judge", variable: str) -> Point:
    errors = {item.attributes.get(SEED): item.errors[s] for item in items}
    seconds = statistics.median(item.attributes["seconds"] for item in items)
    return Point(value, errors, seconds, max(judge.objection(item, s, variable) for item in items))


def _without_plateau(points: list[Point]) -> list[Point]:
    """Leave out the fine end of a curve that fell, and then stopped falling."""
    usable = [point for point in points if not point.left_out]
    if len(usable) < 3:
        return points
    before, last = usable[-2:]
    order = math.log(before.median / last.median) / abs(math.log(before.value / last.value))
    if order > _FLAT or max(point.median for point in usable) < 2 * MARGIN * last.median:
        return points
    return [
        p._replace(left_out=LEVELLED) if not p.left_out and p.median < MARGIN * last.median else p
        for p in points
    ]


class _Judge:
    """Decides whether a reference is fine enough for a case's error to mean something."""

    def __init__(self, judged: list[Measured], known: dict[str, Measured]) -> None:
        self._known = known
        # For each reference, the cases that differ from it only by a larger step, finest first.
        same = ("time.method", POINTS, "grid.dealias")
        self._siblings = _grouped(
            (m.against, m)
            for m in sorted(judged, key=lambda m: _value(m, TAU))
            if (reference := known.get(m.against))
            and all(m.attributes[name] == reference.attributes[name] for name in same)
            and _value(m, TAU) > _value(reference, TAU)
        )

    def objection(self, item: Measured, s: float, variable: str) -> str:
        if item.errors[s] <= item.round_off[s]:
            return ROUND_OFF
        if item.against == EXACT:
            return ""
        reference = self._known[item.against]
        if variable == POINTS:
            if _value(item, POINTS) == _value(reference, POINTS):
                return SAME_GRID
            return TOO_COARSE if 2 * _value(item, POINTS) > _value(reference, POINTS) else ""
        if self._siblings.get(reference.name):
            return TOO_COARSE if item.errors[s] < MARGIN * self._own_error(reference, s) else ""
        # Nothing measures the reference's error, so take its constant to be the case's.
        order = _order(reference)
        ratio = _value(item, TAU) / _value(reference, TAU)
        return TOO_COARSE if _order(item) >= order and ratio**order < MARGIN + 1 else ""

    def _own_error(self, reference: Measured, s: float) -> float:
        """Extrapolate from its siblings, at the order that they show, up to the declared one."""
        finest, *coarser = self._siblings[reference.name]
        order = 1.0
        step = _value(finest, TAU)
        if (
            coarser
            and min(finest.errors[s], coarser[0].errors[s]) > 0
            and _value(coarser[0], TAU) > step
        ):
            rise = math.log(coarser[0].errors[s] / finest.errors[s])
            order = min(max(rise / math.log(_value(coarser[0], TAU) / step), 0.5), _order(finest))
        return finest.errors[s] / (math.pow(step / _value(reference, TAU), order) - 1)


def _order(item: Measured) -> int:
    return METHODS[item.attributes["time.method"]].order
