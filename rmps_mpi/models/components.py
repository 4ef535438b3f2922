"""The one-site quantities that are measured everywhere and in pairs, and the names of results."""

from collections.abc import Collection
from typing import NamedTuple


class Component(NamedTuple):
    operator: str
    symbol: str  # in plots
    profile: str
    correlation: str
    mean: str = ""
    # Of one whose total a model may conserve:
    charge: str = ""  # the key of the ensemble that fixes it
    unit: float = 1.0  # that charge is so many times the total
    waves: str = ""
    variance: str = ""
    response: str = ""


X = Component("x", r"\sigma^x", "sx_profile", "xx", "mx")
Y = Component("y", r"\sigma^y", "sy_profile", "yy")
Z = Component("z", r"\sigma^z", "sz_profile", "phi", "mz")._replace(
    charge="total_sz",
    unit=0.5,
    waves="structure_factor",
    variance="sz_variance",
    response="susceptibility",
)
N = Component("n", "n", "density_profile", "nn", "density")._replace(
    charge="particles",
    waves="density_structure_factor",
    variance="particle_variance",
    response="compressibility",
)
COMPONENTS = (N, Z, X, Y)
CHARGES = {one.charge: one for one in (Z, N)}
ONE_BODY = ("one_body_real", "one_body_imag")
DOUBLE, FULL = "double_occupancy", "full_occupancy"
# Release 1 left these names to users, so they are taken only where there are particles.
OF_PARTICLES: tuple[str, ...] = (
    N.mean,
    N.correlation,
    f"{N.correlation}_pairs",
    N.waves,
    N.variance,
    N.response,
)
OF_PARTICLES += (*ONE_BODY, "momentum_distribution", DOUBLE, FULL)


def is_matrix(name: str) -> bool:
    """Has it an entry for every pair of sites?"""
    return name in ONE_BODY or any(name == f"{one.correlation}_pairs" for one in COMPONENTS)


def is_correlation(name: str) -> bool:
    return any(name.removesuffix("_connected") == one.correlation for one in COMPONENTS)


def components_in(results: Collection[str]) -> list[Component]:
    """Those that were measured, with the site's main one first. No user's name is a profile's."""
    return [one for one in COMPONENTS if one.profile in results]
