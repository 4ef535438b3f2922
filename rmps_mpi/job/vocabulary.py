"""The names that users bring from TeNPy, ALPS, HPhi and QuSpin.

One that can mean only one thing is accepted. For the others we name our key and its convention.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..models.cells import CELLS
from .values import Text, Value

_SYNONYMS = {
    "model": {
        "sites": "n_sites nsites num_sites ns",
        "length": "lx",
        "legs": "ly w n_legs",
        "spin": "s local_s",
        "boundary": "bc bc_x pbc periodic boundary_conditions",
        "name": "model type",
        "n_max": "nmax",
    },
    "ensemble": {
        "temperature": "t temp",
        "u": "energy_density energy_per_site",
        "energy": "total_energy",
        "beta": "inverse_temperature",
        "total_sz": "sz sz_total",
        "particles": "n_particles n_total nb nf nelec",
        "state": "initial_state product_state psi0",
    },
    "sampling": {
        "chi": "chi_max max_chi maxdim max_bond bond_dim bond_dimension maxstates",
        "realizations": "samples n_samples nsamples num_samples realisations numave",
        "burn_in": "burnin thermalization warmup",
    },
    "evolve": {"chi": "chi_max maxdim", "times": "t time"},
}
_SIGN = "H = -J S.S, so J = -1 is the antiferromagnet"
_FIELD = "h multiplies sigma^z = 2 Sz, as -h sigma^z: a term -B Sz is h = B/2"
_ADVICE = {
    "model": {
        "delta anisotropy": f"take name: xxz, with Jz = Delta * Jxy. {_SIGN}",
        "jx jy jxx jzz j_z": f"name: xxz has Jxy and Jz, and other couplings are terms. {_SIGN}",
        "hz b bz field": f"the field along z is h. {_FIELD}",
        "hx gamma": "the transverse field is g, with name: ising, as -g sigma^x = -2g Sx",
        "j_perp jperp j_rung jr t_perp": "give the ratio, as rung = J_perp / J",
        "k": "name: kitaev has Kx, Ky and Kz, in H = -K S S",
        "tp tprime t_prime": "the hopping to second neighbours is t2",
        "2s": "give spin: 1/2, 1, ..., which is half of that",
        "n": "give sites for their number; that of the particles is ensemble.particles",
        "bc_mps": "the system is always finite; boundary is open, cylinder or periodic",
        "bc_y": "give boundary: cylinder for periodic rungs, or open",
        "conserve": "nothing need be declared; ensemble.total_sz or particles fixes a charge",
    },
    "ensemble": {
        "delta de window": "the window's standard deviation is width; an anisotropy is model.Jz",
        "e": "give u for the energy per site, or energy for the total",
        "2sz": "give total_sz, the sum of Sz, which is half of that",
        "mz magnetization": "give total_sz, the sum of Sz = sites * mz / 2",
        "n filling density": "give particles, their total number; or model.mu for a mean",
        "nup ndown n_up n_down": "give particles = up + down, and total_sz = (up - down) / 2",
    },
    "sampling": {
        "cutoff svd_min trunc_params": "truncation is set by chi alone, and its error is measured",
        "dt dtau tau": "the steps are chosen and checked for you; the times are evolve.times",
        "sweeps steps": "give realizations for their number, and rounds for the length of each",
    },
    "evolve": {
        "dt t_max tmax": "give times: {from: 0, to: 10, count: 51}",
        "initial_state psi0 product_state": "give a product state as ensemble: {state: [up, down]}",
        "ramp protocol schedule": "give [time, value] pairs: drive: {g: [[0, 2], [3, 0]]}",
    },
}
_BOUNDARIES = {"true": "periodic", "yes": "periodic", "pbc": "periodic"}
_BOUNDARIES |= {"false": "open", "no": "open", "obc": "open"}
_MODELS = {"tfi": "ising", "tfim": "ising", "fermi_hubbard": "hubbard", "j1_j2": "j1j2"}
_MODELS |= {"t_j": "tj"}
OBSERVABLE_SYNONYMS = {
    "sx": "mx",
    "sigmax": "mx",
    "sxsx": "xx",
    "sysy": "yy",
    "n_k": "momentum_distribution",
}
_NOTHING = ("none", "null", "~")


def plain(value: Any) -> Any:
    """What NumPy and pandas users hand over, as dicts, lists, arrays and scalars.

    A Series becomes a dict if its index holds names, and else an array. A dtype becomes its name.
    """
    if type(value) in (int, float, str):  # most are, and the tests below are slow
        return value
    if hasattr(value, "to_numpy"):
        named = all(isinstance(key, str) for key in getattr(value, "index", [0]))
        value = dict(value) if named and len(value) else value.to_numpy()
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    is_number_type = isinstance(value, type) and issubclass(value, np.generic | float | complex)
    if is_number_type or isinstance(value, np.dtype):
        return np.dtype(value).name
    if isinstance(value, np.ndarray) and not value.ndim:
        return value[()]
    return value


def translated(tree: Any, later_wins: bool = False) -> Any:
    """A job's sections with our names for other programs' keys, and without keys set to `none`.

    Raises InputError for a name that could mean several things. A key that is given under two
    names is refused too, unless `later_wins`, as it does for `--set`.
    """
    if not isinstance(tree, Mapping):
        return tree
    return {
        name: _section(str(name).lower(), keys, later_wins) if isinstance(keys, Mapping) else keys
        for name, keys in tree.items()
    }


def _section(section: str, keys: Mapping[Any, Any], later_wins: bool) -> dict[Any, Any]:
    """`translated` for the keys of one section."""
    words = {_word(key): value for key, value in keys.items()}
    own = _own_couplings(words.get("terms")) if section == "model" else set()
    synonyms = _synonyms(section, words)
    found: dict[Any, Any] = {}
    for key, value in keys.items():
        word, place = _word(key), getattr(key, "place", "")
        if value is None or Value(value).is_word(*_NOTHING):
            continue
        if word not in own:
            if word not in synonyms:
                _refuse_ambiguous(section, word, Value(None, f"{section}.{key}", place))
            elif synonyms[word] not in own:
                key = Text(synonyms[word], place)
            if section == "model":
                value = _model_value(_word(key), value, place)
        if key in found and not later_wins:
            raise Value(None, f"{section}.{key}", place).error("is given twice, under two names")
        found[key] = value
    return found


def _synonyms(section: str, words: dict[str, Any]) -> dict[str, str]:
    """Our key for each foreign one. What L and N mean depends on the section's other `words`."""
    synonyms: dict[str, str] = {}
    for key, foreign in _SYNONYMS.get(section, {}).items():
        synonyms |= dict.fromkeys(foreign.split(), key)
    if section == "model":
        synonyms["l"] = "length" if {"legs", "ly", "w"} & words.keys() else "sites"
        name = _word(words.get("name"))
        if "hubbard" not in name and "spinless" not in name:  # there N may count particles
            synonyms["n"] = "sites"
    return synonyms


