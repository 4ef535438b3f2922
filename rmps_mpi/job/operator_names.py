"""How the operators of a term are spelt, and the names that they stand for."""

import re
from functools import lru_cache

from ..errors import InputError
from ..models.hints import ONE_PRODUCT, hint_at_a_sum
from ..models.sites import IDENTITY
from ..models.terms import CHIRALITY, SCALAR, sites_needed
from .values import Value

MAX_OPERATORS = 8
OF_SPINS = "xyz+-"
_COMPOUND = re.compile(r"(S[.·]\(?S[x×]S\)?|S[.·]S)")
# Who writes Sx Sx would write S+ too, so a lone sign between two such pairs is no operator.
_SPIN = r"(?:[Ss]igma|σ|S)[_^]?[-+xyzpmXYZ]"
_SUM_OF_SPINS = re.compile(rf"{_SPIN} *{_SPIN} +[-+] +{_SPIN} *{_SPIN}")


def read_operators(field: Value) -> tuple[tuple[str, ...], float]:
    """The names of a term's operators, and the factor that comes of writing S for σ/2."""
    pieces = [item.value for item in field.one_or_more()]
    text = " ".join(piece if isinstance(piece, str) else "?" for piece in pieces)
    try:
        return _parse_operators(text)
    except InputError as error:
        raise field.error(str(error)) from None


@lru_cache(maxsize=1024)  # thousands of terms have a few spellings between them
def _parse_operators(text: str) -> tuple[tuple[str, ...], float]:
    if _SUM_OF_SPINS.search(text):
        raise InputError(f"{text[:60]!r} is a sum; {ONE_PRODUCT}")
    names, factor = list[str](), 1.0
    for piece in _COMPOUND.split(text):
        if _COMPOUND.fullmatch(piece):
            names.append(SCALAR if len(piece) == len(SCALAR) else CHIRALITY)
            continue
        if re.search(r"(?<![A-Za-z])s([xyz]|\.s)", piece):
            raise InputError(
                "write Sz for the spin, or z for the Pauli matrix, which is twice that"
            )
        factor *= 0.5 ** len(re.findall(r"S[_^]?[xyzXYZ]", piece))
        piece = piece.replace("Sp", "+").replace("Sm", "-")
        piece = re.sub(r"(?:[Ss]igma|σ|S)[_^]?(?=[-+xyzXYZ])", "", piece)
        names += [name for word in re.split(r"[\s,]+", piece.lower()) for name in _names_in(word)]
    if (
        not 0 < len(names) <= MAX_OPERATORS
        or "?" in names
        or sites_needed((*names,)) > MAX_OPERATORS
    ):
        raise InputError(
            f"expected 1 to {MAX_OPERATORS} of x, y, z, + and -, as in `z z`; of Sx, Sy, Sz, S+,"
            " S- and S.S; or of c, cdag, b, bdag and n, with _up or _down for spinful sites"
            + _hint_at_a_formula(text, names)
        )
    return tuple(names), factor


def _hint_at_a_formula(text: str, names: list[str]) -> str:
    """Advice on operators that can't be read, if they look like a piece of a formula."""
    if re.search(r"\bh\.? ?c\b", text, re.IGNORECASE):
        return ". For the Hermitian conjugate, give the term plus_hc: true"
    if re.search(r"(?<![\w^])\d|[*/]", text):
        return ". A factor goes under coefficient, and the sites under offsets, sites or on"
    return hint_at_a_sum(names)


def _names_in(word: str) -> list[str]:
    """One operator of a particle, or one of a spin for each letter. "?" marks an unknown one."""
    if word == IDENTITY:
        return [word]
    particle = re.fullmatch(r"([cbn])_?(dag|dagger|†|\+|\^\+)?(?:_?(up|down|dn))?", word)
    if not particle:
        return [letter if letter in OF_SPINS else "?" for letter in word]
    name, dagger, species = particle.groups()
    if dagger and name == "n":
        return ["?"]
    if dagger:
        name += "dag"
    if species:
        name += "_up" if species == "up" else "_down"
    return [name]
