"""Have the chains forgotten their start? Two tests for every measured quantity.

A chain that is still on its way drifts. One that is stuck does not, but it ends near its start.
"""

from ..models.observables import Values
from ..sampling.measurement import DRIFT, START, drifting
from .jackknife import mean_and_error
from .summary import Estimate

_PRODUCT = "product."
_ENERGY = "x"  # what the linear means call it, less the centre


def with_chain_tests(rows: Values, centre: float) -> Values:
    """Add the products whose means give each covariance with the start."""
    starts = {name.removeprefix(START): rows[name] for name in rows if name.startswith(START)}
    starts.pop("energy_variance", None)
    if starts:
        starts[_ENERGY] = starts.pop("energy") - centre
    others = {name: column for name, column in rows.items() if not name.startswith(START)}
    for name, start in starts.items():
        others |= {START + name: start, _PRODUCT + name: start * rows[name]}
    return others


def take_chain_tests(means: Values) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """Remove their replicas from the means. Returns the drifts, and the covariances."""
    drifts = dict(zip(drifting(means), means.pop("drift").T)) if "drift" in means else {}
    drifts |= take(means, DRIFT)
    products = take(means, _PRODUCT)
    memories = {
        "energy" if name == _ENERGY else name: products[name] - start * means[name]
        for name, start in take(means, START).items()
    }
    return as_estimates(drifts), as_estimates(memories)


def take(means: Values, prefix: str) -> Values:
    """Remove those whose names begin so, and return them under the rest of their names."""
    return {n.removeprefix(prefix): means.pop(n) for n in [*means] if n.startswith(prefix)}


def as_estimates(replicas: Values) -> dict[str, Estimate]:
    return {name: Estimate(*mean_and_error(values)) for name, values in replicas.items()}
