"""A job's results in time, from its sections, by matrices. This shares no code with the package.

It reads the part of a job file that tests need. On a lattice its bonds have another order and
direction than the package's, so there `per_site`, complex hoppings and `local` need `places`.
"""

import copy
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from . import cells

FIELD, POTENTIAL = [(-1, "h", "z")], [(-1, "mu", "n")]
HOPS = [(-1, "t", "cdag_up c_up"), (-1, "t", "cdag_down c_down")]
NAMED = {  # the kind of site, and (coefficient, coupling, operators) on each bond and on each site
    "custom": ("spin", [], []),
    "heisenberg": ("spin", [(-1, "J", "S.S")], FIELD),
    "xxz": ("spin", [(-0.25, "Jxy", "x x"), (-0.25, "Jxy", "y y"), (-0.25, "Jz", "z z")], FIELD),
    "ising": ("spin", [(-1, "J", "z z")], [*FIELD, (-1, "g", "x")]),
    "spinless": ("spinless", [(-1, "t", "cdag c"), (1, "V", "n n")], POTENTIAL),
    "hubbard": ("spinful", [*HOPS, (1, "V", "n n")], [*FIELD, *POTENTIAL, (1, "U", "n_up n_down")]),
    "tj": ("tj", [*HOPS, (1, "J", "S.S"), (-0.25, "J", "n n")], FIELD + POTENTIAL),
    "bose_hubbard": (
        "boson",
        [(-1, "t", "bdag b"), (1, "V", "n n")],
        [*POTENTIAL, (0.5, "U", "bdag bdag b b")],
    ),
}
DEFAULTS = {"J": 1, "Jxy": 1, "Jz": 1, "g": 1, "t": 1}  # give the J of `tj`
BUILT_IN = {"zz": ("zz", "z"), "xx": ("xx", "x"), "yy": ("yy", "y"), "+-": ("pm", "-")}
BUILT_IN |= {"nn": ("nn", "n")}


def terms_of(model):
    _, on_bonds, on_sites = NAMED[model["name"]]
    terms = [
        {
            "coefficient": c,
            "coupling": key,
            "operators": names,
            "on": "bonds",
            "plus_hc": key == "t",
        }
        for c, key, names in on_bonds
    ]
    terms += [
        {"coefficient": c, "coupling": key, "operators": names, "offsets": [0] * len(names.split())}
        for c, key, names in on_sites
    ]
    return terms + model.get("terms", [])


