"""The section `measure`: observables, the user's sums and local operators, and momenta."""

from typing import Any

from ..models.observables import observable_keys
from .lattices import read_vectors
from .names import read_name
from .terms import read_terms
from .values import Value
from .vocabulary import OBSERVABLE_SYNONYMS

# The order in which messages list the observables. Any others follow these.
_LISTED = """
    xx yy connected structure_factor staggered mx sz_variance entanglement pairs susceptibility
    compressibility density_structure_factor particle_variance one_body momentum_distribution
"""
_PLACES = {key: place for place, key in enumerate(_LISTED.split())}
OBSERVABLES = tuple(sorted(observable_keys(), key=lambda key: _PLACES.get(key, len(_PLACES))))
# These come with every point, so asking for them does no harm.
_ALWAYS = """
    energy energy_variance beta entropy specific_heat heat_capacity mz magnetization sz_profile phi
    zz density density_profile nn double_occupancy
"""
MAX_SUMS = 1000  # each has three columns, and an HDF5 dimension scale labels about 4,000
MAX_LOCAL = 100
MAX_MOMENTA = 10_000


def read_observables(field: Value) -> list[str]:
    """Sorted, and without those that every point has anyway."""
    items = field.one_or_more()
    for item in items:
        ours = OBSERVABLE_SYNONYMS.get(str(item.value).lower())
        if ours:
            raise item.error(
                f"{item.shown} is not known; ours is {ours}, with Pauli matrices for spins"
            )
    optional = [item for item in items if not item.is_word(*_ALWAYS.split())]
    return sorted({item.choice(OBSERVABLES) for item in optional})


def read_sums(field: Value) -> dict[str, Any]:
    """The user's sums: a list of terms under each name."""
    return _named_terms(field, MAX_SUMS, "sums")


def read_local(field: Value) -> dict[str, Any]:
    """The user's local operators: a list of terms under each name."""
    return _named_terms(field, MAX_LOCAL, "local operators")


def read_correlate(field: Value) -> list[str]:
    """The names of the local operators whose pairs are measured, sorted."""
    return sorted({read_name(item) for item in field.one_or_more()})


def read_momenta(field: Value) -> list[list[float]]:
    """The momenta at which structure factors are wanted."""
    return read_vectors(field, MAX_MOMENTA) if field.items() else []


def check_correlate(measure: dict[str, Any], given: dict[str, Value]) -> None:
    """Raise InputError unless `correlate` names local operators."""
    local = measure.get("local", {})
    for name in measure.get("correlate", []):
        if name not in local:
            have = f"it has {', '.join(local)}" if local else "define it there"
            raise given["correlate"].error(f"{name} is not under measure.local; {have}")


def _named_terms(field: Value, most: int, plural: str) -> dict[str, Any]:
    if len(field.entries()) > most:
        raise field.error(f"at most {most} {plural} fit into a results file")
    return {
        read_name(Value(name, terms.name, terms.place)): read_terms(terms)
        for name, terms in sorted(field.entries(), key=lambda entry: entry[0])
    }
