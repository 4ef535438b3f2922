"""Block-sparse tensors against dense arrays, with both kernels, on odd sectors."""

import numpy as np
import pytest
import scipy.linalg
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

from rmps_mpi.tensors.blocks import algebra
from rmps_mpi.tensors.blocks.tensor import NEUTRAL, BlockTensor, Bond, MpoTensor, size_of
from rmps_mpi.tensors.kernel import block_compiled, block_reference, compiled
from rmps_mpi.tensors.kernel.threads import crew_for, with_crew

needs_c = pytest.mark.skipif(not compiled.instructions(), reason="installed without a compiler")
both = pytest.mark.parametrize(
    "kernel",
    [block_reference, pytest.param(block_compiled, marks=needs_c)],
    ids=["numpy", "compiled"],
)
dtypes = st.sampled_from(["float32", "float64", "complex64", "complex128"])
sizes = st.sampled_from([0, 1, 1, 2, 5, 17, 40])
seeds = st.integers(0, 999)
middles = st.lists(st.integers(-1, 1), min_size=1, max_size=4).map(np.array)


@st.composite
def bonds(draw):
    """Sectors may be missing, empty or of size 1."""
    sectors = sorted(draw(st.dictionaries(st.integers(-2, 2), sizes, min_size=2)).items())
    return Bond(*np.array(sectors).T.copy())


def numbers(rng, count, dtype):
    values = rng.normal(size=(count, 2)) @ [1, 1j]
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def random_tensor(rng, left, middle, right, dtype):
    return BlockTensor(left, middle, right, numbers(rng, size_of(left, middle, right), dtype))


def random_mpo(rng, channels, levels, next_channels, dtype):
    """Its entries, and the same as a dense tensor: axes (out, next channel, channel, in)."""
    added = levels[:, None, None, None] - levels + channels[:, None] - next_channels[:, None, None]
    whole = numbers(rng, added.size, dtype).reshape(added.shape)
    whole *= (added == 0) & (rng.random(added.shape) < 0.7)
    return MpoTensor.of(channels, next_channels, np.argwhere(whole), whole[whole != 0]), whole


def assert_close(found, expected, dtype, roundings=300):
    assert found.data.dtype == dtype
    tolerance = roundings * np.finfo(dtype).eps * np.abs(expected).max(initial=1e-30)
    np.testing.assert_allclose(found.dense(), expected, rtol=0, atol=tolerance)


@given(bonds(), middles, bonds(), seeds)
def test_the_dense_tensor_has_every_entry_once_and_only_where_charges_add_up(
    left, middle, right, seed
):
    tensor = random_tensor(np.random.default_rng(seed), left, middle, right, "float64")
    before, after = (np.repeat(bond.charges, bond.sizes) for bond in (left, right))
    is_allowed = before[:, None, None] + middle[:, None] == after
    assert np.array_equal(tensor.dense() != 0, is_allowed)
    assert sorted(tensor.dense()[is_allowed]) == sorted(tensor.data)


@both
@given(
    st.tuples(bonds(), bonds(), bonds(), bonds()),
    st.tuples(middles, middles, middles),
    dtypes,
    seeds,
)
def test_contractions(kernel, four_bonds, three_middles, dtype, seed):
    (left, right, bra_left, bra_right), (levels, channels, following) = four_bonds, three_middles
    rng = np.random.default_rng(seed)
    ket = random_tensor(rng, left, levels, right, dtype)
    bra = random_tensor(rng, bra_left, levels, bra_right, dtype)
    behind = random_tensor(rng, left, channels, bra_left, dtype)
    ahead = random_tensor(rng, right, following, bra_right, dtype)
    entries, mpo = random_mpo(rng, channels, levels, following, dtype)
    absorbed = np.einsum(
        "kcb,ksr,odcs->bodr", behind.dense(), ket.dense(), mpo, optimize=("greedy", 2**28)
    )
    acted = np.einsum("bodr,rde->boe", absorbed, ahead.dense(), optimize=("greedy", 2**28))
    assert_close(kernel.on_site(behind, entries, ahead, ket), acted, dtype)
    closed = np.einsum("bodr,boe->rde", absorbed, bra.dense().conj(), optimize=("greedy", 2**28))
    assert_close(kernel.extend(behind, entries, ket, bra), closed, dtype)


