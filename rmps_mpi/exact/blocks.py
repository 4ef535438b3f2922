"""The blocks of a small H: the sets of basis states that it connects, split by its symmetries."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from ..models.hamiltonian import Hamiltonian
from ..models.operators import Operator
from ..tensors import Array

MOST_STATES = 2**16
LARGEST_BLOCK = 13_000  # the middle sector of 16 spins 1/2 with no symmetry
_SMALL = 128  # smaller sets of states are not worth splitting, and are put together


@dataclass(frozen=True)
class Component:
    """Basis states that H connects to no others."""

    states: Array
    blocks: list[scipy.sparse.csc_matrix]  # orthonormal columns over them, for each symmetry class


def has_few_states(sites: int, dimension: int) -> bool:
    return sites * math.log(dimension) < math.log(MOST_STATES + 0.5)


def connected_labels(operator: Operator) -> Array:
    """Equal for basis states that it connects."""
    links = abs(operator.sparse) > 1e-14 * operator.unit
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1])


def components_of(
    hamiltonian: Hamiltonian, most_work: float, with_flip: bool = True
) -> list[Component] | None:
    """None if the blocks are too large. The work is the sum of the cubes of their sizes."""
    if not has_few_states(hamiltonian.sites, hamiltonian.dimension):
        return None
    labels = connected_labels(hamiltonian.operator)
    states = hamiltonian.sector.members if hamiltonian.sector else np.arange(len(labels))
    states = states[np.argsort(labels[states], kind="stable")]
    sets = np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)
    small = [own for own in sets if len(own) < _SMALL]
    bins = np.cumsum([len(own) for own in small]) // _SMALL
    components = [
        _split(np.concatenate([own for _, own in group]), [])
        for _, group in itertools.groupby(zip(bins, small), key=lambda entry: entry[0])
    ]
    if large := [own for own in sets if len(own) >= _SMALL]:
        symmetries = _symmetries(hamiltonian, with_flip)
        components += [_split(own, symmetries) for own in large]
    sizes = [block.shape[1] for component in components for block in component.blocks]
    affordable = max(sizes) <= LARGEST_BLOCK and sum(size**3 for size in sizes) <= most_work
    return components if affordable else None


def _symmetries(hamiltonian: Hamiltonian, with_flip: bool) -> list[Array]:
    """Permutations of the basis that commute with H and with each other."""
    sites, dimension, operator = hamiltonian.sites, hamiltonian.dimension, hamiltonian.operator
    basis = np.arange(dimension**sites)
    places, divisors = np.arange(sites), [n for n in range(1, sites) if sites % n == 0]

    def moved(order: Array) -> Array:
        return basis.reshape((dimension,) * sites).transpose(order.ravel()).ravel()

    kinds: list[Iterator[Array]] = [
        (moved(np.roll(places, cell)) for cell in divisors),
        (moved(np.roll(places.reshape(-1, legs), 1, axis=1)) for legs in divisors[1:]),
        iter([moved(places[::-1])]),
        iter([basis[::-1]] * with_flip),  # turns every spin over
    ]
    found: list[Array] = []
    for candidates in kinds:
        for order in candidates:
            if all(np.array_equal(order[other], other[order]) for other in found) and (
                abs(operator.sparse[order][:, order] - operator.sparse).max()
                < 1e-13 * operator.unit
            ):
                found.append(order)
                break
    return found


def _split(states: Array, symmetries: list[Array]) -> Component:
    """One block for each character of the group of those symmetries that keep these states."""
    everywhere = np.arange(len(states))
    images = everywhere[None]  # (element of the group, state)
    periods: list[int] = []
    for symmetry in symmetries:
        if np.array_equal(np.sort(symmetry[states]), states):
            step, powers = np.searchsorted(states, symmetry[states]), [images]
            while not np.array_equal((power := step[powers[-1]])[0], everywhere):
                powers.append(power)
            images, periods = np.concatenate(powers), [len(powers), *periods]
    orbits = images[:, images.min(axis=0) == everywhere]
    elements = np.array(list(np.ndindex(*periods))).reshape(len(images), len(periods))
    columns, blocks = np.indices(orbits.shape)[1].ravel(), []
    for character in elements:
        phases = np.real_if_close(np.exp(2j * np.pi * (elements / periods) @ character))
        entries = np.repeat(phases, orbits.shape[1]), (orbits.ravel(), columns)
        block = scipy.sparse.csc_matrix(entries, (len(states), orbits.shape[1]))
        norms = np.sqrt(np.ravel(abs(block).power(2).sum(axis=0)))
        if (kept := np.flatnonzero(norms > 0.5)).size:
            blocks.append(block[:, kept] @ scipy.sparse.diags(1 / norms[kept]))
    return Component(states, blocks)
