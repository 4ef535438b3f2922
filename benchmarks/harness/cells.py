"""Lattices with cells and mixed sites as sparse matrices. This shares no code with the package.

Bonds are found by their lengths, and Jordan-Wigner strings run to the right, unlike the package's.
"""

import itertools
from functools import cache, reduce

import numpy as np
import scipy.sparse
from scipy.optimize import brentq
from scipy.special import softmax

from .dense import paulis

SIXTY = np.exp(1j * np.pi / 3)
PLANES = {  # a₁, a₂ and the cell's sites, as complex numbers
    "square": (1, 1j, [0]),
    "triangular": (np.exp(-1j * np.pi / 6), 1j, [0]),
    "honeycomb": (1, SIXTY, [0, (1 + SIXTY) / 3]),
    "kagome": (1, SIXTY, [0, 1 / 2, SIXTY / 2]),
    "shastry_sutherland": (2, 2j, [0, 1j, 1, 1 + 1j]),
}
HEXAGON = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 1, 1], [1, 0, 1], [0, 0, 1]]  # for the flux zyxzyx


class Plane:
    """From the keys of a job's model."""

    def __init__(self, length, legs=1, lattice="square", boundary="open", shift=0, **_):
        self.first, self.second, cell = PLANES[lattice]
        self.length, self.legs, self.shift, self.size = length, legs, shift, len(cell)
        cells = itertools.product(range(length), range(legs))
        self.places = np.array(
            [x * self.first + y * self.second + r for x, y in cells for r in cell]
        )
        along = range(-2, 3) if boundary == "periodic" else [0]
        across = range(-2, 3) if boundary != "open" and legs > 1 else [0]
        around = legs * self.second - shift * self.first
        self.images = [m * length * self.first + n * around for m in along for n in across]
        near = [r + x * self.first + y * self.second for r in cell for x, y in np.ndindex(3, 3)]
        self.shells = np.unique(np.abs(np.subtract.outer(near, near)).round(6))

    def bonds(self, shell=1):
        """(i, j, the step from i to j) with i < j, once for each way that leads there."""
        pairs = itertools.combinations(range(len(self.places)), 2)
        steps = ((i, j, self.places[j] - self.places[i] + r) for i, j in pairs for r in self.images)
        return [one for one in steps if abs(abs(one[2]) - self.shells[shell]) < 1e-5]

    def momentum(self, k, m):
        """The q with q·a₁ = 2πk / length that fits m times around the cylinder."""
        around = self.legs * self.second - self.shift * self.first
        around = around if self.legs > 1 else 1j * self.first  # then q lies along the one leg
        rows = [[r.real, r.imag] for r in (complex(self.length * self.first), around)]
        return complex(*np.linalg.solve(rows, [2 * np.pi * k, 2 * np.pi * m]))

    def transformed(self, pairs, q):
        waves = np.exp(1j * (np.conj(q) * self.places).real)
        return (waves @ pairs @ waves.conj()).real / len(waves)


def matrices_of(site):
    """From an entry of a job's pattern. The levels of electrons are empty, down, up and both."""
    kind = site.get("site", "spin")
    if kind == "spin":
        return paulis(site.get("spin", 0.5))
    if kind in ("boson", "spinless"):
        a, name = np.diag(np.arange(1, site.get("n_max", 1) + 1) ** 0.5, 1), "bc"[kind != "boson"]
        named = {name: a, f"{name}dag": a.T, "n": a.T @ a}
        return named | ({"parity": np.diag([1, -1])} if name == "c" else {})
    c, sign = np.eye(2, k=1), np.diag([1, -1])
    up, down = np.kron(c, sign), np.kron(np.eye(2), c)
    plus, n_up, n_down = up.T @ down, up.T @ up, down.T @ down
    named = {"c_up": up, "cdag_up": up.T, "c_down": down, "cdag_down": down.T, "n": n_up + n_down}
    named |= {"+": plus, "-": plus.T, "x": plus + plus.T, "y": 1j * (plus.T - plus)}
    named |= {"z": n_up - n_down, "n_up": n_up, "n_down": n_down, "parity": np.kron(sign, sign)}
    levels = 3 if kind == "tj" else 4
    return {name: matrix[:levels, :levels] for name, matrix in named.items()}


class Sites:
    def __init__(self, pattern, count):
        self.count = count
        self.named = [matrices_of(pattern[i % len(pattern)]) for i in range(count)]
        self.one = cache(self._one)

    def _one(self, name, place):
        factors = []
        for other, named in enumerate(self.named):
            unit = np.eye(len(next(iter(named.values()))))
            in_string = name[0] == "c" and other > place
            passing = named.get("parity", unit) if in_string else unit
            factors.append(named.get(name, 0 * unit) if other == place else passing)
        return reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)

    def __call__(self, names, *places):
        return reduce(lambda a, b: a @ b, map(self.one, names.split(), places))

    def each(self, name):
        return [self.one(name, i) for i in range(self.count)]

    def exchange(self, i, j):
        return sum(self(f"{axis} {axis}", i, j) for axis in "xyz") / 4

    def hop(self, i, j):
        names = ("cdag_up c_up", "cdag_down c_down", "cdag c", "bdag b")
        return sum(self(one, i, j) for one in names)

    def singlet(self, i, j):
        return (self("c_up c_down", i, j) - self("c_down c_up", i, j)) / 2**0.5

    def inside(self, particles=None, total_sz=None, **_):
        found = np.ones(self.one("z", 0).shape[0], bool)
        for name, total in (("n", particles), ("z", total_sz and 2 * total_sz)):
            found &= total is None or np.isclose(sum(self.each(name)).diagonal(), total)
        return found


