"""Hubbard clusters and six legs on symmetric tensors, for `validate.py`. Each runs on two ranks."""

from common import results_folder, table  # isort: skip

import numpy as np
from harness import dense, typicality
from lattices import against_monte_carlo, on_two_ranks

CYLINDER = {"name": "hubbard", "length": 4, "legs": 3, "boundary": "cylinder", "U": 8}
TORUS = {"name": "hubbard", "length": 4, "legs": 4, "boundary": "periodic"}
# By U: the energy less its term in mu, and the double occupancy, per site at β = 2. They are from
# the determinant Monte Carlo of W. O. Wang et al., Phys. Rev. B 105, L161103.
DETERMINANT = {12: (-0.24409, 0.02045), 8: (-0.37857, 0.04706)}
TORUS_SAMPLING = {
    12: {"chi": 512, "realizations": 4, "rounds": 12},
    8: {"chi": 768, "realizations": 16, "rounds": 4},
}
TIME_STEP_ERROR = 0.003  # in that energy; their step of 0.05 is not extrapolated
COLUMNS = (
    "tensors",
    "chi",
    "ours",
    "of it truncation",
    "reference",
    "off by",
    "core time",
    "warnings",
)


def doped_cylinder():
    """The 4 x 3 cylinder with 10 particles at β = 4."""
    truth = np.array(typicality.energy_at(_samples(), 4)) / 12
    ensemble = {"beta": 4, "particles": 10}
    (point,), minutes = on_two_ranks("doped", {"model": CYLINDER, "ensemble": ensemble})
    return _holds(table("u", *COLUMNS), "", point, "energy", 12, truth, minutes, (2e-3, 15))


def doped_window():
    """The same in a window on the energy that β = 4 gives. What is tested is the β that it finds.

    An error in β counts as one in the energy: that of the canonical ensemble would move by Var H.
    """
    energy = round(typicality.energy_at(_samples(), 4)[0], 2)
    ensemble = {"energy": energy, "particles": 10}
    sections = {"model": CYLINDER, "ensemble": ensemble, "sampling": {"realizations": 48}}
    (point,), minutes = on_two_ranks("doped window", sections)
    truth = typicality.beta_of(_samples(), energy, point.parameters["width"])
    largest_error = 2e-3 * 12 / point.results["energy_variance"].mean
    return _holds(table("β", *COLUMNS), "", point, "beta", 1, truth, minutes, (largest_error, 45))


def half_filled_tori():
    """The 4 x 4 torus at mu = U/2 and β = 2, where the particles are not fixed."""
    show, held = table("u", *COLUMNS), True
    for repulsion, (energy, double) in DETERMINANT.items():
        sections = {
            "model": TORUS | {"U": repulsion, "mu": repulsion / 2},
            "ensemble": {"beta": 2},
            "sampling": {"tensors": "symmetric"} | TORUS_SAMPLING[repulsion],
        }
        (point,), minutes = on_two_ranks(f"torus {repulsion}", sections)
        truth = energy - repulsion / 2, TIME_STEP_ERROR
        held &= _holds(show, f"U = {repulsion}", point, "energy", 16, truth, minutes, (5e-3, 30))
        found = point.results["double_occupancy"]
        ours = f"{found.mean:.5f} ± {found.error:.5f}"
        show("its double occupancy", "", "", ours, "", double, "", "", "")
    return held


def six_legs():
    return against_monte_carlo({"cylinder 6x6": (1e-3, 30)})


def _samples():
    path = results_folder("validation") / "typicality.npy"
    if not path.exists():
        bonds = [(i, j) for i, j, _ in dense.links(12, 3, "cylinder")]
        np.save(path, typicality.spectral_samples(12, bonds, 8, 10, count=48))
    return np.load(path)


def _holds(show, label, point, name, sites, truth, minutes, limits):
    """Print one row. `truth` has a mean and an error, and `limits` an error and core-minutes."""
    found, settings = point.results[name], point.settings
    mean, error, bias = np.array([found.mean, found.error, found.truncation_error]) / sites
    score = (mean - truth[0]) / np.hypot(error, truth[1])
    cells = f"{mean:.5f} ± {error:.5f}", f"{bias:.5f}", "{:.5f} ± {:.5f}".format(*truth)
    spent, warnings = f"{minutes:.1f} of {limits[1]} min", "<br>".join(point.warnings) or 0
    show(
        label, settings["tensors"], settings["chi"], *cells, f"{score:+.1f} errors", spent, warnings
    )
    is_in_time = error <= limits[0] and minutes <= limits[1]
    return (
        abs(score) <= 3 and is_in_time and settings["tensors"] == "symmetric" and point.is_trusted
    )


PARTS = [doped_cylinder, doped_window, half_filled_tori, six_legs]
