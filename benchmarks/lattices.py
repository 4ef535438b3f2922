"""Ladders, cylinders, rings and long-range couplings with default settings, for `validate.py`.

Each is the whole command on two ranks. Its core time is twice the seconds that its file records.
"""

from common import results_folder, table, write_job  # isort: skip

import subprocess

import numpy as np
from harness import dense, typicality
from harness.commands import words
from harness.reference import STRIPS

from rmps_mpi import load

FOLDER = results_folder("validation")
HEISENBERG = {"name": "heisenberg", "J": -1}


def on_two_ranks(name, sections, command="run"):
    """The results, and their core-minutes."""
    write_job(**sections)
    output = FOLDER / f"{name.replace(' ', '-').replace('/', '-')}.h5"
    subprocess.run(words([command, "job.yaml", "-o", output], 2), check=True, capture_output=True)
    results = load(output)
    return results, 2 * sum(run["seconds"] for run in results.provenance) / 60


def against_monte_carlo(targets):
    show = table(
        "lattice",
        "β",
        "chi",
        "u",
        "Monte Carlo",
        "off by",
        "specific heat (off by)",
        "susceptibility (off by)",
        "core time",
        "budget",
        "warnings",
    )
    held = True
    for name, (largest_error, budget) in targets.items():
        strip = STRIPS[name]
        measure = {"measure": {"observables": ["susceptibility"]}}
        (point,), minutes = on_two_ranks(name, strip.sections | measure)
        energy = point.results["energy"]
        u, error = np.array([energy.mean, energy.error]) / point.parameters["sites"]
        score = (u - strip.u[0]) / np.hypot(error, strip.u[1])
        found = (
            f"{u:.5f} ± {error:.5f}",
            strip.u[0],
            f"{score:+.1f} errors",
        )
        for key in ("specific_heat", "susceptibility"):
            ours, (theirs, noise) = point.results[key], getattr(strip, key) or (np.nan, np.nan)
            miss = (ours.mean - theirs) / np.hypot(ours.error, noise)
            found += (f"{ours.mean:.4f} ± {ours.error:.4f} ({miss:+.1f})",)
            held &= not abs(miss) > 3
        spent = f"{minutes:.1f} min", f"{budget} min"
        show(
            name,
            strip.beta,
            "{chi}, {tensors}".format(**point.settings),
            *found,
            *spent,
            "<br>".join(point.warnings) or 0,
        )
        held &= (
            abs(score) <= 3 and error <= largest_error and minutes <= budget and not point.warnings
        )
    return held


def strips():
    return against_monte_carlo(
        {
            "cylinder 6x4": (1e-3, 3),
            "ladder 16x2": (5e-4, 10),
            "ladder 40x2": (5e-4, 10),
            "ring 16": (1e-3, 10),
            "ring 48": (5e-4, 10),
            "chain 100": (2e-4, 10),
        }
    )


def long_cylinder():
    return against_monte_carlo({"cylinder 12x4": (1e-3, 30)})


