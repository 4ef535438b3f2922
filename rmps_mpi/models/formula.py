"""A model's H as users would write it, in spin operators S = σ/2: a check on signs and factors."""

from collections import defaultdict
from dataclasses import replace

from .model import Model, Term, Varying

_SPINS = {"x": "Sx", "y": "Sy", "z": "Sz", "+": "S+", "-": "S-"}
_PAIRS = {"bonds": "<ij>", "second": "<<ij>>"}

_Piece = tuple[complex, str, str]  # a number, the names of what varies, and the sum's range


def formula(model: Model) -> str:
    pieces: dict[_Piece, list[str]] = defaultdict(list)
    for term in map(_creator_first, model.terms):
        if (piece := _piece(model, term))[0]:
            pieces[piece].append(_product(term))
    text = ""
    for (number, varying, where), products in pieces.items():
        exchange = [f"S{axis}_i S{axis}_j" for axis in "xyz"]
        if set(exchange) <= set(products):
            products = ["S_i.S_j", *(one for one in products if one not in exchange)]
        sign, size = ("-", -number) if number.real < 0 and not number.imag else ("+", number)
        factor = f"({size:.6g})" if size.imag else "" if size == 1 else f"{size.real:.6g}"
        inner = products[0] if len(products) == 1 else f"({' + '.join(products)})"
        text += " ".join(filter(None, [f" {sign}", factor, where, varying, inner]))
    factors = f", with the rungs times {model.lattice.rung:g}" * (model.lattice.rung != 1)
    if any(factor != 1 for *_, factor in model.lattice.graph):
        factors = ", with each bond times its factor"
    return "H = " + (text.removeprefix(" +").strip() or "0") + factors


def magnetism(model: Model) -> str:
    """What the exchange between neighbours favours, if that is plain."""
    along: dict[str, float] = defaultdict(float)
    for term in model.terms:
        (number, varying, _), names = _piece(model, term), term.operators
        near = term.on == "bonds" or term.offsets == (0, 1)
        if near and len(names) == 2 and names[0] == names[1] in "xyz" and not varying:
            along[names[0]] += number.real
    kinds: dict[str, list[str]] = defaultdict(list)
    for axis in (axis for axis in "xyz" if along[axis]):
        kinds["an antiferromagnet" if along[axis] > 0 else "a ferromagnet"].append(axis)
    where = " along {}" * (len(kinds) > 1)
    text = ", ".join(kind + where.format(" and ".join(axes)) for kind, axes in kinds.items())
    turned = min([model.lattice.rung, *(factor for *_, factor in model.lattice.graph)]) < 0
    return text + ", but the opposite where that factor is negative" * bool(text and turned)


def _creator_first(term: Term) -> Term:
    """A hop back, as users write it. `_product` knows it by its offsets."""
    first, *rest = term.operators
    if (
        not term.on
        or rest != [first[0] + "dag" + first[1:]]
        or isinstance(term.coefficient, Varying)
    ):
        return term
    sign = -1 if first[0] == "c" else 1
    return replace(
        term, coefficient=sign * term.coefficient, operators=(*rest, first), offsets=(1, 0)
    )


def _piece(model: Model, term: Term) -> _Piece:
    number: complex = 2 ** sum(name in ("x", "y", "z") for name in term.operators)
    varying = []
    for name, strength in (
        ("a", term.coefficient),
        (term.coupling, dict(model.couplings).get(term.coupling or "", 1)),
    ):
        if isinstance(strength, Varying):
            varying.append(f"{name}_{'ij' if term.on else 'i'}")
        else:
            number *= strength
    decay = model.lattice.decay if term.on == "bonds" and term.decay is None else term.decay
    if decay is not None:
        where = f"sum_i<j r^-{decay:g}"
    elif term.on:
        where = f"sum_{_PAIRS.get(term.on, term.on)}"
    else:
        steps = f"={term.start},{term.start + term.step},.." * ((term.start, term.step) != (0, 1))
        where = "" if term.sites else f"sum_i{steps}"
    return complex(number), " ".join(varying), where


def _product(term: Term) -> str:
    shifted = [f"{{i{offset:+d}}}" if offset else "i" for offset in term.offsets]
    places = ("ji" if term.offsets == (1, 0) else "ij") if term.on else term.sites or shifted
    return " ".join(f"{_SPINS.get(n, n)}_{place}" for n, place in zip(term.operators, places))
