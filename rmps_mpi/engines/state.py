"""One sampled pure state, as users get it."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Values


@dataclass(frozen=True)
class State:
    """A normalized, right-canonical MPS and its weight in the ensemble.

    Each tensor has the axes (left, physical, right). Physical index 0 is the largest σᶻ of
    a spin. For particles it counts them; spinful sites are empty, up, down and both.
    """

    tensors: list[Array]
    log_weight: float
    site: str = "spin"  # or spinless, spinful, boson

    @classmethod
    def from_padded(cls, padded: Array, bonds: Array, log_weight: float, site: str) -> State:
        """Read one row of a results file, whose tensors are filled up with zeros to one shape."""
        shapes = zip(padded, bonds, bonds[1:])
        return cls(
            [tensor[:left, :, :right].copy() for tensor, left, right in shapes], log_weight, site
        )

    def to_quimb(self) -> Any:
        """Return the state as a `quimb.tensor.MatrixProductState`."""
        import quimb.tensor

        arrays = self._in_double_precision()
        arrays[0], arrays[-1] = arrays[0][0], arrays[-1][..., 0]
        return quimb.tensor.MatrixProductState(arrays, shape="lpr")

    def to_tenpy(self) -> Any:
        """Return the state as a `tenpy.MPS` on sites of its kind, with no conserved charge."""
        import tenpy.networks.site
        from tenpy.networks.mps import MPS

        from ..models.sites import KINDS

        arrays = self._in_double_precision()
        name, arguments, order = KINDS[self.site](arrays[0].shape[1]).in_tenpy()
        site = getattr(tenpy.networks.site, name)(**arguments)
        physical_first = [array[:, order].transpose(1, 0, 2) for array in arrays]
        newer = "unit_cell_width" in inspect.signature(MPS.from_Bflat).parameters  # TeNPy 1.1
        width = {"unit_cell_width": len(arrays)} if newer else {}
        return MPS.from_Bflat([site] * len(arrays), physical_first, **width)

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