class System:
    """The sites and the lattice of a job's model, and the operators on them."""

    def __init__(self, model):
        self.model, self.plane = model, cells.Plane(**{"length": model.get("sites")} | model)
        self.kind = model.get("site", NAMED[model["name"]][0])
        site = {"site": self.kind}
        site |= {key: model[key] for key in ("spin", "n_max") if key in model}
        if "positions" in model:
            self.plane.places = np.array(model["positions"]) @ [1, 1j]
        self.count = len(self.plane.places)
        self.sites = cells.Sites(model.get("pattern", [site]), self.count)

    def has(self, name):
        return any(name in named for named in self.sites.named)

    def places(self, term):
        if "places" in term or "sites" in term:
            return term.get("places") or [term["sites"]]
        if "on" in term and "bonds" in self.model:
            return self.model["bonds"]
        if "on" in term and self.count > self.plane.length:
            return [bond[:2] for bond in self.plane.bonds()]
        offsets = term.get("offsets", range(len(term["operators"].replace(".", " ").split())))
        starts = self.count - (0 if self.model.get("boundary") == "periodic" else max(offsets))
        return [[(i + offset) % self.count for offset in offsets] for i in range(starts)]

    def copies(self, term, model=None):
        """The matrix and the sites of each copy of a term."""
        places, names = self.places(term), term["operators"]
        factors = np.ones(len(places))
        coupling = (DEFAULTS | (model or {})).get(term["coupling"], 0) if "coupling" in term else 1
        for value in (term.get("coefficient", 1), coupling):
            factors = factors * (value["per_site"] if isinstance(value, dict) else value)
        for factor, at in zip(factors, places):
            one = factor * (self.sites.exchange(*at) if names == "S.S" else self.sites(names, *at))
            yield (one + one.conj().T if term.get("plus_hc") else one), at

    def pieces(self, model):
        return [one for term in terms_of(model) for one in self.copies(term, model)]

    def hamiltonian(self, model):
        return sum(matrix for matrix, _ in self.pieces(model)).tocsr()

    def local(self, terms):
        """The matrix and the sites of each copy of a local operator."""
        return [
            (sum(matrix for matrix, _ in own), [*dict.fromkeys(i for _, at in own for i in at)])
            for own in zip(*map(self.copies, terms))
        ]

    def on_each_site(self, name):
        return self.local([{"operators": name}])

    def unwrapped(self, places):
        """The positions of some sites, each reached the short way from the first."""
        first = self.plane.places[places[0]]
        ways = np.add.outer(self.plane.places[list(places)], self.plane.images)
        return ways[range(len(ways)), np.abs(ways - first).argmin(axis=1)]

    def current(self, model):
        """J and [X, [H, X]], each term with an X of its own."""
        plane, charge = self.plane, "n" if self.has("n") else "z"
        axis = plane.first
        if plane.legs > 1 and model.get("boundary", "open") != "open":
            axis = -1j * (plane.legs * plane.second - plane.shift * plane.first)
        current = stress = 0
        for matrix, at in self.pieces(model):
            at = [*dict.fromkeys(at)]
            along = (self.unwrapped(at) * np.conj(axis)).real / abs(axis)
            x = sum(r * self.sites.one(charge, i) for r, i in zip(along, at)) / (
                1 + (charge == "z")
            )
            moved = matrix @ x - x @ matrix
            current, stress = current + 1j * moved, stress + x @ moved - moved @ x
        return current, stress

    def levels(self):
        """Of each basis state, numbered as in snapshots: (state, site)."""
        own = []
        for named in self.sites.named:
            if "n_up" in named:
                own.append(np.diagonal(named["n_up"] + 2 * named["n_down"]))
            else:
                own.append(np.arange(len(next(iter(named.values())))))
        return np.stack(np.meshgrid(*own, indexing="ij"), -1).reshape(-1, self.count).astype(int)

    def product_state(self, words):
        vector = np.ones(1)
        for i, named in enumerate(self.sites.named):
            vector = np.kron(vector, _site_state(named, words[i % len(words)]))
        return vector


def _site_state(named, word):
    """Each state is the top eigenvector of some matrix."""
    if "n_up" in named:
        up, down = {"empty": (-1, -1), "up": (1, -1), "down": (-1, 1), "double": (1, 1)}[word]
        matrix = up * named["n_up"] + down * named["n_down"]
    elif "n" in named:
        number = {"empty": 0, "full": 1}.get(word, word)
        matrix = -np.diag(np.abs(np.diagonal(named["n"]) - number))
    elif isinstance(word, str):
        sign, axis = {"up": "+z", "down": "-z"}.get(word, word)
        matrix = int(f"{sign}1") * named[axis]
    else:
        matrix = -np.diag(np.abs(np.diagonal(named["z"]) / 2 - word))
    return np.linalg.eigh(matrix)[1][:, -1]


class Pure(cells.Ensemble):
    def __init__(self, sites, matrix, vector):
        self.sites, self.matrix, self.root = sites, matrix, vector[:, None]


