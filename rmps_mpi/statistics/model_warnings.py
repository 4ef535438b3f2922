"""Warnings that follow from a point's model alone: what is allowed, but can hardly be meant."""

from collections.abc import Iterator

from ..models.description import terms_along_the_numbering
from ..models.period import LONGEST_PERIOD, period_of
from ..problem.conventions import MISCOUNTED, is_miscounted
from ..problem.point import Point
from .summary import UNTRUSTED

# Observables that take the difference of two sites' numbers for their distance.
_NEEDING_POSITIONS = (
    "structure_factor",
    "density_structure_factor",
    "momentum_distribution",
    "connected",
)
_CURE = "use the observable pairs, or give model.positions"


def model_warnings(point: Point) -> Iterator[str]:
    """The warnings that stay with a point's results."""
    yield from miscount_warnings(point)
    for model, terms in point.term_lists():
        for term in terms_along_the_numbering(model.lattice, terms):
            yield (
                f"the term {' '.join(term.operators)} has no `on`, so it couples each site to the"
                " one with the next number, as on a chain, and not along the bonds of"
                f" {model.lattice.describe().rstrip(',')}: add `on: bonds`, or list its places"
            )
            break
    if point.period and any(one.axes for one in point.correlations()):
        yield from _lack_of_translation(point)
    asked = [name for name in _NEEDING_POSITIONS if name in point.derivable]
    if point.evolve and point.evolve.has_spectra:
        asked.append("the spectra")
    if asked and not point.model.lattice.has_positions:
        yield (
            f"the graph has no positions, so {', '.join(asked)} and {point.space.main.correlation}"
            f" go by the sites' numbers, and show no true distances or momenta: {_CURE}"
        )


def _lack_of_translation(point: Point) -> Iterator[str]:
    cure = "use the correlations in time, or make a whole period the cell of the lattice"
    if not period_of(point.model):
        cause = f"the model doesn't repeat within {LONGEST_PERIOD} columns"
    elif point.has_disorder and point.representative is point:
        cause, cure = "this is one disorder realization", "average with model.disorder_samples"
    elif period_of(point.model) != point.period:
        cause, cure = "an earlier release took one source in a longer period", "run the job again"
    else:
        return
    yield f"{cause}, so the spectra only show what the middle sees, and may be negative: {cure}"


def miscount_warnings(point: Point) -> Iterator[str]:
    """Mark a stored point that an earlier release computed with other couplings."""
    if is_miscounted(point):
        yield f"{UNTRUSTED}: {MISCOUNTED}: run the job again, with another output"


def model_notices(point: Point) -> list[str]:
    """What a run says at its start: those warnings, and a caution on the usual correlation."""
    found = [*model_warnings(point)]
    is_told = any(_CURE in warning for warning in found) or "pairs" in point.derivable
    if not (point.model.lattice.has_positions or is_told):
        found.append(
            f"the graph has no positions, so the distances in {point.space.main.correlation} are"
            f" differences of the sites' numbers: {_CURE}"
        )
    if point.has_conductivity and not point.model.lattice.periodic:
        found.append(
            "open ends reflect the current, so the conductivity has no Drude peak at ω = 0, and"
            " that weight lies near ω = πv/L: for transport, set model.boundary: periodic"
        )
    return found
