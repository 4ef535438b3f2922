"""What the converters share: from a list of products to a custom model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ...errors import InputError
from ...models.operators import Product
from ...models.sites import IDENTITY, Site
from ...models.space import Space
from ..operator_names import MAX_OPERATORS
from ..terms import stored_number

_ROUND_OFF = 1e-13  # relative to the largest coefficient


def custom_model(sites: list[Site], products: Iterable[Product]) -> dict[str, Any]:
    """The section `model` for a sum of products on these sites.

    Products of the same operators become one term with many `places`. Raises InputError if there
    are none, or if one is too long.
    """
    totals: dict[tuple[str, ...], dict[tuple[int, ...], complex]] = {}
    for product in products:
        factors = [pair for pair in zip(product.operators, product.sites) if pair[0] != IDENTITY]
        names, where = zip(*factors or [(IDENTITY, 0)])
        if len(names) > MAX_OPERATORS:
            raise InputError(f"a term needs {len(names)} operators; the limit is {MAX_OPERATORS}")
        totals.setdefault(names, defaultdict(complex))[where] += product.coefficient
    largest = max((abs(value) for own in totals.values() for value in own.values()), default=0)
    terms = []
    for names, by_place in totals.items():
        kept = {at: value for at, value in by_place.items() if abs(value) > _ROUND_OFF * largest}
        values = [_plain(value, _ROUND_OFF * largest) for value in kept.values()]
        if kept:
            coefficient = values[0] if len(set(values)) == 1 else {"per_site": values}
            places = [[int(site) for site in at] for at in kept]
            terms.append(
                {"operators": " ".join(names), "coefficient": coefficient, "places": places}
            )
    if not terms:
        raise InputError("the model has no terms")
    return {"name": "custom", "sites": len(sites), **_keys_of(sites), "terms": terms}


def _plain(value: complex, round_off: float) -> float | str:
    """A number that YAML and JSON can hold."""
    real, imaginary = (
        float(part) * bool(abs(part) > round_off) for part in (value.real, value.imag)
    )
    return stored_number(complex(real, imaginary) if imaginary else real)


def _keys_of(sites: list[Site]) -> dict[str, Any]:
    """`site` and its parameters; or the shortest `pattern`, if they differ."""
    patterns = (tuple(sites[:length]) for length in range(1, len(sites) + 1))
    pattern = next(one for one in patterns if list(Space(one, len(sites))) == sites)
    keys = [{"site": site.kind, **site.parameters} for site in pattern]
    return {"pattern": keys} if len(keys) > 1 else keys[0]
