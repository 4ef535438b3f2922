"""Spin systems as dense matrices. This shares no code with the package, so it can check it."""

import itertools
from functools import reduce

import numpy as np
import scipy.sparse
from scipy.optimize import brentq
from scipy.special import softmax


def paulis(spin=0.5):
    m = np.arange(spin, -spin - 1, -1)
    plus = np.zeros((len(m), len(m)))
    for row in range(len(m) - 1):
        plus[row, row + 1] = np.sqrt((spin - m[row + 1]) * (spin + m[row + 1] + 1))
    x, y = plus + plus.T, 1j * (plus.T - plus)
    return {"x": x, "y": y, "z": np.diag(2 * m), "+": (x + 1j * y) / 2, "-": (x - 1j * y) / 2}


def sparse_product(names, places, sites, spin=0.5):
    dimension = round(2 * spin + 1)

    def placed(name, place):
        before, after = (scipy.sparse.identity(dimension**n) for n in (place, sites - place - 1))
        return scipy.sparse.kron(scipy.sparse.kron(before, paulis(spin)[name]), after, "csr")

    return reduce(lambda a, b: a @ b, map(placed, names, places))


def product(names, places, sites, spin=0.5):
    return sparse_product(names, places, sites, spin).toarray()


def pairs(sites, distance, periodic):
    return [(i, (i + distance) % sites) for i in range(sites if periodic else sites - distance)]


def links(sites, legs=1, boundary="open", lattice="square", rung=1, decay=None, shell=1):
    """(site, site, factor) for nearest or second neighbours, from their places in the plane."""
    periodic, length = boundary == "periodic", sites // legs
    if decay is not None:  # of a chain, or of a ring drawn as a circle
        angles = 2 * np.pi * np.arange(sites) / sites
        places = np.exp(1j * angles) * sites / (2 * np.pi) if periodic else np.arange(1.0 * sites)
        every = itertools.combinations(range(sites), 2)
        return [(i, j, abs(places[i] - places[j]) ** -decay) for i, j in every]
    if legs == 1:
        return [(i, j, 1) for i, j in pairs(sites, shell, periodic)]
    across = np.exp(2j * np.pi / 3) if lattice == "triangular" else 1j
    wanted = 1 if shell == 1 else 3 if lattice == "triangular" else 2  # squared distances
    found = []
    for i, j in itertools.combinations(range(sites), 2):
        dx, dy = j // legs - i // legs, j % legs - i % legs
        images = itertools.product(
            [dx, dx - length, dx + length] if periodic else [dx],
            [dy] if boundary == "open" else [dy, dy - legs, dy + legs],
        )
        ways = [x for x, y in images if np.isclose(abs(x + across * y) ** 2, wanted)]
        count = len(set(ways) if legs == 2 else ways)  # a ladder has one way across
        if count:
            found.append((i, j, count * (rung if shell == 1 and not dx else 1)))
    return found


def hamiltonian(*arguments, **keys):
    return sparse_hamiltonian(*arguments, **keys).toarray()


def sparse_hamiltonian(name, sites=None, spin=0.5, length=None, bonds=None, **keys):
    """From the keys of a job's model."""
    sites = sites or length * keys.get("legs", 1)
    geometry = {k: keys[k] for k in ("legs", "boundary", "lattice", "rung") if k in keys}

    def exchange(axes, strength, shell=1):
        found = links(
            sites, **geometry, shell=shell, decay=keys.get("decay") if shell == 1 else None
        )
        found = [[*bond, 1][:3] for bond in bonds] if bonds else found
        return sum(
            s * factor * sparse_product(axis * 2, (i, j), sites, spin)
            for axis in axes
            for s, (i, j, factor) in zip(np.broadcast_to(strength, len(found)), found)
        )

    def field(axis, strength):
        strengths = np.broadcast_to(strength, sites)
        return sum(s * sparse_product(axis, [i], sites, spin) for i, s in enumerate(strengths))

    named = {
        "heisenberg": lambda: exchange("xyz", keys["J"]) / 4,
        "xxz": lambda: (exchange("xy", keys["Jxy"]) + exchange("z", keys["Jz"])) / 4,
        "ising": lambda: exchange("z", keys["J"]) + field("x", keys["g"]),
        "j1j2": lambda: (exchange("xyz", keys["J1"]) + exchange("xyz", keys["J2"], 2)) / 4,
    }
    return -named[name]() - field("z", keys.get("h", 0))


def total_spin(sites, spin=0.5):
    """ΣSᶻ of each basis state."""
    return sum(sparse_product("z", [i], sites, spin) for i in range(sites)).diagonal() / 2


def spectrum(matrix, sites, spin=0.5, total_sz=None):
    """The levels and their vectors, of one sector if it is given."""
    matrix = matrix if matrix.imag.any() else matrix.real
    if total_sz is None:
        return np.linalg.eigh(matrix)
    inside = total_spin(sites, spin) == total_sz
    levels, parts = np.linalg.eigh(matrix[inside][:, inside])
    vectors = np.zeros((len(matrix), len(levels)), parts.dtype)
    vectors[inside] = parts
    return levels, vectors


def susceptibility(matrix, sites, beta, spin=0.5):
    """Canonical, from the change of <ΣSᶻ> in a weak field."""
    total, field = total_spin(sites, spin), 1e-4 / (abs(beta) + 1)

    def moment(field):
        levels, vectors = spectrum(matrix - field * np.diag(total), sites)
        return total @ np.abs(vectors) ** 2 @ softmax(-beta * levels)

    return (moment(field) - moment(-field)) / (2 * field * sites)


