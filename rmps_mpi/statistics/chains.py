"""Have the chains forgotten their start? There are two tests for each measured quantity.

A chain that is still on its way *drifts*: its early rounds differ from its late ones. One that is
stuck does not, but it has *memory*: across chains, its mean is correlated with its first value.
"""

from ..arrays import Values
from ..problem.quantities import Role
from ..sampling.series import drifts
from .jackknife import mean_and_error
from .summary import Estimate

Tests = dict[str, Estimate]  # by the quantity; each mean is zero if the chains have mixed


def chain_test_columns(rows: Values, names: list[str], centre: float) -> Values:
    """The columns whose means `chain_tests` needs, for those of these quantities that have them."""
    columns = Role.DRIFT.columns(Role.DRIFT.read(Role.DRIFT.columns(drifts(rows)) | rows, names))
    starts = Role.START.read(rows, (name for name in names if name != "energy_variance"))
    for name, start in starts.items():
        origin = centre if name == "energy" else 0  # or the covariance would drown in round-off
        first, mean = start - origin, rows[name] - origin
        columns |= {name: mean, Role.START.column(name): first, _product(name): first * mean}
    return columns


def chain_tests(names: list[str], means: Values) -> tuple[Tests, Tests]:
    """The drifts, and the covariances with the start, from replicas of those columns' means."""
    covariances = {
        name: means[_product(name)] - start * means[name]
        for name, start in Role.START.read(means, names).items()
    }
    return as_estimates(Role.DRIFT.read(means, names)), as_estimates(covariances)


def as_estimates(replicas: Values) -> Tests:
    """The mean and the jackknife error of each quantity, from its replicas."""
    return {name: Estimate(*mean_and_error(values)) for name, values in replicas.items()}


def _product(name: str) -> str:
    return f"product.{name}"
