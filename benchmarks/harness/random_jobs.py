"""Random small jobs, each with its dense matrix, and how far their results miss the truth."""

from functools import partial

import numpy as np
from scipy.stats import special_ortho_group

import rmps_mpi as rmps

from . import dense
from .particles import Fock, twisted

SCALARS = ("energy", "energy_variance", "mz", "mx", "staggered", "sz_variance", "susceptibility")
SCALARS += ("density", "double_occupancy", "compressibility")
ENTRIES = {"phi": 1, "xx": 1, "yy": 2, "sz_profile": 0}
ENTRIES |= {"nn": 1, "density_profile": 0, "one_body_real": (0, 2), "momentum_distribution": 1}
MEASURE = {"observables": ["mx", "yy", "staggered", "sz_variance"]}
PLAIN_JOBS = 400  # those after them have one of these each
FEATURES = ("curve", "sector", "disorder")
SPIN_JOBS = 640  # those after them have particles


def named_model(rng, sites, spin):
    """One of the built-in models, on any lattice."""

    def coupling():
        return round(rng.choice([-1, 1]) * rng.uniform(0.3, 1.5), 2)

    name = str(rng.choice(["heisenberg", "xxz", "ising", "j1j2"]))
    keys = {"heisenberg": ["J"], "xxz": ["Jxy", "Jz"], "ising": ["J", "g"], "j1j2": ["J1", "J2"]}
    model = {"name": name, "sites": sites, "spin": spin} | {key: coupling() for key in keys[name]}
    model["h"] = round(rng.uniform(-0.6, 0.6), 2) * int(rng.random() < 0.8)
    shapes = [
        {},
        {"boundary": "periodic"} if sites > 4 else {},
        {"decay": round(rng.uniform(1, 3), 1)},
    ]
    if sites in (6, 8):
        shapes += [{"legs": 2, "rung": coupling()}, {"legs": 2, "lattice": "triangular"}]
    if sites == 9:
        shapes += [{"legs": 3, "boundary": "cylinder", "lattice": "triangular"}]
    model |= shapes[rng.integers(len(shapes))]
    return model, dense.hamiltonian(**model)