def averages(
    matrix, sites, u=None, width=np.inf, beta=None, spin=0.5, periodic=False, legs=1, total_sz=None
):
    """Every result of the package but the susceptibility, and ρ, straight from the definitions."""
    levels, vectors = spectrum(matrix, sites, spin, total_sz)
    x = levels - (0 if u is None else u * sites)

    def occupation(beta):
        logarithm = -beta * x - x**2 / (2 * width**2)
        return np.exp(logarithm - logarithm.max()) / np.exp(logarithm - logarithm.max()).sum()

    if beta is None:
        beta = brentq(lambda b: occupation(b) @ x, -200, 200, xtol=1e-14)
    p = occupation(beta)
    rho = (vectors * p) @ vectors.conj().T
    variance = p @ levels**2 - (p @ levels) ** 2

    return measured(rho, sites, spin, periodic, legs) | {
        "rho": rho,
        "energy": p @ levels,
        "energy_variance": variance,
        "beta": beta,
        "entropy": -np.sum(p[p > 0] * np.log(p[p > 0])) / sites,
        "specific_heat": beta**2 * variance / (sites * (1 - variance / width**2)),
    }


def measured(rho, sites, spin, periodic, legs):
    shape = (round(2 * spin + 1),) * (2 * sites)

    def reduced(*places):
        columns = [sites + i if i in places else i for i in range(sites)]
        kept = [*places, *(sites + i for i in places)]
        return np.einsum(rho.reshape(shape), [*range(sites), *columns], kept)

    def mean(axis, i, j=None):
        matrix = paulis(spin)[axis]
        if j is None or i == j:
            return np.trace(reduced(i) @ (matrix if j is None else matrix @ matrix)).real
        return np.einsum("abcd,ca,db", reduced(i, j), matrix, matrix).real

    found, everywhere = {}, np.arange(sites)
    for axis, name in (("x", "xx"), ("y", "yy"), ("z", "phi")):
        one = np.array([mean(axis, i) for i in everywhere])
        two = np.array([[mean(axis, i, j) for j in everywhere] for i in everywhere])
        found[f"s{axis}_profile"], found[f"m{axis}"], found[f"{name}_pairs"] = one, one.mean(), two
        for suffix, table in (("", two), ("_connected", two - np.outer(one, one))):
            apart = [[table[p] for p in pairs(sites, j, periodic)] for j in everywhere[::legs]]
            found[name + suffix] = np.array([np.mean(values) for values in apart])
    (column, row), length = np.divmod(everywhere, legs), sites // legs
    along, across = np.indices((length // 2 + 1, legs))[..., None]
    waves = np.exp(2j * np.pi * (along * column / length + across * row / legs))
    structure = np.einsum("pqi,ij,pqj->pq", waves, two, waves.conj()).real / sites
    found["structure_factor"] = structure if legs > 1 else structure[:, 0]
    found["staggered"] = np.mean(one * (-1) ** (column + row))
    found["sz_variance"] = two.sum() - one.sum() ** 2
    return found


def averages_of(model, ensemble):
    """The same for a named model and an ensemble, as a job has them."""
    legs = model.get("legs", 1)
    sites = model.get("sites") or model["length"] * legs
    place = {"spin": model.get("spin", 0.5), "periodic": model.get("boundary") == "periodic"}
    return averages(hamiltonian(**model), sites, **ensemble, **place, legs=legs)


def evolved(model, ensemble, times, quench=None, correlations=(), matrices=None):
    """Every result in time. `matrices` are H before and after, if the model is not a named one."""
    before, after = matrices or (hamiltonian(**model), hamiltonian(**model | (quench or {})))
    legs, spin = model.get("legs", 1), model.get("spin", 0.5)
    sites = model.get("sites") or model["length"] * legs
    place = {"spin": spin, "periodic": model.get("boundary") == "periodic", "legs": legs}
    rho, rows = averages(before, sites, **ensemble, **place)["rho"], []
    levels, vectors = np.linalg.eigh(after)
    for time in times:
        forward = (vectors * np.exp(-1j * levels * time)) @ vectors.conj().T
        now, row = forward @ rho @ forward.conj().T, {}
        if quench:
            energy, square = (np.vdot(power, now).real for power in (after, after @ after))
            found = measured(now, sites, **place)
            found |= {"rho": now, "energy": energy, "energy_variance": square - energy**2}
            row |= {f"{name}_t": value for name, value in found.items()}
        for first, second in correlations:
            source = sparse_product(second, [sites // 2], sites, spin) @ rho
            source = forward @ source @ forward.conj().T
            traces = [
                np.trace(sparse_product(first, [j], sites, spin) @ source) for j in range(sites)
            ]
            stem = "pm" if first == "+" else first + second
            row |= {f"c{stem}_real": np.real(traces), f"c{stem}_imag": np.imag(traces)}
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def vectors_of(tensors):
    """Of MPS tensors (batch, 1, left, physical, right): (batch, amplitude)."""
    result = np.ones((len(tensors[0]), 1, 1))
    for tensor in tensors:
        result = np.einsum("bal,blsr->basr", result, tensor[:, 0])
        result = result.reshape(len(result), -1, tensor.shape[4])
    return result[..., 0]


def matrices_of(mpo):
    """Of an MPO with an open right end: (channel, row, column)."""
    result = np.ones((1, 1, 1))
    for tensor in mpo:
        result = np.einsum("lab,lrst->rasbt", result, tensor)
        result = result.reshape(len(result), -1, result.shape[3] * result.shape[4])
    return result
