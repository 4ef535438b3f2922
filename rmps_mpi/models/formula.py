"""A model's H as users would write it, in spin operators S = σ/2: a check on signs and factors."""

from collections import defaultdict

from .lattice import BONDS, RUNGS
from .model import Model
from .terms import CHIRALITY, SCALAR, Term, Varying, sites_needed

_SPINS = {"x": "Sx", "y": "Sy", "z": "Sz", "+": "S+", "-": "S-"}
_COMPOUNDS = {SCALAR: "S_{}.S_{}", CHIRALITY: "S_{}.(S_{} x S_{})"}
_PAIRS = {"bonds": "<ij>", "second": "<<ij>>"}
_EXCHANGE = [f"S{axis}_i S{axis}_j" for axis in "xyz"]


def formula(model: Model) -> str:
    """H as one line of text, such as "H = sum_<ij> S_i.S_j - 0.8 sum_i Sz_i".

    Terms with the same factor and the same range share one sum, and those that are 0 are left out.
    A coupling that varies appears under its name. Coefficients that vary appear as a, a2, a3, ...
    """
    symbols: dict[object, str] = {}
    groups: dict[tuple[complex, str, str], list[str]] = defaultdict(list)
    for term in model.terms:
        number = _constant_factor(model, term)
        if number:
            varying = _varying_factors(model, term, symbols)
            groups[number, _range(model, term), varying].append(_product(term))
    sums = [_sum(*factors, products) for factors, products in groups.items()]
    text = "H = " + (" ".join(sums).removeprefix("+ ") or "0")
    if any(factor != 1 for *_, factor in model.lattice.graph):
        return f"{text}, with each bond times its factor"
    if model.lattice.rung != 1:
        label = next(label for label in RUNGS if label in model.lattice.kinds or label == RUNGS[-1])
        return f"{text}, with the {label} times {model.lattice.rung:g}"
    return text


def magnetism(model: Model) -> str:
    """What the exchange between neighbours favours, such as "an antiferromagnet".

    It goes by the sign of the uniform terms SᵃᵢSᵃⱼ for each axis a, and is empty if there are none.
    """
    exchange = dict.fromkeys("xyz", 0.0)
    for term in model.terms:
        on_neighbours = term.on == BONDS or term.offsets == (0, 1)
        for axis in exchange if on_neighbours and not _varying_factors(model, term, {}) else ():
            if term.operators in ((axis, axis), (SCALAR,)):
                exchange[axis] += _constant_factor(model, term).real
    kinds: dict[str, list[str]] = defaultdict(list)
    for axis, strength in exchange.items():
        if strength:
            kinds["an antiferromagnet" if strength > 0 else "a ferromagnet"].append(axis)
    if len(kinds) > 1:
        text = ", ".join(f"{kind} along {' and '.join(axes)}" for kind, axes in kinds.items())
    else:
        text = next(iter(kinds), "")
    factors = [model.lattice.rung, *(factor for *_, factor in model.lattice.graph)]
    if text and min(factors) < 0:
        text += ", but the opposite where that factor is negative"
    return text


def _sum(number: complex, where: str, varying: str, products: list[str]) -> str:
    """One sum of the formula, with its sign in front."""
    if set(_EXCHANGE) <= set(products):
        products = ["S_i.S_j", *(one for one in products if one not in _EXCHANGE)]
    if number.imag:
        sign, factor = "+", f"({number:.6g})"
    else:
        sign = "-" if number.real < 0 else "+"
        factor = "" if abs(number) == 1 else f"{abs(number):.6g}"
    inner = " + ".join(products)
    inner = f"({inner})" if " + " in inner else inner
    return " ".join(part for part in (sign, factor, where, varying, inner) if part)


def _constant_factor(model: Model, term: Term) -> complex:
    """The product of a term's strengths that don't vary, and of a 2 for each σ = 2S."""
    number: complex = 2 ** sum(name in ("x", "y", "z") for name in term.operators)
    for strength in (term.coefficient, model.coupling_of(term)):
        if not isinstance(strength, Varying):
            number *= strength
    return complex(number)


def _varying_factors(model: Model, term: Term, symbols: dict[object, str]) -> str:
    """The strengths of a term that vary from place to place, such as "a_i h_i"."""
    index = "ij" if term.on else "i"
    factors = []
    if isinstance(term.coefficient, Varying):
        factors.append(_symbol(term.coefficient, index, symbols))
    if isinstance(model.coupling_of(term), Varying):
        factors.append(f"{term.coupling}_{index}")
    return " ".join(factors)


def _symbol(coefficient: Varying, index: str, symbols: dict[object, str]) -> str:
    """The name of a varying coefficient. `symbols` has those given so far, and gains a new one."""
    # Each term draws values of its own, so only given values can be those of another term.
    key: object = object()
    if coefficient.kind == "per_site":
        key = coefficient.numbers
        conjugate = tuple(number.conjugate() for number in coefficient.numbers)
        if key not in symbols and conjugate in symbols:
            return f"conj({symbols[conjugate]}_{index})"
    if key not in symbols:
        symbols[key] = f"a{len(symbols) + 1}" if symbols else "a"
    return f"{symbols[key]}_{index}"


def _range(model: Model, term: Term) -> str:
    """What a term is summed over, such as "sum_<ij>". Empty for one at given sites."""
    decay = term.decay_on(model.lattice)
    if decay is not None:
        return f"sum_i<j r^-{decay:g}"
    if term.on:
        return f"sum_{_PAIRS.get(term.on, term.on)}"
    if term.places:
        return "sum_places" if len(term.places) > 1 else ""
    if term.at:
        return "sum_cells"
    if (term.start, term.step) != (0, 1):
        return f"sum_i={term.start},{term.start + term.step},.."
    return "sum_i"


def _product(term: Term) -> str:
    """A term's operators with their sites, such as "Sz_i Sz_{i+2}"."""
    if term.offsets:
        places = [f"{{i{offset:+d}}}" if offset else "i" for offset in term.offsets]
    elif len(term.places) == 1:
        places = [str(site) for site in term.places[0]]
    else:
        places = [chr(ord("i") + number) for number in range(sites_needed(term.operators))]
    text = " ".join(_COMPOUNDS.get(word, _SPINS.get(word, word) + "_{}") for word in term.operators)
    return text.format(*places) + (" + h.c." if term.plus_hc else "")
