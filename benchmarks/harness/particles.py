"""Fermions and bosons as dense matrices, from lists of occupation numbers.

This shares no code with the package, and orders its modes another way: by species, then by site.
"""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse
from scipy.optimize import brentq
from scipy.special import softmax

from .dense import links, pairs


class Fock:
    def __init__(self, name, sites=None, length=None, legs=1, n_max=3, **keys):
        self.name, self.sites, self.legs = name, sites or length * legs, legs
        self.keys, self.periodic = keys, keys.get("boundary") == "periodic"
        self.species = 2 if name == "hubbard" else 1
        most = n_max if name == "bose_hubbard" else 1
        states = [*itertools.product(range(most + 1), repeat=self.species * self.sites)]
        index, self.lowering = {state: row for row, state in enumerate(states)}, []
        for mode in range(self.species * self.sites):
            matrix = scipy.sparse.lil_matrix((len(states), len(states)))
            for state in (state for state in states if state[mode]):
                sign = 1 if name == "bose_hubbard" else (-1) ** sum(state[:mode])
                fewer = (*state[:mode], state[mode] - 1, *state[mode + 1 :])
                matrix[index[fewer], index[state]] = sign * state[mode] ** 0.5
            self.lowering.append(matrix.tocsr())
        self.full = [np.array([state[i] == most for state in states]) for i in range(self.sites)]

    def a(self, site, species=0):
        return self.lowering[species * self.sites + site]

    def hop(self, i, j):
        return sum(self.a(i, s).T @ self.a(j, s) for s in range(self.species))

    def local(self, name, i):
        if name == "n":
            return self.hop(i, i)
        up, down = self.a(i, 0), self.a(i, 1)
        plus = up.T @ down
        named = {"+": plus, "-": plus.T, "x": plus + plus.T, "y": 1j * (plus.T - plus)}
        return (named | {"z": up.T @ up - down.T @ down})[name]

    def hamiltonian(self, phase=0.0, **changes):
        """A hop from the second site of a bond to the first gains exp(i phase)."""
        keys = {"t": 1, "U": 0, "V": 0, "mu": 0, "h": 0} | self.keys | changes
        geometry = {k: keys[k] for k in ("boundary", "lattice", "rung", "decay") if k in keys}
        total, n = 0, [self.local("n", i) for i in range(self.sites)]
        for i, j, factor in links(self.sites, self.legs, **geometry):
            hop = np.exp(1j * phase) * self.hop(i, j)
            total += factor * (keys["V"] * n[i] @ n[j] - keys["t"] * (hop + hop.conj().T))
        for i, mu in enumerate(np.broadcast_to(keys["mu"], self.sites)):
            total += keys["U"] / 2 * (n[i] @ n[i] - n[i]) - mu * n[i]
            total -= keys["h"] * self.local("z", i) if keys["h"] else 0
        return total.toarray()

    def total(self, name):
        return sum(self.local(name, i) for i in range(self.sites)).diagonal().round()

    def averages(self, matrix, beta=None, u=None, width=np.inf, particles=None, total_sz=None):
        inside = np.ones(len(matrix), bool) if particles is None else self.total("n") == particles
        inside &= True if total_sz is None else self.total("z") == 2 * total_sz
        levels, parts = np.linalg.eigh(matrix[inside][:, inside])
        x = levels - (0 if u is None else u * self.sites)

        def weights(beta):
            return softmax(-beta * x - x**2 / 2 / width**2)

        beta = brentq(lambda b: weights(b) @ x, -100, 100, xtol=1e-14) if beta is None else beta
        p, rho = weights(beta), np.zeros_like(matrix)
        rho[np.ix_(inside, inside)] = (parts * p) @ parts.conj().T
        found = self.measured(rho, matrix) | {"rho": rho, "beta": beta}
        variance = found["energy_variance"]
        found["specific_heat"] = beta**2 * variance / (1 - variance / width**2) / self.sites
        found["entropy"] = -np.sum(p[p > 0] * np.log(p[p > 0])) / self.sites
        found["compressibility"] = beta * found["particle_variance"] / self.sites
        found["susceptibility"] = beta * found.get("sz_variance", 0) / 4 / self.sites
        return found

    def measured(self, rho, matrix):
        def mean(*operators):
            return reduce(lambda a, b: a @ b, operators).multiply(rho.T).sum()

        sites, places = self.sites, range(self.sites)
        energy, square = np.vdot(matrix, rho).real, np.vdot(matrix, matrix @ rho).real
        found = {"energy": energy, "energy_variance": square - energy**2}
        column, row = np.divmod(np.arange(sites), self.legs)
        along, across = np.indices((sites // self.legs, self.legs))[..., None]
        waves = np.exp(2j * np.pi * (along * column * self.legs / sites + across * row / self.legs))

        def transformed(table):
            values = np.einsum("pqi,ij,pqj->pq", waves, table, waves.conj()).real / sites
            return values if self.legs > 1 else values[:, 0]

        names = {"n": ("density_profile", "density", "nn", "density_structure_factor", "particle")}
        if self.species == 2:
            names |= {axis: (f"s{axis}_profile", f"m{axis}", axis * 2, "", "") for axis in "xy"}
            names["z"] = ("sz_profile", "mz", "phi", "structure_factor", "sz")
        for name, (profile, average, correlation, structure, total) in names.items():
            own = [self.local(name, i) for i in places]
            one = np.array([mean(a) for a in own]).real
            two = np.array([[mean(a, b) for b in own] for a in own]).real
            found |= {profile: one, average: one.mean(), f"{correlation}_pairs": two}
            for suffix, table in (("", two), ("_connected", two - np.outer(one, one))):
                apart = (
                    [table[p] for p in pairs(sites, j, self.periodic)] for j in places[:: self.legs]
                )
                found[correlation + suffix] = np.array([*map(np.mean, apart)])
            found[structure] = transformed(two)[: sites // self.legs // 2 + 1]
            found[f"{total}_variance"] = two.sum() - one.sum() ** 2
            found["staggered"] = np.mean(one * (-1) ** (column + row))
        double = (np.diagonal(found["nn_pairs"]) - found["density_profile"]) / 2
        full = np.array([np.diagonal(rho).real @ own for own in self.full])
        for name, profile in (("double_occupancy", double), ("full_occupancy", full)):
            found |= {name: profile.mean(), f"{name}_profile": profile}
        hops = np.array([[mean(self.hop(i, j)) for j in places] for i in places])
        found["momentum_distribution"] = transformed(hops)
        return found | {"one_body_real": hops.real, "one_body_imag": hops.imag}

    def evolved(self, rho, after, times, correlations):
        (levels, vectors), rows = np.linalg.eigh(after), []
        for time in times:
            forward = (vectors * np.exp(-1j * levels * time)) @ vectors.conj().T
            now = self.measured(forward @ rho @ forward.conj().T, after)
            row = {f"{name}_t": value for name, value in now.items()}
            for first, second in correlations:
                source = forward @ (self.local(second, self.sites // 2) @ rho) @ forward.conj().T
                traces = [self.local(first, j).multiply(source.T).sum() for j in range(self.sites)]
                stem = "pm" if first == "+" else first + second
                row |= {f"c{stem}_real": np.real(traces), f"c{stem}_imag": np.imag(traces)}
            rows.append(row)
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def twisted(name, phase):
    """Terms that turn a model's hopping with t = 0 into that of `Fock.hamiltonian` with t = 1."""
    letters = {"spinless": ["c"], "hubbard": ["c_up", "c_down"], "bose_hubbard": ["b"]}[name]
    return [
        {
            "operators": [letter[0] + "dag" + letter[1:], letter],
            "offsets": offsets,
            "coefficient": str(complex(-np.exp(sign * 1j * phase))),
        }
        for letter in letters
        for offsets, sign in (([0, 1], 1), ([1, 0], -1))
    ]


def one_body_solution(sites, legs, beta, mu, species):
    """Of fermions that don't interact, on an open strip with t = 1."""
    hopping = -mu * np.eye(sites)
    for i, j, _ in links(sites, legs):
        hopping[i, j] = hopping[j, i] = -1
    energies, modes = np.linalg.eigh(hopping)
    filled = 1 / (np.exp(beta * energies) + 1)
    matrix = (modes * filled) @ modes.T
    found = {"energy": energies @ filled, "density": filled.mean(), "one_body_real": matrix}
    found["compressibility"] = beta * np.mean(filled * (1 - filled))
    found = {name: species * value for name, value in found.items()}
    return found | ({"double_occupancy": np.mean(np.diagonal(matrix) ** 2)} if species > 1 else {})