@both
@given(bonds(), dtypes, st.sampled_from([0.3, -2.0, 0.7j]), seeds)
def test_the_exponential_of_a_matrix_on_each_side(kernel, bond, dtype, tau, seed):
    """K = A ⊗ 1 + 1 ⊗ B, whose exponential is a product."""
    rng, neutral, channels = np.random.default_rng(seed), np.zeros(1, int), np.zeros(2, int)
    bond = Bond(bond.charges, bond.sizes.clip(1, 17))
    dtype = np.result_type(dtype, type(tau)(1)).name
    behind, ahead = (random_tensor(rng, bond, channels, bond, dtype) for _ in range(2))
    for unit, environment in enumerate((behind, ahead)):
        for _, channel, _, block in environment.blocks():
            block[:] = np.eye(len(block)) if channel == unit else (block + block.conj().T) / 6
    entries = MpoTensor.of(channels, channels, np.array([[0, 0, 0, 0], [0, 1, 1, 0]]), np.ones(2))
    ket = random_tensor(rng, bond, neutral, bond, dtype)
    first, second = behind.dense()[:, 1].T, ahead.dense()[:, 0]
    factors = (scipy.linalg.expm(tau * one.astype(complex)) for one in (first, second))
    expected = next(factors) @ ket.dense()[:, 0] @ next(factors)
    found, growth = kernel.exponential(behind, entries, ahead, ket, tau)
    tolerance = 3e-5 if np.finfo(dtype).bits == 32 else 3e-7
    assert growth == pytest.approx(np.log(np.linalg.norm(expected)), abs=tolerance)
    assert np.linalg.norm(found.dense()[:, 0] - expected / np.linalg.norm(expected)) < tolerance


@both
@given(st.tuples(bonds(), bonds(), bonds(), bonds()), middles, dtypes, seeds)
def test_copying_blocks(kernel, four_bonds, middle, dtype, seed):
    left, right, new_left, new_right = four_bonds
    tensor = random_tensor(np.random.default_rng(seed), left, middle, right, dtype)
    turned = kernel.copied(tensor, right, left, True)
    assert np.array_equal(turned.dense(), tensor.dense().transpose(2, 1, 0))

    def embedding(old, new):
        """It matches the states that have the same charge and the same place in their sector."""
        labels = [
            [(q, n) for q, size in zip(b.charges, b.sizes) for n in range(size)] for b in (old, new)
        ]
        return np.reshape(
            [a == b for a in labels[0] for b in labels[1]], (old.dimension, new.dimension)
        )

    other = kernel.copied(tensor, new_left, new_right, False)
    sides = embedding(left, new_left), embedding(right, new_right)
    assert np.array_equal(
        other.dense(),
        np.einsum("asb,ac,bd->csd", tensor.dense(), *sides, optimize=("greedy", 2**28)),
    )


@both
@given(st.tuples(bonds(), bonds(), bonds()), middles, dtypes, seeds)
def test_joining_scaling_and_multiplying_columns(kernel, three_bonds, middle, dtype, seed):
    (left, right, other), rng = three_bonds, np.random.default_rng(seed)
    tensor, second = (random_tensor(rng, left, middle, bond, dtype) for bond in (right, other))
    charges = np.union1d(right.charges, other.charges)
    joined = kernel.side_by_side(
        tensor, second, Bond(charges, right.sizes_of(charges) + other.sizes_of(charges))
    )
    of_columns = np.concatenate([np.repeat(one.charges, one.sizes) for one in (right, other)])
    columns = np.concatenate([tensor.dense(), second.dense()], axis=2)
    assert np.array_equal(joined.dense(), columns[..., np.argsort(of_columns, kind="stable")])
    factors = rng.normal(size=right.dimension)
    assert_close(kernel.scaled(tensor, factors), tensor.dense() * factors, dtype)
    matrix = random_tensor(rng, right, NEUTRAL, other, dtype)
    assert_close(kernel.times(tensor, matrix), tensor.dense() @ matrix.dense()[:, 0], dtype)


@both
@given(bonds(), middles, bonds(), dtypes, st.booleans(), seeds)
def test_factorizations(kernel, left, middle, right, dtype, by_svd, seed):
    tensor = random_tensor(np.random.default_rng(seed), left, middle, right, dtype)
    tensor.data[:: 1 + seed % 3] = 0  # also of too low a rank
    isometry, rest, norms = kernel.factorized(tensor, by_svd)
    assert_close(kernel.times(isometry, rest), tensor.dense(), dtype)
    tolerance = 300 * np.finfo(dtype).eps
    for matrix, columns, rows, own in zip(
        *(one.matrices().values() for one in (tensor, isometry, rest)), norms, strict=True
    ):
        rank = min(matrix.shape)
        np.testing.assert_allclose(columns.conj().T @ columns, np.eye(rank), atol=tolerance)
        expected = np.linalg.norm(np.triu(rows), axis=1)
        if by_svd and rank:
            expected = np.linalg.svd(matrix, compute_uv=False)
        np.testing.assert_allclose(own, np.pad(expected, (0, len(own) - rank)), atol=10 * tolerance)