def cylinder_window():
    """Its β against the canonical curve, from two canonical runs beside its energy.

    On a finite lattice a window that cuts the variance from κ₂ to v lowers β by κ₃(κ₂ - v) / 2κ₂³,
    to first order. The higher orders matter this near to the ground state. We take them from the
    Lanczos spectrum of random vectors, which is too noisy to give β itself as precisely.
    """
    model = STRIPS["cylinder 6x4"].sections["model"]
    (window,), minutes = on_two_ranks("cylinder window", {"model": model, "ensemble": {"u": -0.6}})
    beta, width = window.results["beta"], window.parameters["width"]
    warm, cold = (
        on_two_ranks(f"cylinder at {b}", {"model": model, "ensemble": {"beta": b}})[0][0].results
        for b in (1.86, 2.4)
    )

    def expected_from(warm_energy, cold_energy, warm_variance, cold_variance):
        # The variance falls about exponentially with β, so it is linear in the energy.
        rate = np.log(warm_variance / cold_variance) / (2.4 - 1.86)
        variance = np.interp(-0.6 * 24, [cold_energy, warm_energy], [cold_variance, warm_variance])
        canonical = 1.86 + np.log(warm_variance / variance) / rate
        return canonical - rate / (2 * (variance + width**2))

    def higher_orders(*spectrum):
        energies, variances = zip(*(typicality.moments(spectrum, b) for b in (1.86, 2.4)))
        first_order = expected_from(*energies, *variances)
        return typicality.window_beta(spectrum, -0.6 * 24, width) - first_order

    bonds = [(i, j) for i, j, _ in dense.links(24, 4, "cylinder")]
    samples = typicality.spin_samples(24, bonds, largest_sz=5, count=10)
    rest, rest_error = typicality.jackknife(higher_orders, samples)
    given = [run[name] for name in ("energy", "energy_variance") for run in (warm, cold)]
    means, errors = np.array([(one.mean, one.error) for one in given]).T
    changes = [expected_from(*(means + step)) - expected_from(*means) for step in np.diag(errors)]
    expected, error = expected_from(*means) + rest, np.linalg.norm([*changes, rest_error])
    score = (beta.mean - expected) / np.hypot(beta.error, error)
    found = f"{beta.mean:.3f} ± {beta.error:.3f}", f"{expected:.3f} ± {error:.3f}"
    show = table(
        "chi",
        "β of the window",
        "from the canonical curve",
        "off by",
        "core time",
        "budget",
        "warnings",
    )
    warnings = "<br>".join(window.warnings) or 0
    show(
        window.settings["chi"],
        *found,
        f"{score:+.1f} errors",
        f"{minutes:.1f} min",
        "10 min",
        warnings,
    )
    return abs(score) <= 3 and minutes <= 10 and not window.warnings


def no_cliffs():
    """The small ones against dense matrices, the Ising chain against purification."""
    jobs = {
        "ring of six spins 1": (
            HEISENBERG | {"sites": 6, "spin": 1, "boundary": "periodic"},
            3,
            0.5,
        ),
        "10 sites, 1/r^2": (HEISENBERG | {"sites": 10, "decay": 2}, 3, 0.5),
        "4 spins 5/2": (HEISENBERG | {"sites": 4, "spin": 2.5}, 1, 0.5),
        "30-site Ising, 1/r^1.5": ({"name": "ising", "sites": 30, "decay": 1.5}, 0.5, 5),
    }
    show = table(
        "system",
        "β",
        "chi",
        "energy",
        "reference",
        "largest miss",
        "core time",
        "budget",
        "warnings",
    )
    held = True
    for name, (model, beta, budget) in jobs.items():
        sections = {"model": model, "ensemble": {"beta": beta}}
        (point,), minutes = on_two_ranks(name, sections)
        if model["sites"] < 30:
            truth = {key: (mean, 0 * mean) for key, mean in dense.averages_of(**sections).items()}
        else:
            (solved,), _ = on_two_ranks("long range exact", sections, "exact")
            truth = {key: (e.mean, e.error) for key, e in solved.results.items()}
        score = max(
            abs(point.results[key].mean[i] - truth[key][0][i])
            / np.hypot(point.results[key].error[i], truth[key][1][i])
            for key, i in (("energy", ()), ("phi", 1), ("phi", 2))
        )
        energy = point.results["energy"]
        found = (
            f"{energy.mean:.4f} ± {energy.error:.4f}",
            f"{truth['energy'][0]:.4f}",
            f"{score:.1f} errors",
        )
        spent = f"{60 * minutes:.0f} s", f"{60 * budget:.0f} s"
        show(name, beta, point.settings["chi"], *found, *spent, "<br>".join(point.warnings) or 0)
        held &= score <= 3 and minutes <= budget and not point.warnings
    return held


PARTS = [strips, long_cylinder, cylinder_window, no_cliffs]
