"""Spins 1/2 that start in the xy plane are cooled in real numbers, where H allows that."""

import numpy as np
import pytest
import scipy.linalg
from harness import dense
from harness.in_memory import point_of, sparse_matrix

from rmps_mpi.engines.dense.engine import DenseEngine
from rmps_mpi.engines.engine import Exponential
from rmps_mpi.engines.portable import product_states
from rmps_mpi.sampling.collapse import RandomBases

CHAIN = {"name": "xxz", "sites": 6, "Jxy": -1, "Jz": 0.4}
TWISTED = [{"operators": "x y", "coefficient": 0.3}, {"operators": "y", "coefficient": 0.2}]


@pytest.mark.parametrize(
    ("model", "is_real"),
    [
        (CHAIN | {"boundary": "periodic"}, True),
        (CHAIN | {"terms": TWISTED}, True),  # a complex H
        ({"name": "kitaev", "length": 2, "legs": 2}, True),
        ({"name": "spinless", "sites": 6, "V": 0}, True),
        (CHAIN | {"h": 0.1}, False),
        (CHAIN | {"terms": [{"operators": "x z", "coefficient": 0.3}]}, False),
        (CHAIN | {"sites": 4, "spin": 1}, False),
    ],
    ids=str,
)
def test_the_frame_shows_in_no_result(model, is_real):
    point = point_of(model, {"beta": 1})
    engine, matrix = DenseEngine(point.hamiltonian(0.0), 16, "complex128"), point.operator()
    matrix = sparse_matrix(matrix).toarray()
    hot = RandomBases(point.space, "complex128").hot(point.streams(range(2)))
    initial = product_states(point.space, hot, "complex128")
    states, vectors = engine.prepare(initial), dense.vectors_of(initial.in_order())
    for tau in (0.2, 0.2, 0.3j):
        states = engine.apply(Exponential(tau), states, [])[0]
        assert (states.dtype.kind == "f") == (is_real and not tau.imag)
        vectors = vectors @ scipy.linalg.expm(-tau * matrix).T
        norms = np.linalg.norm(vectors, axis=1)
        found = dense.vectors_of(engine.save(states).in_order())
        assert np.abs(np.sum(found.conj() * vectors, axis=1)) == pytest.approx(norms, rel=1e-7)
        assert np.exp(states.log_norm) == pytest.approx(norms, rel=1e-4)
        energies = np.sum(found.conj() * (found @ matrix.T), axis=1).real
        assert engine.moments(states)[0] == pytest.approx(energies, abs=1e-9)


def test_states_out_of_the_plane_stay_complex():
    point = point_of(CHAIN, {"beta": 1})
    vectors = np.broadcast_to([0.6, 0.8j], (1, 6, 2))
    engine = DenseEngine(point.hamiltonian(), 8, "complex64")
    assert engine.prepare(product_states(point.space, vectors, "complex64")).dtype.kind == "c"
