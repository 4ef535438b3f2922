"""Random jobs on lattices with cells and with mixed sites, each with its dense matrix."""

import numpy as np

from . import cells
from .random_jobs import ensemble_among

# (lattice, length, legs) with few enough sites for spins 1/2, and for larger sites.
SHAPES = [("honeycomb", 2, 2), ("kagome", 3, 1), ("shastry_sutherland", 2, 1), ("triangular", 3, 3)]
SMALL_SHAPES = [("honeycomb", 3, 1), ("kagome", 2, 1), ("triangular", 2, 3), ("square", 2, 3)]
PATTERNS = ([1, 0.5], [0.5, 0.5, 1.5], [0.5, 1, 1])
MOMENTA = [[4.18879, 0], [1, 2]]


def cell_job(number):
    """The sections of a job, and its true results. Every third one runs on each engine."""
    rng = np.random.default_rng([2033, number])
    kind = rng.choice(["kitaev", "j1j2", "ferrimagnet", "tj", "kondo"])
    engine = ("vector", "dense", "symmetric")[number % 3]
    kind = "j1j2" if (kind, engine) == ("kitaev", "symmetric") else str(kind)
    if kind == "kondo":
        coupling, phase = round(rng.uniform(0.5, 3), 2), rng.choice([0, 0.7])
        model, sites, plane, matrix = cells.kondo_chain(3, coupling, phase)
    else:
        model = _model(kind, rng)
        sites, plane, matrix = cells.hamiltonian(model)
    sector = {}
    if kind in ("tj", "kondo") and rng.random() < 0.7:
        sector["particles"] = int(rng.integers(2, 5))
    levels = cells.Ensemble(sites, matrix, 0, **sector).levels
    keys = ensemble_among(levels, sites.count, 0.2 * 10 ** rng.random(), rng) | sector
    ensemble = cells.Ensemble(sites, matrix, **keys)

    pairs = [rng.choice(sites.count, 2, replace=False).tolist() for _ in range(3)]
    truth = ensemble.results(plane, MOMENTA)
    truth |= ensemble.local("bond", [sites.exchange(*pair) for pair in pairs])
    measure = {"observables": ["structure_factor", "sz_variance"], "momenta": MOMENTA}
    measure |= {"local": {"bond": [{"operators": "S.S", "places": pairs}]}, "correlate": ["bond"]}
    sampling = {"realizations": int(rng.choice([12, 24])), "rounds": 4, "seed": number}
    if engine != "vector":  # a little short of the full bond
        half = np.prod([len(named["z"]) for named in sites.named[: sites.count // 2]])
        sampling |= {"tensors": engine, "chi": int(min(half - 1, 24))}
    return {"model": model, "ensemble": keys, "sampling": sampling, "measure": measure}, truth


def _model(kind, rng):
    def coupling():
        return round(rng.choice([-1, 1]) * rng.uniform(0.3, 1.5), 2)

    shapes = {"kitaev": SHAPES[:1], "j1j2": SHAPES}.get(kind, SMALL_SHAPES)
    lattice, length, legs = shapes[rng.integers(len(shapes))]
    boundary = str(rng.choice(["open", "periodic", "cylinder"][: 2 + (legs > 1)]))
    model = {"name": kind, "lattice": lattice, "length": length, "legs": legs, "boundary": boundary}
    if legs > 1 and boundary != "open":
        model["shift"] = int(rng.integers(2))
    if kind == "kitaev":
        return model | {"Kx": coupling(), "Ky": coupling(), "Kz": coupling(), "h": 0.1}
    if kind == "tj":
        return model | {"t": 1, "t2": coupling() / 3, "J": abs(coupling()), "mu": 0.5}
    model |= {"name": "j1j2", "J1": coupling(), "J2": coupling() / 2}
    if lattice == "shastry_sutherland":  # the reference has no dimers
        model["rung"] = 0
    if kind == "ferrimagnet":
        model["pattern"] = [{"spin": spin} for spin in PATTERNS[rng.integers(len(PATTERNS))]]
    return model | ({"h": coupling() / 4} if rng.random() < 0.4 else {})
