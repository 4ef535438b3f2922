"""Are the error bars honest? (estimate - exact) / error over many seeds should be 0 ± 1."""

from common import run_parts, table  # isort: skip

from dataclasses import replace

import numpy as np
import scipy.stats
from harness.in_memory import averaged, planned, point_of, solved

from rmps_mpi.statistics.diagnostics import sampling_warnings


def study(model, ensemble, seeds, counts, mean_within, deviation_within):
    show = table(
        "sites", "method", "seeds × realizations", "energy", "m_z", "φ(1)", "runs that warn"
    )
    truth = solved(point_of(model, ensemble)).means
    held = True
    for method, count in counts.items():
        plan = planned(point_of(model, ensemble, method=method))
        if method == "reweight":  # its ladder changes no mean and no statistical error
            plan = replace(plan, ladder=None)
        scores, warned = [], 0
        for seed in range(1, seeds + 1):
            point = point_of(model, ensemble, method=method, realizations=count, seed=seed)
            averages = averaged(point, plan)
            results, watched = averages.results, (("energy", ()), ("mz", ()), ("phi", 1))
            scores.append(
                [(results[n].mean[i] - truth[n][i]) / results[n].error[i] for n, i in watched]
            )
            warned += any(sampling_warnings(point, plan, averages))
        means, deviations = np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1)
        cells = (f"{mean:+.2f} ± {deviation:.2f}" for mean, deviation in zip(means, deviations))
        show(model["sites"], method, f"{seeds} × {count}", *cells, warned)
        low, high = deviation_within
        held &= np.all(np.abs(means) <= mean_within) and np.all(
            (low <= deviations) & (deviations <= high)
        )
    return held


def small():
    model = {"name": "heisenberg", "sites": 8, "J": -1, "h": 0.4}
    counts = {"resample": 32, "reweight": 192}
    return study(model, {"u": -0.3, "width": 0.8}, 100, counts, 0.3, (0.8, 1.25))


def large():
    """Twenty seeds can show no more than this: the bounds hold 99.7% of honest studies."""
    model = {"name": "xxz", "sites": 50, "Jxy": -1, "Jz": 0, "h": 0.2}
    bounds = np.sqrt(scipy.stats.chi2.ppf([0.0015, 0.9985], 19) / 19)
    counts = {"resample": 24, "reweight": 160}
    return study(model, {"u": -0.2, "width": 1.5}, 20, counts, 3 / 20**0.5, bounds)


def few():
    """Twelve chains, where a control variate fitted on its own data would show a bias."""
    model = {"name": "heisenberg", "sites": 8, "J": 1, "h": 0.2}
    return study(model, {"u": -0.25}, 200, {"resample": 12}, 0.25, (0.8, 1.2))


def weights():
    """Forty seeds can mislead: the first forty of these scatter by 0.55 of the error in m_z."""
    model = {"name": "heisenberg", "sites": 8, "J": -1, "h": 0.3}
    return study(model, {"u": -0.3, "width": 0.8}, 800, {"reweight": 100}, 0.15, (0.9, 1.1))


if __name__ == "__main__":
    run_parts([small, few, weights, large])
