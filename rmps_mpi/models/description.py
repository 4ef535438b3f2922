"""What a model couples, in words, and what about it is allowed but can hardly be meant."""

from collections import Counter
from collections.abc import Iterable, Iterator

from .lattice import BONDS, SECOND, Lattice
from .model import Model
from .order import coupled_pairs
from .terms import Term


def couplings_in_words(model: Model) -> str:
    """The pairs of sites that H couples, such as "a ring of 8 sites with 8 bonds"."""
    lattice, coupled = model.lattice, set(coupled_pairs(model))
    decays = {term.decay_on(lattice) for term in model.acting(model.terms)} - {None}
    if decays:
        powers = " and ".join(sorted(f"1/r^{decay:g}" for decay in decays))
        return f"{lattice.describe().rstrip(',')}, all pairs coupled as {powers}"
    bonds, second = (_pairs(lattice, kind) for kind in (BONDS, SECOND))
    if coupled == bonds:
        return f"{lattice.describe()} with {len(bonds)} bonds"
    if coupled == bonds | second:
        return f"{lattice.describe()} with {len(bonds)} bonds and {len(second)} second neighbours"
    if not coupled:
        return f"{model.sites} sites that H does not couple"
    numbered = {(site, site + 1) for site in range(model.sites - 1)}
    if coupled in (numbered, numbered | {(0, model.sites - 1)}):
        form = "a chain" if coupled == numbered else "a ring"
        text = f"{form} of {model.sites} sites in the order of their numbers"
    else:
        ends = Counter(site for pair in coupled for site in pair)
        fewest, most = (pick(ends[site] for site in range(model.sites)) for pick in (min, max))
        each = f"{fewest} to {most}" if fewest < most else most
        text = f"a graph of {model.sites} sites with {len(coupled)} bonds, {each} at each site"
    return text if lattice.is_chain else f"{text}, and not the {len(bonds)} bonds of its lattice"


def coinciding_pairs(model: Model, terms: Iterable[Term]) -> dict[str, int]:
    """For each kind of pair that these terms are on, how many have several bonds; if any do."""
    lattice = model.lattice
    kinds = {term.on for term in model.acting(terms) if term.decay_on(lattice) is None}
    counts = {kind: lattice.coinciding(kind) for kind in sorted(filter(None, kinds))}
    return {kind: count for kind, count in counts.items() if count}


def terms_along_the_numbering(lattice: Lattice, terms: Iterable[Term]) -> Iterator[Term]:
    """The terms that couple each site to the next number, on a lattice that is no chain."""
    for term in () if lattice.is_chain else terms:
        count = len(term.offsets)
        if count > 1 and term.offsets == tuple(range(count)) and term.step == 1:
            yield term


def _pairs(lattice: Lattice, kind: str) -> set[tuple[int, int]]:
    return {(min(a, b), max(a, b)) for a, b, factor in lattice.pairs(kind) if factor}
