"""Random jobs that make an honest error bar hard: few chains, slow chains, and too small a bond.

Each function gives the sections of a job and its true results. It shares no code with the package.
"""

import itertools
import pickle

import numpy as np
from scipy.special import expit, softmax

from . import dense
from .random_jobs import MEASURE, PLAIN_JOBS, SPIN_JOBS, random_job

SPECTRUM_SITES = 14
SPECTRA = 15  # each serves several jobs, since diagonalizing it takes a while


def few_chains_job(number):
    """One of the small random jobs, with one to four chains of 50 to 800 rounds."""
    rng = np.random.default_rng([2028, number])
    sections, truth = random_job(int(rng.choice([0, 0, SPIN_JOBS])) + number % PLAIN_JOBS)
    kept = {key: value for key, value in sections["sampling"].items() if key != "method"}
    chains = {"realizations": int(rng.integers(1, 5)), "rounds": round(50 * 16 ** rng.random())}
    return sections | {"sampling": kept | chains}, truth


def symmetric_job(number):
    """The first of some random jobs that symmetric tensors can run, on them and truncated."""
    rng = np.random.default_rng([2032, number])
    while True:
        sections, truth = random_job(int(rng.integers(SPIN_JOBS + 300)))
        model = sections["model"]
        if model["name"] not in ("ising", "custom") and not callable(truth):
            break
    chi = _full_bond(model) - int(rng.integers(1, 3))
    sampling = {"tensors": "symmetric", "chi": chi, "seed": number}
    chains = {"realizations": int(rng.choice([4, 12, 24]))}
    return sections | {
        "sampling": sampling | chains | {"rounds": 96 // chains["realizations"]}
    }, truth


def cooled_siblings_job(number):
    """One of the random jobs as an MPS, with 8 to 2,000 rounds in all; and rungs to force on it."""
    rng = np.random.default_rng([2034, number])
    while True:
        sections, truth = random_job(int(rng.integers(SPIN_JOBS + 300)))
        if not callable(truth):
            break
    chi, total = _full_bond(sections["model"]) - 1, 8 * 250 ** rng.random()
    chains = int(min(rng.choice([4, 8, 16, 48]), total))
    sampling = {"chi": chi, "seed": number, "realizations": chains, "rounds": round(total / chains)}
    good, poor = (4, chi // 2 + 1), (8, chi // 4 + 1)
    return sections | {"sampling": sampling}, truth, [[good], [poor], [good, poor]][number % 3]


def _full_bond(model):
    levels = {"hubbard": 4, "bose_hubbard": model.get("n_max", 0) + 1}.get(model["name"])
    return (levels or round(2 * model.get("spin", 0.5) + 1)) ** (model["sites"] // 2)


def slow_job(number):
    """A cold magnet that is nearly classical about two axes, so that its domains seldom turn."""
    rng = np.random.default_rng([2029, number])
    sites = int(rng.choice([6, 7, 8]))
    first, second, across = rng.permutation(list("xyz")).tolist()
    products = []
    for site in range(sites - 1):
        axis = first if rng.random() < 0.7 else second
        products.append((axis * 2, [site, site + 1], -rng.uniform(0.5, 3)))
    for site in range(sites):
        products += [(across, [site], -rng.uniform(0.1, 0.5)), (first, [site], rng.normal(0, 0.05))]
    products = [(names, at, round(float(value), 4)) for names, at, value in products]
    terms = [{"operators": names, "sites": at, "coefficient": c} for names, at, c in products]
    matrix = sum(c * dense.sparse_product(names, at, sites) for names, at, c in products).toarray()
    beta, chains = round(rng.uniform(0.7, 4), 2), int(rng.choice([1, 2, 4, 16, 64]))
    sections = {
        "model": {"name": "custom", "sites": sites, "terms": terms},
        "ensemble": {"beta": beta},
        "sampling": {"realizations": chains, "rounds": max(4, 400 // chains), "seed": number},
        "measure": MEASURE,
    }
    return sections, dense.averages(matrix, sites, beta=beta)


def truncated_job(number, folder, tensors="auto"):
    """14 to 20 sites, with a bond dimension that is too small. `folder` keeps the spectra."""
    rng = np.random.default_rng([2030, number])
    kind = number % 5
    if kind == 0:
        model, beta, truth = _spin_glass(rng)
    elif kind == 1:
        model, beta, truth = _free_fermions(rng)
    else:
        model, beta, truth = _interacting(3 * (number // 5) + kind - 2, rng, folder)
    sampling = {"chi": int(rng.choice([4, 6, 8, 12, 16, 24])), "realizations": 32, "rounds": 2}
    sections = {"model": model, "ensemble": {"beta": beta}, "sampling": sampling}
    sampling |= {"seed": number, "tensors": tensors}
    return sections | {"measure": {"states": 1}}, truth  # no better order may come to its aid


def every_miss(results, truth):
    """(estimate - truth) / error of every entry of every result, but for those that are exact."""
    found = {}
    for name in results.keys() & truth.keys():
        miss, error = np.ravel(results[name].mean - truth[name]), np.ravel(results[name].error)
        counts = np.fmax(error, np.abs(miss)) > 2e-5 * np.fmax(1, np.abs(np.ravel(truth[name])))
        found[name] = miss[counts] / error[counts]
    return found


def _random_links(sites, rng, shape):
    """(site, site, strength), all to all, around a frustrated ring, or on a triangular strip."""
    if shape == "all to all":
        every = itertools.combinations(range(sites), 2)
        return [(i, j, round(rng.normal() / sites**0.5, 4)) for i, j in every]
    reaches = (1, 2) if shape == "ring" else (1, 3, 4)
    pairs = [pair for reach in reaches for pair in dense.pairs(sites, reach, shape == "ring")]
    return [(*sorted(pair), round(rng.uniform(0.2, 0.5), 4)) for pair in pairs]


def _term(operators, sites, coefficient):
    return {"operators": operators, "sites": list(sites), "coefficient": float(coefficient)}


def _results(energy, variance, entropy, beta, profile, pairs, names):
    """`pairs` has <O_i O_j>, and `names` are those of the mean, the profile and the correlation."""
    sites = len(profile)
    correlation = np.array([np.diagonal(pairs, apart).mean() for apart in range(sites)])
    return dict(zip(names, (profile.mean(), profile, correlation))) | {
        "energy": energy,
        "energy_variance": variance,
        "entropy": entropy / sites,
        "specific_heat": beta**2 * variance / sites,
    }


def _of_levels(levels, beta, diagonal, values, names):
    """`diagonal` turns the levels' weights into the basis states'. `values` are O's in those."""
    weights = softmax(-beta * levels)
    energy, shares = weights @ levels, diagonal(weights)
    entropy = -weights @ np.log(weights.clip(1e-300))
    pairs = values.T @ (shares[:, None] * values)
    variance = weights @ (levels - energy) ** 2
    return _results(energy, variance, entropy, beta, shares @ values, pairs, names)


def _bits(sites):
    return (np.arange(2**sites)[:, None] >> np.arange(sites) & 1).astype(np.int8)


def _spin_glass(rng):
    """Classical spins, by enumeration."""
    sites, beta = int(rng.integers(14, 21)), round(rng.uniform(0.5, 2), 2)
    links, fields = _random_links(sites, rng, "all to all"), rng.normal(0, 0.2, sites).round(4)
    spins = 1 - 2 * _bits(sites)
    levels = spins @ fields + sum(value * (spins[:, i] * spins[:, j]) for i, j, value in links)
    terms = [_term("z z", (i, j), value) for i, j, value in links]
    terms += [_term("z", [i], field) for i, field in enumerate(fields)]
    truth = _of_levels(levels, beta, lambda weights: weights, spins, ("mz", "sz_profile", "phi"))
    return {"name": "custom", "sites": sites, "terms": terms}, beta, truth


def _hopping(links):
    return [_term("cdag c", at, value) for i, j, value in links for at in ((i, j), (j, i))]


def _free_fermions(rng):
    """By Wick's theorem."""
    sites, beta = int(rng.integers(14, 21)), round(rng.uniform(1, 5), 2)
    links = _random_links(sites, rng, rng.choice(["all to all", "ring", "strip"]))
    potentials = rng.normal(0, 0.3, sites).round(4)
    matrix = np.diag(potentials)
    for i, j, value in links:
        matrix[i, j] = matrix[j, i] = value
    levels, modes = np.linalg.eigh(matrix)
    filled = expit(-beta * levels)
    one_body = (modes * filled) @ modes.T
    profile = np.diagonal(one_body)
    pairs = np.outer(profile, profile) - one_body**2 + np.diag(profile)
    entropy = -np.sum(filled * np.log(filled) + (1 - filled) * np.log1p(-filled))
    energies = filled @ levels, filled * (1 - filled) @ levels**2
    names = ("density", "density_profile", "nn")
    terms = _hopping(links) + [_term("n", [i], value) for i, value in enumerate(potentials)]
    model = {"name": "custom", "site": "spinless", "sites": sites, "terms": terms}
    return model, beta, _results(*energies, entropy, beta, profile, pairs, names)


def _interacting(number, rng, folder):
    """Heisenberg spins, or fermions with the same matrix but for their signs, in a field."""
    sites, which = SPECTRUM_SITES, number % SPECTRA
    shape, are_fermions = ("all to all", "ring", "strip")[which % 3], which % 5 > 2
    links = _random_links(sites, np.random.default_rng([2031, which]), shape)
    path = folder / f"spectrum-{which}.pickle"
    if not path.exists():
        path.with_suffix(".tmp").write_bytes(pickle.dumps(_sectors(links, are_fermions)))
        path.with_suffix(".tmp").rename(path)
    sectors = pickle.loads(path.read_bytes())
    beta, field = round(rng.uniform(0.4, 2), 2), round(rng.uniform(0, 0.5), 2)
    bits = _bits(sites)[np.concatenate([states for states, _, _ in sectors])]
    values = bits if are_fermions else 1 - 2 * bits
    levels = np.concatenate([own for _, own, _ in sectors]) - field * values.sum(axis=1)

    def diagonal(weights):
        parts = np.split(weights, np.cumsum([len(states) for states, _, _ in sectors])[:-1])
        return np.concatenate([shares @ own for (_, _, shares), own in zip(sectors, parts)])

    model = {"name": "custom", "sites": sites}
    if are_fermions:
        terms = _hopping([(i, j, 2 * value) for i, j, value in links])
        terms += [_term("n n", (i, j), 4 * value) for i, j, value in links]
        terms += [_term("n", [at], -2 * value) for i, j, value in links for at in (i, j)]
        levels = levels - sum(value for _, _, value in links)
        model, names, operator = (
            model | {"site": "spinless"},
            ("density", "density_profile", "nn"),
            "n",
        )
    else:
        terms = [_term(f"{a} {a}", (i, j), value) for i, j, value in links for a in "xyz"]
        names, operator = ("mz", "sz_profile", "phi"), "z"
    terms.append({"operators": operator, "coefficient": -field})
    return model | {"terms": terms}, beta, _of_levels(levels, beta, diagonal, values, names)


def _sectors(links, are_fermions):
    """Of Σ J σ·σ at each number of set bits: the basis states, the levels, and |<state|level>|²."""
    bits, found = _bits(SPECTRUM_SITES), []
    for count in range(SPECTRUM_SITES + 1):
        states = np.flatnonzero(bits.sum(axis=1) == count)
        if not are_fermions and 2 * count > SPECTRUM_SITES:  # all spins turned over
            mirrored, levels, shares = found[SPECTRUM_SITES - count]
            found.append((len(bits) - 1 - mirrored, levels, shares))
            continue
        own, matrix = bits[states], np.zeros((len(states), len(states)), np.float32)
        for i, j, value in links:
            differ = own[:, i] != own[:, j]
            matrix[np.diag_indices_from(matrix)] += np.where(differ, -value, value)
            signs = (-1.0) ** (are_fermions * own[differ, i + 1 : j].sum(axis=1))
            images = np.searchsorted(states, states[differ] ^ (1 << i | 1 << j))
            matrix[images, np.flatnonzero(differ)] += 2 * value * signs
        levels, vectors = np.linalg.eigh(matrix)
        found.append((states, levels.astype(float), vectors**2))
    return found