def _refuse_ambiguous(section: str, word: str, field: Value) -> None:
    """Raise InputError, with our key and its convention, if we have advice on this word."""
    for foreign, advice in _ADVICE.get(section, {}).items():
        if word in foreign.split():
            raise field.error(f"unknown key; {advice}")


def _model_value(key: str, value: Any, place: str) -> Any:
    """Our word for a foreign choice of boundary or model; any other value as it is."""
    if key == "lattice" and _word(value) in ("chain", "ladder"):
        raise Value(None, "model.lattice", place).error(
            f"is {', '.join(CELLS)} or a cell; a chain needs only sites, and a ladder length and"
            " legs: 2"
        )
    if key == "boundary":
        return _BOUNDARIES.get(_word(value), value)
    if key == "name":
        return _MODELS.get(_word(value), value)
    return value


def _own_couplings(terms: Any) -> set[str]:
    """The couplings that terms, not yet checked, refer to. They win over synonyms; see `names`."""
    if not isinstance(terms, list):
        return set()
    names = set()
    for term in terms:
        if isinstance(term, Mapping):
            names |= {_word(value) for key, value in term.items() if _word(key) == "coupling"}
    return names


def _word(key: Any) -> str:
    """A key or a choice in lower case, with _ for -. Empty for what is no scalar."""
    if isinstance(key, str) or np.isscalar(key):
        return str(key)[:40].lower().replace("-", "_")
    return ""