@needs_c
def test_the_svd_goes_to_the_reference_where_the_c_cannot_do_it(monkeypatch):
    bond = Bond(np.arange(2), np.array([3, 4]))
    tensor = random_tensor(np.random.default_rng(0), bond, NEUTRAL, bond, "float64")
    assert block_compiled._svd_routine(tensor.data.dtype)
    with pytest.raises(ValueError, match="NaN"):
        block_compiled.factorized(tensor.with_data(tensor.data * np.nan), True)
    monkeypatch.setattr(block_compiled, "_svd_routine", lambda _: None)
    values = np.linalg.svd(tensor.matrices()[1], compute_uv=False)
    assert block_compiled.factorized(tensor, True)[2][1] == pytest.approx(values)


@given(bonds(), middles, bonds(), st.integers(1, 30), seeds)
def test_truncation_keeps_the_largest_values_of_all_sectors(left, middle, right, chi, seed):
    left, right = (Bond(bond.charges, bond.sizes.clip(1)) for bond in (left, right))
    right = right if size_of(left, middle, right) else left.fused(middle)
    tensor = random_tensor(np.random.default_rng(seed), left, middle, right, "complex128")
    tensor = tensor.with_data(tensor.data / np.linalg.norm(tensor.data))
    u, s, v = np.linalg.svd(tensor.dense().reshape(-1, right.dimension), full_matrices=False)
    count = min(chi, np.sum(s > 1e-9))
    best = (u[:, :count] * s[:count]) @ v[:count] / np.linalg.norm(s[:count])
    isometry, carry, values = algebra.truncated(tensor, chi, 1e-9)
    found = isometry.dense().reshape(-1, count) @ carry.dense()[:, 0]
    np.testing.assert_allclose(found, best, atol=1e-9)
    np.testing.assert_allclose(np.sort(values)[::-1], s[:count] / np.linalg.norm(s[:count]))


@needs_c
def test_threads_change_no_bit():
    rng, bond = np.random.default_rng(0), Bond(np.arange(3), np.array([60, 140, 71]))
    levels, channels = np.array([0, 1]), np.array([0, 1, -1])
    ket = random_tensor(rng, bond, levels, bond, "float32")
    behind, ahead = (random_tensor(rng, bond, channels, bond, "float32") for _ in range(2))
    entries, mpo = random_mpo(rng, channels, levels, channels, "float32")
    found = []
    for threads in (1, 3):
        with threadpoolctl.threadpool_limits(threads, "blas"), with_crew():
            assert bool(crew_for(ket.data.size)) == (threads > 1)
            acted = block_compiled.on_site(behind, entries, ahead, ket)
            isometry, rest, _ = block_compiled.factorized(behind, True)
            others = block_compiled.extend(behind, entries, ket, ket), isometry, rest
            others += (block_compiled.times(isometry, rest),)
            found.append(np.concatenate([one.data for one in (acted, *others)]))
    assert np.array_equal(*found)
    operands = behind.dense(), ket.dense(), mpo, ahead.dense()
    assert_close(
        acted, np.einsum("kcb,ksr,odcs,rde->boe", *operands, optimize=("greedy", 2**28)), "float32"
    )


@needs_c
def test_the_c_refuses_arrays_that_do_not_fit():
    rng, bond, middle = (
        np.random.default_rng(0),
        Bond(np.arange(2), np.array([3, 4])),
        np.zeros(1, int),
    )
    tensor = random_tensor(rng, bond, middle, bond, "float64")
    entries = MpoTensor.of(middle, middle, np.zeros((1, 4), int), np.ones(1))
    beyond = MpoTensor.of(middle, middle, np.array([[0, 0, 1, 0]]), np.ones(1))
    for own, ket in ((entries, tensor.with_data(tensor.data[:-1])), (beyond, tensor)):
        with pytest.raises(ValueError, match="don't fit"):
            block_compiled.on_site(tensor, own, tensor, ket)
