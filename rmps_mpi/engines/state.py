"""One sampled pure state, as users get it."""

from __future__ import annotations

import inspect
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Values


@dataclass(frozen=True)
class State:
    """A normalized, right-canonical MPS and its weight in the ensemble.

    Each tensor has the axes (left, physical, right). Physical index 0 is the largest σᶻ of
    a spin. For particles it counts them; spinful sites are empty, up, down and both, and those of
    the t-J model lack the last.

    Attributes:
        tensors: One array for each site.
        log_weight: The logarithm of the state's weight in averages, up to a constant that all
            states of a point share.
        site: The kind of site, such as "spin", "spinless", "spinful", "tj" or "boson".
    """

    tensors: list[Array]
    log_weight: float
    site: str = "spin"  # or spinless, spinful, tj, boson; if mixed, like "spinful 4,spin 2"

    @classmethod
    def from_padded(cls, padded: Array, bonds: Array, log_weight: float, site: str) -> State:
        """Read one row of a results file, whose tensors are filled up with zeros to one shape."""
        levels = [int(kind.split()[1]) for kind in site.split(",")] if "," in site else [None]
        shapes = zip(padded, bonds, itertools.cycle(levels), bonds[1:])
        tensors = [tensor[:left, :count, :right].copy() for tensor, left, count, right in shapes]
        return cls(tensors, log_weight, site)

    def to_quimb(self) -> Any:
        """Return the state as a `quimb.tensor.MatrixProductState`.

        quimb is told nothing of fermionic signs. A state of fermions arrives as the qubits of its
        Jordan-Wigner transformation, so a fermionic operator needs its string of parities.
        """
        import quimb.tensor

        arrays = self._in_double_precision()
        arrays[0], arrays[-1] = arrays[0][0], arrays[-1][..., 0]
        return quimb.tensor.MatrixProductState(arrays, shape="lpr")

    def to_tenpy(self) -> Any:
        """Return the state as a `tenpy.MPS` on sites of its kind, with no conserved charge."""
        from tenpy.networks.mps import MPS

        arrays = self._in_double_precision()
        sites, orders = self._tenpy_sites([array.shape[1] for array in arrays])
        physical_first = [one[:, order].transpose(1, 0, 2) for one, order in zip(arrays, orders)]
        newer = "unit_cell_width" in inspect.signature(MPS.from_Bflat).parameters  # TeNPy 1.1
        width = {"unit_cell_width": len(arrays)} if newer else {}
        return MPS.from_Bflat(sites, physical_first, **width)

    def _tenpy_sites(
        self, dimensions: list[int], kept: tuple[str, ...] = ()
    ) -> tuple[list[Any], list[slice]]:
        """TeNPy's site at each position, with these charges kept, and its order of our levels."""
        import tenpy.networks.site

        from ..models.space import Space

        space, made = Space.of_kind(self.site, dimensions), {}
        for site in dict.fromkeys(space):
            own = tuple(key for key in kept if key in site.charges)
            name, arguments, order = site.in_tenpy(own)
            made[site] = getattr(tenpy.networks.site, name)(**arguments), order
        if len(made) > 1:
            tenpy.networks.site.set_common_charges([site for site, _ in made.values()], "same")
        return [made[site][0] for site in space], [made[site][1] for site in space]

    def _in_double_precision(self) -> list[Array]:
        return [tensor.astype(np.result_type(tensor, float)) for tensor in self.tensors]


def states_in(rows: Values, kind: str) -> list[State]:
    """The states in some rows of a results file's table of states, on sites of this kind."""
    if rows and "tensors" not in rows:
        from .symmetric.stored import symmetric_states_in  # it loads SciPy

        return symmetric_states_in(rows, kind)
    columns = (rows.get(name, ()) for name in ("tensors", "bonds", "log_weight"))
    return [
        State.from_padded(padded, bonds, float(log_weight), kind)
        for padded, bonds, log_weight in zip(*columns)
    ]