class Ensemble:
    """ρ of a sparse H, from the keys of a job's ensemble."""

    def __init__(self, sites, matrix, beta=None, u=None, width=np.inf, **sector):
        self.sites, self.matrix, inside = sites, matrix, sites.inside(**sector)
        block = matrix[inside][:, inside].toarray()
        self.levels, parts = np.linalg.eigh(block if block.imag.any() else block.real)
        x = self.levels - (u or 0) * sites.count

        def weights(beta):
            return softmax(-beta * x - x**2 / 2 / width**2)

        self.beta = brentq(lambda b: weights(b) @ x, -99, 99, xtol=1e-14) if beta is None else beta
        self.root = np.zeros((len(inside), len(x)), parts.dtype)  # ρ = root root†
        self.root[inside] = parts * weights(self.beta) ** 0.5

    def profile(self, copies):
        return np.array([np.vdot(self.root, one @ self.root).real for one in copies])

    def pairs(self, copies):
        images = np.array([(one @ self.root).ravel() for one in copies])
        return images.conj() @ images.T

    def local(self, name, copies):
        pairs, profile = self.pairs(copies), self.profile(copies)
        found = {"profile": profile, "mean": profile.mean()}
        found |= {"pairs_real": pairs.real, "pairs_imag": pairs.imag}
        return {f"{name}_{end}": value for end, value in found.items()}

    def results(self, plane, momenta=()):
        """The energy, and all that comes of σᶻ and n. Structure factors cover three zones."""
        energy, square = self.profile([self.matrix, self.matrix @ self.matrix])
        found = {"energy": energy, "energy_variance": square - energy**2}
        width = plane.legs * plane.size
        names = {
            "z": ("sz_profile", "mz", "phi", "structure_factor", "sz_variance"),
            "n": (
                "density_profile",
                "density",
                "nn",
                "density_structure_factor",
                "particle_variance",
            ),
        }
        for operator, (profile, mean, correlation, structure, variance) in names.items():
            copies = self.sites.each(operator)
            singles, pairs = self.profile(copies), self.pairs(copies).real
            found |= {profile: singles, mean: singles.mean(), f"{correlation}_pairs": pairs}
            found[variance] = pairs.sum() - singles.sum() ** 2
            wraps = plane.length * plane.first in plane.images
            found[correlation] = np.array(
                [
                    np.mean(
                        np.roll(pairs, -apart, 1).diagonal() if wraps else pairs.diagonal(apart)
                    )
                    for apart in range(0, len(pairs), width)
                ]
            )
            found[f"{structure}_at"] = np.array(
                [plane.transformed(pairs, complex(*q)) for q in momenta]
            )
            grid = np.ndindex(3 * plane.length, 3 * plane.legs)
            values = [plane.transformed(pairs, plane.momentum(*one)) for one in grid]
            found[structure] = np.reshape(values, (3 * plane.length, -1))
        return found


def compared(results, truth):
    """The results that the truth has, and the truth with structure factors of their size."""
    shared = {name: one for name, one in results.items() if name in truth}
    cut = dict(truth)
    for name in shared.keys() & {"structure_factor", "density_structure_factor"}:
        shape = np.shape(shared[name].mean)
        whole = np.reshape(truth[name], (len(truth[name]), -1))
        cut[name] = whole[: shape[0], : shape[1]] if len(shape) == 2 else whole[: shape[0], 0]
    return shared, cut


def hamiltonian(model):
    """The `Sites`, the `Plane` and H of a built-in model, from all keys that it reads."""
    name, plane = model["name"], Plane(**model)
    pattern = model.get("pattern", [{"site": {"hubbard": "spinful", "tj": "tj"}.get(name, "spin")}])
    sites = Sites(pattern, len(plane.places))
    total = -model.get("h", 0) * sum(sites.each("z")) - model.get("mu", 0) * sum(sites.each("n"))
    for i in range(sites.count):
        total = total + model.get("U", 0) * sites("n_up n_down", i, i)
    for i, j, step in plane.bonds():
        if name == "kitaev":  # z bonds point along a₁ + a₂, and x bonds along 2a₁ - a₂
            axis = {30: "z", 150: "x", 90: "y"}[round(np.angle(step, deg=True)) % 180]
            total = total - model[f"K{axis}"] / 4 * sites(f"{axis} {axis}", i, j)
        elif name == "tj":
            total = total + model["J"] * (sites.exchange(i, j) - sites("n n", i, j) / 4)
        elif name != "hubbard":
            total = total - model.get("J", model.get("J1")) * sites.exchange(i, j)
        total = total - model.get("t", 0) * (sites.hop(i, j) + sites.hop(j, i))
    for i, j, _ in plane.bonds(2):
        total = total - model.get("J2", 0) * sites.exchange(i, j)
        total = total - model.get("t2", 0) * (sites.hop(i, j) + sites.hop(j, i))
    return sites, plane, total.tocsr()


def kondo_chain(length, coupling, phase=0.0):
    """The section `model`, the `Sites`, the `Plane` and H. Each spin follows its electrons."""
    hop = -np.exp(1j * phase)
    terms = [
        {"operators": names, "on": "legs", "plus_hc": True, "coefficient": hop}
        for names in ("cdag_up c_up", "cdag_down c_down")
    ]
    terms.append({"operators": "S.S", "on": "rungs", "coefficient": coupling})
    pattern = [{"site": "spinful"}, {"spin": 0.5}]
    model = {"name": "custom", "length": length, "legs": 2, "pattern": pattern, "terms": terms}
    sites = Sites(pattern, 2 * length)
    half = sum(hop * sites.hop(i, i + 2) for i in range(0, 2 * length - 2, 2))
    total = sum(coupling * sites.exchange(i, i + 1) for i in range(0, 2 * length, 2))
    return model, sites, Plane(length, 2), (total + half + half.conj().T).tocsr()
