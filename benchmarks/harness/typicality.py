"""Hubbard clusters at a fixed number of particles, and Heisenberg ones, from random state vectors.

This is the finite-temperature Lanczos method (Jaklič and Prelovšek, Phys. Rev. B 49, 5065). It
shares no code with the package.
"""

import itertools

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import brentq

_STEPS = 60


def spectral_samples(sites, bonds, repulsion, particles, count):
    """Ritz values and their weights in the trace, each with the axes (sample, value).

    A sample has one random vector in every sector of Sᶻ. A state of the Hubbard cluster is a
    matrix, from the up fermions' occupations to the down ones'.
    """
    rng, sectors = np.random.default_rng(0), []
    for up in range(-(-particles // 2), min(particles, sites) + 1):
        (first, filled), (second, other) = (_hopping(sites, bonds, n) for n in (up, particles - up))
        on_sites = (repulsion * filled @ other.T).astype(np.float32)

        def times(state, first=first, second=second, on_sites=on_sites):
            return first @ state + (second @ state.T).T + on_sites * state

        copies = 1 if 2 * up == particles else 2
        sectors.append(_of_sector(times, on_sites.shape, copies, count, rng))
    return tuple(np.concatenate(sectors, axis=2))


def spin_samples(sites, bonds, largest_sz, count):
    """The same for Σ S·S on an even number of spins 1/2, in the sectors up to this total |Sᶻ|."""
    rng, sectors = np.random.default_rng(0), []
    every = np.arange(2**sites, dtype=np.int32)
    ups = sum((every >> site) & 1 for site in range(sites))
    for total_sz in range(largest_sz + 1):
        matrix = _exchange(every[ups == sites // 2 + total_sz], bonds)
        sectors.append(_of_sector(matrix.dot, matrix.shape[0], 2 if total_sz else 1, count, rng))
    return tuple(np.concatenate(sectors, axis=2))


def energy_at(samples, beta):
    """The canonical energy, and its error."""
    return jackknife(lambda *spectrum: moments(spectrum, beta)[0], samples)


def beta_of(samples, energy, width):
    """The β that puts the mean of a window of this width on this energy, and its error."""
    return jackknife(lambda *spectrum: window_beta(spectrum, energy, width), samples)


def window_beta(spectrum, energy, width):
    return brentq(lambda beta: moments(spectrum, beta, energy, width)[0] - energy, 0, 20)


def moments(spectrum, beta, centre=0, width=np.inf):
    """The mean and the variance of the energy, from Ritz values and their weights."""
    values, weights = spectrum
    exponents = -beta * values - (values - centre) ** 2 / (2 * width**2)
    weights = weights * np.exp(exponents - exponents.max())
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights)


def jackknife(function, samples):
    """`function(values, weights)` of all the samples, and its error."""
    count = len(samples[0])
    others = [function(*(np.delete(one, n, axis=0) for one in samples)) for n in range(count)]
    return function(*samples), np.std(others) * (count - 1) ** 0.5


def _hopping(sites, bonds, number):
    """-Σ (c†c + h.c.) for so many fermions of one species, and their occupations."""
    states = [frozenset(one) for one in itertools.combinations(range(sites), number)]
    index = {state: row for row, state in enumerate(states)}
    matrix = scipy.sparse.lil_matrix((len(states), len(states)), dtype=np.float32)
    for state, (i, j) in itertools.product(states, bonds):
        if (i in state) != (j in state):
            passed = sum(min(i, j) < site < max(i, j) for site in state)
            matrix[index[state ^ {i, j}], index[state]] -= (-1) ** passed
    return matrix.tocsr(), np.array(
        [[site in state for site in range(sites)] for state in states], float
    )


def _exchange(states, bonds):
    """Σ S·S among these sorted states, whose bits are the spins."""
    own = np.arange(len(states), dtype=np.int32)
    diagonal, rows, columns = np.full(len(states), len(bonds) / 4), [], []
    for i, j in bonds:
        differ = ((states >> i) ^ (states >> j)) & 1 == 1
        diagonal[differ] -= 0.5
        rows.append(own[differ])
        columns.append(own[np.searchsorted(states, states[differ] ^ (1 << i | 1 << j))])
    entries = np.concatenate([diagonal, np.full(sum(map(len, rows)), 0.5)], dtype=np.float32)
    places = np.concatenate([own, *rows]), np.concatenate([own, *columns])
    return scipy.sparse.csr_array((entries, places))


def _of_sector(times, shape, copies, count, rng):
    """Ritz values and weights of `count` random vectors, in a sector that occurs `copies` times."""
    values, weights = zip(
        *(_ritz(times, rng.standard_normal(shape, np.float32)) for _ in range(count))
    )
    return np.array(values), copies * np.array(weights)


def _ritz(times, start):
    norm = np.linalg.norm(start)
    previous, vector, diagonal, beside = 0, start / norm, [], [0.0]
    for _ in range(_STEPS):
        image = times(vector) - np.float32(beside[-1]) * previous
        diagonal.append(np.vdot(vector, image))
        image -= diagonal[-1] * vector
        beside.append(np.linalg.norm(image))
        previous, vector = vector, image / beside[-1]
    values, vectors = scipy.linalg.eigh_tridiagonal(
        np.array(diagonal, float), np.array(beside[1:-1], float)
    )
    return values, float(norm) ** 2 * vectors[0] ** 2
