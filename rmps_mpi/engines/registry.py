"""The engines by their names, and which of them suits a Hamiltonian."""

from ..models.hamiltonian import Hamiltonian
from ..tensors.blocks.mps import BlockMPS
from ..tensors.blocks.tensor import BlockTensor, Bond
from ..tensors.kernel import kernel_name
from ..tensors.mps import MPS
from .dense.engine import DenseEngine
from .dense.projection import projected_state
from .engine import Engine
from .symmetric.engine import SymmetricEngine
from .symmetric.states import BlockStates
from .vector.engine import VectorEngine, Vectors

__all__ = [
    "ENGINES",
    "GENERAL_ENGINE",
    "STATE_TYPES",
    "SYMMETRIC_ENGINE",
    "engine_for",
    "kernel_name",
    "projected_state",
]

ENGINES: dict[str, type[Engine]] = {
    one.name: one for one in (VectorEngine, DenseEngine, SymmetricEngine)
}
GENERAL_ENGINE: type[Engine] = DenseEngine  # it serves any Hamiltonian at any bond dimension
SYMMETRIC_ENGINE: type[Engine] = SymmetricEngine
# The dataclasses that hold their states, under their tags in snapshots.
STATE_TYPES: dict[str, type] = {
    "MPS": MPS,
    "vectors": Vectors,
    "block states": BlockStates,
    "block MPS": BlockMPS,
    "block tensor": BlockTensor,
    "bond": Bond,
}


def engine_for(
    hamiltonian: Hamiltonian, chi: int | None = None, tensors: str | None = None
) -> type[Engine]:
    """The engine with the user's `tensors`, if any are given.

    Else it is state vectors where they are small, unless the user's `chi` asks for truncated MPS.
    """
    if tensors:
        return next(one for one in ENGINES.values() if one.tensors == tensors)
    truncates = chi is not None and chi < hamiltonian.space.full_bond
    return VectorEngine if VectorEngine.holds(hamiltonian) and not truncates else GENERAL_ENGINE
