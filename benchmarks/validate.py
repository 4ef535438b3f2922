"""The tables of docs/validation.md. Runs are kept in results/validation, and resume from there."""

from common import ANTIFERROMAGNET, ROOT, results_folder, run_parts, table  # isort: skip

import curves
import doped
import dynamics
import efficiency
import lattices
import numpy as np
import particles
import sweeps
from harness.reference import ROWS, exact_deviations, share_of_tolerance

import rmps_mpi as rmps

FOLDER = results_folder("validation")


def sample(name, sections, **sampling):
    return rmps.run(rmps.Job(**sections, sampling=sampling), FOLDER / f"{name}.h5", quiet=True)[0]


def shown(estimate, index=()):
    return f"{estimate.mean[index]:.5f} ± {estimate.error[index]:.5f}"


def label(row):
    return ", ".join(f"{value:g}" for value in row[1:7])


def against_reference(name, rows, largest_error, **sampling):
    show = table(
        "N, Jxy, Jz, h, u, δ",
        "chi",
        "effective",
        "m_z",
        "reference",
        "φ(1)",
        "reference",
        "tolerance used",
        "warnings",
    )
    held = True
    for row in rows:
        point = sample(f"{name}-{ROWS.index(row)}", row.sections, **sampling)
        results, used = point.results, share_of_tolerance(row, point.results)
        effective = round(point.effective_realizations)
        mz, phi = shown(results["mz"]), shown(results["phi"], 1)
        show(
            label(row),
            point.settings["chi"],
            effective,
            mz,
            row.mz,
            phi,
            row.phi[0],
            f"{used:.0%}",
            len(point.warnings),
        )
        held &= used <= 1 and results["mz"].error <= largest_error(row) and not point.warnings
    return held


def defaults():
    return against_reference("defaults", ROWS, lambda _: 0.005, realizations=32)


def reweight():
    rows = [row for row in ROWS if row.sites == 12 or (row.sites == 50 and abs(row.beta) < 1.5)]
    return against_reference(
        "reweight",
        rows,
        lambda row: 0.01 if row.sites == 50 else np.inf,
        realizations=400,
        method="reweight",
    )


def exact():
    show = table("N, Jxy, Jz, h, u, δ", "solver", "m_z and φ off by", "β and variance off by")
    held = True
    for number, row in enumerate(ROWS):
        point = rmps.exact(rmps.Job(**row.sections), FOLDER / f"exact-{number}.h5", quiet=True)[0]
        local, thermal = exact_deviations(row, point.results)
        rough = row.source == "purification"
        show(
            label(row),
            point.settings["solver"],
            f"{local:.2e}",
            f"{thermal:.2%}" if rough else f"{thermal:.1e}",
        )
        held &= local <= (2e-4 if rough else 1e-6) and thermal <= (0.01 if rough else 1e-6)
    return held


def purification():
    """Purification itself, forced on the cold rows whose values are exact."""
    show = table("N, Jxy, Jz, h, u, δ", "chi", "m_z and φ off by", "β and variance off by")
    held = True
    for number in (2, 6):
        row, output = ROWS[number], FOLDER / f"purification-{number}.h5"
        (point,) = rmps.exact(rmps.Job(**row.sections), output, solver="purification", quiet=True)
        local, thermal = exact_deviations(row, point.results)
        show(label(row), point.settings["chi"], f"{local:.1e}", f"{thermal:.1e}")
        held &= local <= 1e-4 and thermal <= 1e-3
    return held


def made_to_fail():
    cold = next(row for row in ROWS if row.u == -0.4)
    long = next(row for row in ROWS if row.sites == 200)
    points = {
        "chi 4 at u = -0.4": sample("small-chi", cold.sections, realizations=32, chi=4),
        "reweight at 200 sites": sample(
            "weights", long.sections, realizations=64, method="reweight"
        ),
    }
    show = table("run", "warnings")
    for name, point in points.items():
        show(name, "<br>".join(point.warnings))
    return all(point.warnings for point in points.values())


def paper_recipe():
    """An independent implementation finds these values of <H>, its variance, m_z and φ(1)."""
    expected = {100: (-5.13, 13.9, 0.127, -0.061), 2000: (-14.92, 5.4, 0.295, -0.166)}
    show = table("iterations", "energy", "variance", "m_z", "φ(1)", "independent")
    held = True
    for iterations, values in expected.items():
        sections = ANTIFERROMAGNET | {"ensemble": {"u": -0.3, "iterations": iterations}}
        count = 32 if iterations == 100 else 8
        found = sample(f"paper-{iterations}", sections, method="paper", realizations=count).results
        estimates = [(found[name], ()) for name in ("energy", "energy_variance", "mz")] + [
            (found["phi"], 1)
        ]
        show(
            iterations,
            *(f"{e.mean[i]:.3f} ± {e.error[i]:.3f}" for e, i in estimates),
            ", ".join(map(str, values)),
        )
        held &= all(
            abs(e.mean[i] - v) < 4 * e.error[i] + 0.03 * abs(v)
            for (e, i), v in zip(estimates, values)
        )
    return held


def against_exact(jobs):
    show = table(
        "job",
        "realizations",
        "chi",
        "solver",
        "m_z",
        "exact",
        "φ(1)",
        "exact",
        "largest deviation",
        "warnings",
    )
    held = True
    for name, job in jobs.items():
        point = rmps.run(job, FOLDER / f"{name}.h5", quiet=True)[0]
        truth = rmps.exact(job, FOLDER / f"{name}-exact.h5", quiet=True)[0]
        ours, theirs = point.results, truth.results
        compared = [("energy", ()), ("mz", ()), ("phi", 1), ("phi", 2), ("phi", 3)]
        scores = [
            abs(ours[key].mean[i] - theirs[key].mean[i])
            / np.hypot(ours[key].error[i], theirs[key].error[i])
            for key, i in compared
            if ours[key].error[i] > 1e-5  # else symmetry fixes it
        ]
        mz, phi = (
            (shown(ours["mz"]), f"{theirs['mz'].mean:.5f}"),
            (shown(ours["phi"], 1), f"{theirs['phi'].mean[1]:.5f}"),
        )
        warnings = point.warnings + truth.warnings
        show(
            name,
            point.realizations,
            point.settings["chi"],
            truth.settings["solver"],
            *mz,
            *phi,
            f"{max(scores):.1f} errors",
            "<br>".join(warnings) or 0,
        )
        held &= max(scores) < 4
    return held


def long_chain():
    """The error bars must cover the truncation of a given chi. `auto` would go far higher here."""
    model = {"name": "xxz", "sites": 1000, "Jxy": -1, "Jz": 0, "h": 0.2}
    sampling = {"realizations": 16, "chi": 16}
    return against_exact({"xx-1000": rmps.Job(model, {"u": -0.1, "width": 30}, sampling)})


def other_models():
    names = ("j1j2", "spin-one", "ring")
    return against_exact(
        {name: rmps.Job.from_yaml(ROOT / "jobs" / f"{name}.yaml") for name in names}
    )


if __name__ == "__main__":
    run_parts(
        [
            exact,
            purification,
            defaults,
            reweight,
            made_to_fail,
            paper_recipe,
            long_chain,
            other_models,
            *sweeps.PARTS,
            *lattices.PARTS,
            *doped.PARTS,
            efficiency.long_cylinder_run,
            *curves.PARTS,
            *particles.PARTS,
            dynamics.in_time,
            dynamics.random_quenches,
            dynamics.random_evolutions,
        ]
    )
