"""What to add to a message about a term, where its operators suggest a common mistake."""

import math
from collections.abc import Sequence

from .sites import adjoint_of

ONE_PRODUCT = (
    "a term is one product, in which a lone + or - is the operator S+ or S-, so write each summand"
    " as a term of its own"
)


def hint_at_a_sum(operators: Sequence[str]) -> str:
    """A further sentence if a + or - stands where it may be meant to add products; else nothing."""
    inner = [n for n, name in enumerate(operators[1:-1], start=1) if name in ("+", "-")]
    if any(n > 1 or len(operators) == 3 for n in inner):
        return f". If a sum is meant: {ONE_PRODUCT}"
    return ""


def hint_at_the_conjugate(
    operators: Sequence[str], sites: Sequence[int], fermionic: Sequence[bool]
) -> str:
    """How to complete a product on these sites that lacks its Hermitian conjugate.

    `fermionic` says of each operator whether it anticommutes with those on other sites.
    """
    hint = hint_at_a_sum(operators)
    if hint:
        return hint
    conjugates = [*map(adjoint_of, operators)]
    swaps = math.comb(sum(fermionic), 2)  # that bring the conjugates back into the sites' order
    if swaps % 2 and len(set(sites)) == len(sites):
        return (
            f". Fermions anticommute, so its conjugate is minus `{' '.join(conjugates)}` on the"
            " same sites: mind that sign, or give one of the two plus_hc: true and drop the other"
        )
    return "; plus_hc: true adds it" if conjugates != [*operators] else ""
