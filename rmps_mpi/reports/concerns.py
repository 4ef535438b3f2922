"""Which results a warning concerns, so that a figure marks only their panels.

A file holds its warnings as text, so they are told by their words. One that is not known here
concerns every result.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from ..models.components import COMPONENTS
from ..problem.quantities import Quantity
from ..store.results import PointResults

_Rule = Callable[[Quantity, str], bool]  # of a result, and of the part of a warning that names some


def _named(quantity: Quantity, names: str) -> bool:
    """What is named, what is made of the same correlations, and their course after a quench."""
    words = set(re.findall(r"\w+", names))
    for one in COMPONENTS:
        if one.correlation in words:
            words |= {one.pairs, one.connected, one.structure_factor, one.variance, one.response}
    return (quantity.static or quantity.name) in words or quantity.name in words


def _is_spectrum(quantity: Quantity, _: str = "") -> bool:
    return "omega" in quantity.axes


def _in_time(quantity: Quantity, _: str) -> bool:
    return quantity.is_timed or _is_spectrum(quantity)


def _by_distance(quantity: Quantity, names: str) -> bool:
    return _named(quantity, names) or _is_spectrum(quantity) or "distance" in quantity.axes


def _every(_: Quantity, __: str) -> bool:
    return True


# The words of a warning, with groups for the results that it names; a topic; what it concerns.
_KINDS: tuple[tuple[str, str, _Rule], ...] = (
    (r"^truncation changes (\w+) by [^:(]*(?:\(as with ([^)]*)\))?:", "truncation", _named),
    (r"not forgotten their start, so (.*) may be off", "slow mixing", _named),
    (r"polynomial may be off by \S+ in (\w+)", "the filter", _named),
    (r"^the window's (specific_heat) is", "the window's width", _named),
    (
        r"the specific heat is not determined",
        "the window's width",
        lambda quantity, _: quantity.name == "specific_heat",
    ),
    (r"^the (entropy) rests on", "few samples", _named),
    (r"^the horizon", "the horizon", _in_time),
    (r"the signal has reached|are correlated from the start", "finite size", _in_time),
    (r"fold back into the spectra", "aliasing", _is_spectrum),
    (r"only show what the middle sees", "not uniform", _is_spectrum),
    (r"^the chemical potential can't", "unknown μ", _is_spectrum),
    (r"^the graph has no positions, so (.*) go by", "no positions", _by_distance),
    (r"has no snapshots", "", lambda *_: False),
    (r"^too few realizations|realizations are effective|heavy-tailed", "few samples", _every),
    (r"^the paper's recipe", "biased method", _every),
    (r"are provisional", "provisional", _every),
)
_OTHER = "see rmps show"


def topics_of(point: PointResults, name: str) -> list[str]:
    """A few words for each of a point's warnings that concerns the result with this name."""
    quantity, topics = point.quantities.get(name, Quantity(name)), []
    for warning in point.warnings:
        for pattern, topic, concerns in _KINDS:
            found = re.search(pattern, warning)
            if found:
                if concerns(quantity, " ".join(filter(None, found.groups()))):
                    topics.append(topic)
                break
        else:
            topics.append(_OTHER)
    return [*dict.fromkeys(topics)]
