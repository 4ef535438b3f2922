"""Small jobs that evolve, of every kind of site: some by name, and any number at random."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import cells
from .evolving import System
from .random_jobs import ensemble_among


class Case(NamedTuple):
    model: dict
    ensemble: dict
    chi: int  # short of the full bond
    local: dict  # none is Hermitian
    drive: dict
    state: list


def ramp(values):
    return {"per_site": np.linspace(*values).round(2).tolist()}


def term(operators, **keys):
    return [{"operators": operators, **keys}]


TWIST = term("+ -", coefficient=0.3j, plus_hc=True)
PATH = [3, 0, 6, 2, 4, 1, 5]  # the sites of a chain that is numbered at random
KONDO = [
    *term("cdag_up c_up", offsets=[0, 2], coefficient=-1, plus_hc=True),
    *term("cdag_down c_down", offsets=[0, 2], coefficient=-1, plus_hc=True),
    *term("S.S", offsets=[0, 1], coupling="K"),
]
CASES = {
    "complex spins": Case(
        {"name": "xxz", "sites": 7, "Jxy": -1, "Jz": -0.6, "h": ramp((0, 0.4, 7)), "terms": TWIST},
        {"beta": 1.5},
        7,
        {"flip": term("+ z") + term("z -", coefficient=0.5j)},
        {"Jz": [[0, -0.6], [0.7, 1.5]], "Jxy": [[0.2, -1], [0.5, -2], [2, 0]]},
        ["up", "down", "down"],
    ),
    "window": Case(
        {"name": "heisenberg", "sites": 4, "spin": 1, "J": -0.7, "h": 0.1},
        {"u": -0.3, "width": 1.5},
        8,
        {"pair": term("+ +")},
        {"J": [[0, -1], [1, 0.3]]},
        [1, 0, -1, "up"],
    ),
    "spinless": Case(
        {
            "name": "spinless",
            "sites": 7,
            "boundary": "periodic",
            "t": 0.8 + 0.4j,
            "V": 1,
            "mu": 0.3,
        },
        {"beta": 1, "particles": 3},
        7,
        {"hole": term("n c", offsets=[0, 2]), "hop": term("cdag c", offsets=[0, 2])},
        {"t": [[0, 0.8 + 0.4j], [0.8, -0.5j]]},
        ["full", "empty", 1, 0, 0],
    ),
    "hubbard": Case(
        {"name": "hubbard", "sites": 4, "U": 3, "mu": 1, "h": 0.2},
        {"beta": 1, "particles": 3, "total_sz": 0.5},
        12,
        {"pair": term("c_up c_down"), "down": term("cdag_down")},
        {"U": [[0, 3], [0.6, 0]]},
        ["up", "double", "empty", "down"],
    ),
    "tj": Case(
        {"name": "tj", "sites": 5, "J": 0.6, "mu": 0.4},
        {"beta": 1.2, "particles": 3},
        8,
        {"polaron": term("c_up -")},
        {"J": [[0.1, 0.6], [0.9, 2]]},
        ["up", "down", "empty"],
    ),
    "bosons": Case(
        {"name": "bose_hubbard", "sites": 4, "n_max": 2, "t": 0.6, "U": 2, "mu": 0.3},
        {"beta": 1},
        8,
        {"two": term("b b")},
        {"t": [[0, 0.6], [0.5, 0.1], [1, 0.6j]]},
        [2, "empty", "full", 1],
    ),
    "mixed": Case(
        {"name": "custom", "sites": 5, "K": 1.2, "terms": KONDO}
        | {"pattern": [{"site": "spinful"}, {"spin": 0.5}]},
        {"beta": 1, "particles": 3},
        7,
        {"gappy": term("c_up", places=[[0], [1], [3], [4]])},  # its middle copy is zero
        {"K": [[0, 1.2], [0.8, -1]]},
        ["up", "down", "double", "up", "empty"],
    ),
    "reordered": Case(
        {"name": "spinless", "sites": 7, "V": 1, "mu": ramp((-0.5, 1, 7))}
        | {"bonds": [*map(list, pairwise(PATH))], "positions": [[x, 0] for x in np.argsort(PATH)]},
        {"beta": 1},
        7,
        {"three": term("cdag c c", places=[[0, 5, 3], [6, 1, 4], [2, 3, 1]])},
        {"V": [[0, 1], [0.6, -1]]},
        [1, 1, 0, 0, 1, 0, 0],
    ),
}

KINDS = ("spins", "spin 1", "spinless", "hubbard", "tj", "bosons", "mixed")
ENSEMBLES = ("thermal", "thermal", "sector", "state")
ENGINES = ("vector", "dense", "symmetric")
WORDS = {
    "spin": ["up", "down"],
    "spinless": [0, 1],
    "boson": [0, 1, 1, 2],
    "spinful": ["empty", "up", "down", "double"],
    "tj": ["empty", "up", "down"],
}
OPERATORS = {
    "spins": ["+ z", "+ -", "- -", "x y"],
    "spin 1": ["+ z", "+ -", "- -", "x y"],
    "spinless": ["c n", "cdag c", "c c", "n cdag"],
    "hubbard": ["c_up n", "cdag_up c_down", "c_up c_down", "+ -"],
    "tj": ["c_up n", "cdag_up c_down", "c_up c_down", "+ -"],
    "bosons": ["b n", "bdag b", "b b"],
    "mixed": ["z z", "+ z", "- -"],
}


def evolving_job(number):
    """The sections of a job, and its engine. Kinds of site, ensembles and engines take turns."""
    rng = np.random.default_rng([2034, number])
    kind, start, engine = KINDS[number % 7], ENSEMBLES[number % 4], ENGINES[number % 3]
    model, driven = _model(kind, rng)
    system = System(model)
    matrix, count = system.hamiltonian(model), system.count

    sector = {}
    if start == "sector" and system.has("n"):
        sector["particles"] = int(rng.integers(2, 5 if kind != "tj" else 4))
    elif start == "sector":
        sector["total_sz"] = float(count * model["spin"] % 1 + rng.integers(-1, 2))
    levels = cells.Ensemble(system.sites, matrix, 0, **sector).levels
    ensemble = ensemble_among(levels, count, 0.2 * 8 ** rng.random(), rng) | sector
    if start == "state":
        ensemble = {"state": _state(system, rng, tilts=engine != "symmetric")}

    # With no noise to hide its truncation, a product state has an early horizon.
    end = round((1 if start == "state" else 2.5) * count**0.5 / levels.std(), 1)
    evolve = {"times": np.linspace(0, end, 6).tolist()}
    if rng.random() < 0.5:
        corners = np.sort(rng.uniform(0, 1.2 * end, rng.integers(2, 4))).round(3).tolist()
        values = [model[driven] * round(rng.uniform(-1, 2), 2) for _ in corners]
        evolve["drive"] = {driven: [*map(list, zip(corners, values))]}
    choices = ["own", "current", *["green"] * system.has("n")]
    evolve["correlations"] = rng.choice(choices, rng.integers(1, 3), replace=False).tolist()
    own = term(str(rng.choice(OPERATORS[kind])), offsets=[0, int(rng.integers(1, 3))])
    measure = {"local": {"own": own}} if "own" in evolve["correlations"] else {}
    if rng.random() < 0.5:
        measure["snapshots"] = 400 if start == "state" else 10

    sampling = {"seed": number, "chi": int(rng.choice([5, 6, 7, 12]))}
    sampling |= {} if start == "state" else {"realizations": 32, "rounds": 2}
    sections = {"model": model, "ensemble": ensemble, "sampling": sampling, "measure": measure}
    return sections | {"evolve": evolve}, engine


def _model(kind, rng):
    """One that conserves its charges, and the coupling that a drive would change."""

    def coupling(low=0.3, high=1.5):
        return round(float(rng.choice([-1, 1]) * rng.uniform(low, high)), 2)

    def hopping():
        return complex(np.round(np.exp(1j * rng.uniform(0, 3)), 2)) if rng.random() < 0.6 else 1.0

    count = {"spins": 8, "spinless": 8, "hubbard": 4}.get(kind, 5)
    uneven = {"per_site": rng.normal(0, 0.4, count).round(2).tolist()}
    model = {"sites": count, "boundary": str(rng.choice(["open", "open", "periodic"]))}
    if kind == "mixed":
        terms = [one | {"coupling": "t"} for one in KONDO[:2]] + KONDO[2:]
        model |= CASES["mixed"].model | {"terms": terms, "boundary": "open"}
        return model | {"K": coupling(), "t": hopping()}, str(rng.choice(["K", "t"]))
    if kind in ("spins", "spin 1"):
        model |= {"name": "xxz", "spin": 0.5 if kind == "spins" else 1, "h": uneven}
        model |= {"Jxy": coupling(), "Jz": coupling()}
        model |= {"terms": TWIST} if rng.random() < 0.5 else {}
        return model, str(rng.choice(["Jxy", "Jz"]))
    key = {"spinless": "V", "tj": "J"}.get(kind, "U")
    model |= {"name": "bose_hubbard", "n_max": 2} if kind == "bosons" else {"name": kind}
    model |= {"t": hopping(), "mu": uneven, key: coupling(0.5, 3 if key == "U" else 1.5)}
    return model, str(rng.choice(["t", key]))


def _state(system, rng, tilts):
    """One that is not an eigenstate: its first two sites differ."""
    pattern = system.model.get("pattern") or [{"site": system.kind}]
    words = WORDS | {"spin": WORDS["spin"] + ["+x", "-y"] * tilts}
    own = [words[pattern[i % len(pattern)].get("site", "spin")] for i in range(system.count)]
    state = [one[rng.integers(len(one))] for one in own]
    return [own[0][0], own[1][1], *state[2:]]