class Evolution:
    """From the sections of a job. Its `times` must be a list."""

    def __init__(self, model, ensemble, evolve=None, measure=None, sampling=None):
        self.system, self.evolve, self.measure = System(model), evolve or {}, measure or {}
        self.times = np.array(self.evolve.get("times", []), float)
        sites, matrix = self.system.sites, self.system.hamiltonian(model)
        if "state" in ensemble:
            self.start = Pure(sites, matrix, self.system.product_state(ensemble["state"]))
        else:
            self.start = cells.Ensemble(sites, matrix, **ensemble)
        self.is_stationary = not ({"quench", "drive"} & self.evolve.keys() or "state" in ensemble)
        self.local = {
            name: self.system.local(terms) for name, terms in self.measure.get("local", {}).items()
        }
        self.forward = self._integrated() if "drive" in self.evolve else self._exponentials()
        self.roots = [one @ self.start.root for one in self.forward]

    def model_at(self, time):
        drive = self.evolve.get("drive", {})
        driven = {
            key: np.interp(time, [t for t, _ in pairs], [value for _, value in pairs])
            for key, pairs in drive.items()
        }
        return self.system.model | self.evolve.get("quench", {}) | driven

    def hamiltonian_at(self, time):
        return self.system.hamiltonian(self.model_at(time))

    def _exponentials(self):
        if not len(self.times):
            return []
        matrix = self.hamiltonian_at(0).toarray()
        levels, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
        return [(vectors * np.exp(-1j * levels * time)) @ vectors.conj().T for time in self.times]

    def _integrated(self):
        """By Runge-Kutta from corner to corner, between which H is a straight line."""
        corners = {t for pairs in self.evolve["drive"].values() for t, _ in pairs}
        stops = sorted(t for t in {0, *corners, *self.times} if 0 <= t <= self.times[-1])
        size = len(self.start.root)
        found, matrices = {0: np.eye(size, dtype=complex)}, [*map(self.hamiltonian_at, stops)]

        def slope(share, flat, first, last):
            return ((first + share * (last - first)) @ flat.reshape(size, size)).ravel()

        for (start, end), ends in zip(pairwise(stops), pairwise(matrices)):
            ends, flat = [-1j * (end - start) * one for one in ends], found[start].ravel()
            solved = solve_ivp(
                slope, (0, 1), flat, "DOP853", [1], args=ends, rtol=1e-11, atol=1e-13
            )
            found[end] = solved.y.reshape(size, size)
        return [found[time] for time in self.times]

    def _measured(self, state):
        found = state.results(self.system.plane)
        if "positions" in self.system.model:  # there they go by shells of neighbours
            del found["phi"], found["nn"]
        along = state.profile(self.system.sites.each("x"))
        found |= {"sx_profile": along, "mx": along.mean()}
        for name, copies in self.local.items():
            found |= state.local(name, [matrix for matrix, _ in copies])
        return found

    def observables(self):
        """Those of the ensemble, and their values in time unless it is stationary."""
        found, rows = self._measured(self.start), []
        if self.is_stationary or not len(self.times):
            return found
        for time, root in zip(self.times, self.roots):
            state = copy.copy(self.start)
            state.root, state.matrix = root, self.hamiltonian_at(time)
            rows.append(self._measured(state))
        found |= {f"{name}_t": np.array([row[name] for row in rows]) for name in rows[0]}
        if "drive" in self.evolve:
            found["work_t"] = found["energy_t"] - self.start.profile([self.hamiltonian_at(0)])
        return found

    def probabilities(self, index=None):
        """The diagonal of ρ, at the time with this index or before the evolution."""
        return np.sum(np.abs(self.start.root if index is None else self.roots[index]) ** 2, axis=1)

    def correlation(self, matrices, source):
        """<A†ⱼ(t) A_c>: (time, copy)."""
        kicked, found = matrices[source] @ self.start.root, []
        for forward, root in zip(self.forward, self.roots):
            moved = forward @ kicked
            found.append([np.vdot(one @ root, moved) for one in matrices])
        return np.array(found)

    def sources(self, copies):
        """The middle copy, and all those of its cell. The model must repeat after one cell."""
        alive = [j for j, (matrix, _) in enumerate(copies) if abs(matrix).max() > 0]
        middle = min(alive, key=lambda j: abs(j - len(copies) // 2))
        cell_of = [at[0] // self.system.plane.size for _, at in copies]
        return middle, [j for j in alive if cell_of[j] == cell_of[middle]]

    def channels(self):
        """For each correlation but the current: its stem, its spectrum's name, its copies, and
        the function that gives it for a source."""
        for name in self.evolve.get("correlations", []):
            if name == "green":
                yield from self._green()
            elif name != "current":
                if name in self.local:
                    stem, spectrum, copies = f"{name}_time", f"{name}_spectrum", self.local[name]
                else:
                    short, operator = BUILT_IN[name]
                    stem, spectrum = f"c{short}", f"s{short}"
                    copies = self.system.on_each_site(operator)
                matrices = [matrix for matrix, _ in copies]
                yield stem, spectrum, copies, lambda c, own=matrices: self.correlation(own, c)

    def _green(self):
        names = [name for name in ("c", "b", "c_up", "c_down") if self.system.has(name)]
        lowering = [self.system.sites.each(name) for name in names]
        raising = [[one.conj().T for one in own] for own in lowering]

        def particle(source):
            return np.mean([self.correlation(own, source) for own in raising], axis=0)

        def hole(source):
            return np.mean([self.correlation(own, source) for own in lowering], axis=0).conj()

        copies = self.system.on_each_site(names[0])
        yield "green_particle", "spectral_function", copies, particle
        yield "green_hole", "photoemission", copies, hole

    def correlations(self):
        found = {stem: of(self.sources(copies)[0]) for stem, _, copies, of in self.channels()}
        real = {}
        if "current" in self.evolve.get("correlations", []):
            current, stress = self.system.current(self.model_at(0))
            found["current"] = self.correlation([current], 0)[:, 0] / self.system.count
            if self.is_stationary:
                real["f_sum"] = self.start.profile([stress])[0] / self.system.count
        real |= {f"{stem}_real": values.real for stem, values in found.items()}
        return real | {f"{stem}_imag": values.imag for stem, values in found.items()}

    def spectra(self, momenta, omega, horizon=None, mu=0.0):
        """By the sum that defines them, for complex momenta (k, m): each is (k, ω, m).

        `mu` shifts those of the Green's function.
        """
        times, weights = windowed(self.times, horizon)
        found = {}
        for stem, name, copies, correlation in self.channels():
            centres = np.array([self.system.unwrapped(at).mean() for _, at in copies])
            shifted = omega + (mu if stem.startswith("green") else 0)
            in_time, each = np.exp(1j * np.outer(shifted, times)) * weights / np.pi, []
            for c in self.sources(copies)[1]:
                waves = np.exp(-1j * np.multiply.outer(momenta.conj(), centres - centres[c]).real)
                values = in_time @ correlation(c)[: len(times)]
                each.append(np.einsum("wj,kmj->kwm", values, waves).real)
            found[name] = np.mean(each, axis=0)
        if "photoemission" in found:
            found["spectral_function"] += found["photoemission"] * (1 - 2 * self.system.has("b"))
        return found

    def kubo(self, omega, horizon=None):
        """Re σ(ω) of a canonical ensemble, by the Lehmann sum under the window of the times."""
        levels, vectors = np.linalg.eigh(self.start.matrix.toarray())
        current, stress = self.system.current(self.system.model)
        p = np.sum(np.abs(vectors.conj().T @ self.start.root) ** 2, axis=1)
        gaps, squares = levels - levels[:, None], np.abs(vectors.conj().T @ current @ vectors) ** 2
        kept = (np.abs(gaps) > 1e-9) & (squares > 1e-20)
        lines = ((p[:, None] - p) * squares)[kept] / gaps[kept]
        drude = self.start.profile([stress])[0] - lines.sum()
        times, weights = windowed(self.times, horizon)
        response = drude + np.cos(np.outer(times, gaps[kept])) @ lines
        return np.cos(np.outer(omega, times)) @ (weights * response) / self.system.count


def windowed(times, horizon=None):
    """The times up to the horizon, and the weights of ∫ dt W(t) by the trapezoid rule."""
    times = np.array([t for t in times if horizon is None or t <= horizon + 1e-9])
    weights = times[1] * np.exp(-((2.5 * times / times[-1]) ** 2) / 2)
    weights[[0, -1]] /= 2
    return times, weights


def free_energy(model, beta, particles):
    system = System(model)
    levels = cells.Ensemble(system.sites, system.hamiltonian(model), 0, particles=particles).levels
    return -logsumexp(-beta * levels) / beta


def balanced_potential(model, beta, particles):
    """The μ that solves ∫ f P = ∫ (1 - f) R for the middle site, with sharp lines."""
    system = System(model)
    matrix = system.hamiltonian(model)
    fewer, own, more = (
        cells.Ensemble(system.sites, matrix, b, particles=particles + n)
        for n, b in ((-1, 0), (0, beta), (1, 0))
    )
    names = [name for name in ("c", "b", "c_up", "c_down") if system.has(name)]
    lowering = [system.sites.one(name, system.count // 2) for name in names]

    def lines(other, operators):
        squares = sum(np.abs(other.root.conj().T @ (one @ own.root)) ** 2 for one in operators)
        return squares * len(other.levels), other.levels[:, None] - own.levels

    added, gained = lines(more, [one.conj().T for one in lowering])
    removed, lost = lines(fewer, lowering)

    def imbalance(mu):
        adding = np.sum(added * expit(-beta * (gained - mu)))
        return adding - np.sum(removed * expit(beta * (-lost - mu)))

    return brentq(imbalance, -50, 50)


def free_green(hopping, beta, times):
    """<cⱼ(t) c†_c> and <c†_c cⱼ(t)> of H = Σ hopping[i, j] c†ᵢcⱼ: each is (time, site)."""
    energies, modes = np.linalg.eigh(hopping)
    moving = np.exp(-1j * np.outer(times, energies)) * modes[len(modes) // 2].conj()
    return [(moving * expit(sign * beta * energies)) @ modes.T for sign in (1, -1)]