def custom_model(rng, sites, spin):
    """Anisotropic, uneven or frustrated couplings, along axes that may point anywhere."""
    axes = special_ortho_group.rvs(3, random_state=rng) if rng.random() < 0.5 else np.eye(3)
    strengths = rng.normal(size=3) * rng.permutation([1, *rng.choice([0, 0.3, 1], 2)])
    exchange = axes.T @ np.diag(strengths) @ axes + rng.choice([0, 0, 0.2]) * rng.normal(
        size=(3, 3)
    )
    field = rng.normal(size=3) * rng.choice([0.02, 0.2, 0.5], 3)
    stiff = np.where(np.arange(sites - 1) < sites // 2, rng.choice([1, 1, 5]), 1)
    links = [(i, i + 1, w) for i, w in enumerate(stiff * rng.uniform(0.6, 1, sites - 1))]
    links += [(i, i + 2, 0.5) for i in range(sites - 2)] * (rng.random() < 0.3)
    products = [
        ("xyz"[a] + "xyz"[b], [i, j], weight * exchange[a, b])
        for i, j, weight in links
        for a, b in np.ndindex(3, 3)
    ]
    products += [("xyz"[a], [i], field[a]) for i in range(sites) for a in range(3)]
    products = [(names, at, round(float(c), 4)) for names, at, c in products if round(c, 4)]
    terms = [{"operators": names, "sites": at, "coefficient": c} for names, at, c in products]
    matrix = sum(c * dense.sparse_product(names, at, sites, spin) for names, at, c in products)
    return {"name": "custom", "sites": sites, "spin": spin, "terms": terms}, matrix.toarray()


def conserves_sz(matrix, sites, spin):
    total = dense.total_spin(sites, spin)
    return np.abs(matrix * np.subtract.outer(total, total)).max() < 1e-12


def ensemble_among(levels, sites, coldness, rng, windows=True):
    """Hot or cold, of either sign, and now and then a window."""
    beta = float(f"{coldness * sites**0.5 / levels.std() * rng.choice([1, 1, 1, -1]):.3g}")
    if rng.random() >= 0.35 or not windows:
        return {"beta": beta}
    warmer = np.clip(beta * levels.std(), -0.6 * sites**0.5, 0.6 * sites**0.5) / levels.std()
    u = np.average(levels, weights=np.exp(-warmer * (levels - levels.mean()))) / sites
    return {"u": float(f"{u:.3g}"), "width": float(f"{levels.std() * rng.uniform(0.5, 1.2):.3g}")}


def particle_job(number, rng):
    """Attraction or repulsion, a flux, uneven potentials, and any filling near the middle."""
    name = ("spinless", "hubbard", "bose_hubbard")[number % 3]
    sites = int(rng.choice([6, 7, 8])) if name == "spinless" else 4
    model = {"name": name, "sites": sites, "V": round(rng.uniform(-1, 2), 2)}
    model |= {} if name == "spinless" else {"U": round(rng.uniform(-3, 8), 2)}
    model |= {"h": round(rng.uniform(-0.5, 0.5), 2)} if name == "hubbard" else {}
    model |= {"n_max": int(rng.choice([2, 3]))} if name == "bose_hubbard" else {}
    mu = rng.normal(model["V"] + model.get("U", 0) / 2, 0.5) + rng.normal(0, 0.4, sites)
    model["mu"] = mu.round(2).tolist()
    ladder = {} if sites % 2 else {"legs": 2, "rung": round(rng.uniform(0.4, 1.5), 2)}
    shapes = [{}, {"boundary": "periodic"}, {"decay": 2}, ladder]
    shape = rng.integers(len(shapes))
    model |= shapes[shape]
    fock, phase = Fock(**model), rng.uniform(0, 3) * (shape == 1) * rng.integers(2)
    matrix, inside, sector = fock.hamiltonian(phase), True, {}
    if rng.random() < 0.5:
        sector["particles"] = int(fock.total("n").mean() + rng.integers(-1, 2))
        inside = fock.total("n") == sector["particles"]
    if name == "hubbard" and rng.random() < 0.4:
        sector["total_sz"] = sector.get("particles", 0) % 2 / 2
        inside = inside & (fock.total("z") == 2 * sector["total_sz"])
    levels = np.linalg.eigvalsh(matrix[inside][:, inside] if sector else matrix)
    ensemble = ensemble_among(levels, sites, 0.1 * 30 ** rng.random(), rng) | sector
    sampling = {"realizations": round(8 * 25 ** rng.random()), "seed": number}
    if rng.random() < 0.2:  # one short of the full bond
        sampling["chi"] = round(len(matrix) ** (sites // 2 / sites)) - 1
    observables = ["one_body", "momentum_distribution"]
    observables += ["compressibility"] * ("particles" not in sector)
    model["mu"] = {"per_site": model["mu"]}
    model |= {"t": 0, "terms": twisted(name, phase)} if phase else {}
    sections = {"model": model, "ensemble": ensemble, "sampling": sampling}
    return sections | {"measure": {"observables": observables}}, fock.averages(matrix, **ensemble)


def random_job(number):
    """The sections of a job, and the true results of its last point."""
    rng = np.random.default_rng([2026, number])
    if number >= SPIN_JOBS:
        return particle_job(number, rng)
    spin = float(rng.choice([0.5, 0.5, 0.5, 1, 1.5]))
    sites = int(rng.choice({0.5: [6, 7, 8, 9], 1: [4, 5], 1.5: [4]}[spin]))
    model, matrix = (named_model if rng.random() < 0.5 else custom_model)(rng, sites, spin)
    feature, sector = FEATURES[number % 3] if number >= PLAIN_JOBS else None, {}
    while feature == "sector" and not conserves_sz(matrix, sites, spin):
        model, matrix = named_model(rng, sites, spin)
    if feature == "sector":
        sector = {"total_sz": float(sites * spin % 1 + rng.integers(-2, 2))}
    levels = dense.spectrum(matrix, sites, spin, **sector)[0]

    sampling = {"realizations": round(8 * 25 ** rng.random()), "seed": number}
    route = rng.choice(["auto", "reweight", "real", "truncated"], p=[0.55, 0.15, 0.1, 0.2])
    coldness = 0.1 * 30 ** rng.random()  # β times the energy scale of one site
    if route == "reweight":  # its weights die in the cold, and it says so
        sampling |= {"method": "reweight", "realizations": max(sampling["realizations"], 60)}
        coldness = min(coldness, rng.uniform(0.3, 0.6))
    elif route == "real" and not matrix.imag.any():
        sampling["dtype"] = "float64"
    elif route == "truncated":  # one short of the full bond, so that sweeps do the work
        sampling["chi"] = round(2 * spin + 1) ** (sites // 2) - 1
    ensemble = ensemble_among(levels, sites, coldness, rng, feature in (None, "sector"))
    beta = ensemble.get("beta")
    place = {"periodic": model.get("boundary") == "periodic", "legs": model.get("legs", 1)}
    truth = dense.averages(matrix, sites, **ensemble, **sector, spin=spin, **place)
    measure = MEASURE
    if feature in ("curve", "disorder"):
        measure = {"observables": [*MEASURE["observables"], "susceptibility"]}
    if feature == "curve":
        others = rng.uniform(0.6, 1.5, rng.integers(1, 5)) / beta
        ensemble = {"temperature": [*others.round(4), 1 / beta]}
        truth["susceptibility"] = dense.susceptibility(matrix, sites, beta, spin)
    if feature == "disorder":
        strength = float(levels.std() / sites**0.5 * rng.uniform(0.2, 1))
        field = {"operators": "z", "coefficient": {"uniform": [-strength, strength]}}
        model = model | {"terms": [field, *model.get("terms", [])], "disorder_samples": 16}
        sampling |= (
            {"realizations": 60}
            if route == "reweight"
            else {"realizations": int(rng.integers(2, 5)), "rounds": 4}
        )
        truth = partial(truth_in_fields, matrix, sites, spin, beta, place)
    sections = {"model": model, "ensemble": ensemble | sector, "sampling": sampling}
    return sections | {"measure": measure}, truth


def random_quench(number):
    """The sections of a job that evolves, and its true results in time."""
    rng = np.random.default_rng([2027, number])
    spin = float(rng.choice([0.5, 0.5, 1]))
    sites = int(rng.choice({0.5: [7, 8, 9], 1: [5]}[spin]))
    model, before = (named_model if rng.random() < 0.5 else custom_model)(rng, sites, spin)
    quench, after = custom_model(rng, sites, spin)
    quench = {"name": "custom", "terms": quench["terms"]}
    scale = np.linalg.eigvalsh(after).std() / sites**0.5
    ensemble = {
        "beta": round(rng.uniform(0.2, 2) * sites**0.5 / np.linalg.eigvalsh(before).std(), 3)
    }
    evolve = {"times": np.linspace(0, 3 / scale, 7).round(3).tolist(), "quench": quench}
    evolve["correlations"] = [str(rng.choice(["zz", "xx", "yy", "+-"]))]
    truth = dense.evolved(model, ensemble, **evolve, matrices=(before, after))
    evolve["chi"] = int(rng.choice([4, 6, 7, 32]))
    sampling = {"realizations": 48, "seed": number, "rounds": 2}
    sections = {"model": model, "ensemble": ensemble, "sampling": sampling, "measure": MEASURE}
    return sections | {"evolve": evolve}, truth


def truth_in_fields(clean, sites, spin, beta, place, fields):
    matrix = (
        clean
        + sum(
            h * dense.sparse_product("z", [i], sites, spin) for i, h in enumerate(fields)
        ).toarray()
    )
    truth = dense.averages(matrix, sites, beta=beta, spin=spin, **place)
    return truth | {"susceptibility": dense.susceptibility(matrix, sites, beta, spin)}


def against_each_disorder(point, truth_of):
    """The mean miss of the disorder realizations. Their scatter, which hides a bias, drops out."""
    truths = [truth_of(fields) for fields in point.samples["coupling.term_1"]]
    return {
        name: point.average(lambda rows, n=name: rows[n] - [truth[n] for truth in truths])
        for name in point.results.keys() & {*SCALARS, *ENTRIES}
    }


def misses(results, truth):
    """(estimate - truth) / error of each. One that a symmetry fixes is left out if right."""
    found = {}
    for name, index in (*((name, ()) for name in SCALARS), *ENTRIES.items()):
        if name not in results:
            continue
        mean, error, true = (
            np.ravel(np.asarray(values)[index])[0]
            for values in (results[name].mean, results[name].error, truth[name])
        )
        miss, round_off = mean - true, 2e-5 * max(1, abs(true))
        if max(error, abs(miss)) > round_off:
            found[name] = float(miss / error)
    return found


def missed_by(folder, number, job_of=random_job):
    """Run one job. None if it warns."""
    sections, truth = job_of(number)
    point = rmps.run(rmps.Job(**sections), folder / f"{job_of.__name__}-{number}.h5", quiet=True)[
        -1
    ]
    # The truth has the cut at n_max too, and the entropy is not compared.
    if any("n_max" not in one and "the entropy rests" not in one for one in point.warnings):
        return None
    if callable(truth):
        found = against_each_disorder(point, truth)
        return misses(found, {name: 0 * estimate.mean for name, estimate in found.items()})
    return misses(point.results, truth)
