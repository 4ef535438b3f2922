"""What lowers the variance of a METTS chain, and whether it costs any bias."""

from common import run_parts, table  # isort: skip

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from harness.in_memory import planned, point_of, sampled_rows, solved

from rmps_mpi.problem.yields import quantities_of
from rmps_mpi.sampling import collapse
from rmps_mpi.statistics.averages import average
from rmps_mpi.statistics.linear import sum_rows

CHAINS = {
    "antiferromagnet": ({"name": "heisenberg", "sites": 8, "J": -1, "h": 0.4}, {"u": -0.3}),
    "ferromagnet": ({"name": "heisenberg", "sites": 8, "J": 1, "h": 0.2}, {"u": -0.25}),
    "Ising": ({"name": "ising", "sites": 8, "h": 0.2}, {"u": -0.8}),
}


def along(draw_polar):
    """Bases of spins 1/2 with a random azimuth, and polar angles made from uniform numbers."""

    def bases(streams, space, dtype, _axis=None):
        sites = len(space)
        half = draw_polar(streams.uniform(sites)) / 2
        turn = np.exp(2j * np.pi * streams.uniform(sites))
        up, down = [np.cos(half), turn * np.sin(half)], [-np.sin(half), turn * np.cos(half)]
        return np.moveaxis(np.array([up, down], dtype), (0, 1), (2, 3)).copy()

    return bases


def watched(values):
    return np.array([values["mz"], values["phi"][..., 1]]).T


def chains(name, count, **sampling):
    point = point_of(*CHAINS[name], method="resample", realizations=count, rounds=4, **sampling)
    plan = planned(point)
    plan = replace(plan, ladder=None, chain=replace(plan.chain, axes=(collapse.Z_ALONE,)))
    return point, plan, sampled_rows(point, plan)[0]


def collapse_basis():
    """The variance of a chain's m_z and φ(1), relative to that with the basis in use."""
    others = {
        "sphere": (along(lambda r: np.arccos(1 - 2 * r)), "complex64"),
        "near z": (along(lambda r: 0.6 * r), "complex64"),
        "tilted x (real dtypes)": (collapse.random_bases, "float32"),
    }
    show, ratios = table("chain", *others), []
    for name in CHAINS:
        ours, row = watched(chains(name, 256, dtype="complex64")[2]).var(axis=0), []
        for bases, dtype in others.values():
            with patch.object(collapse, "random_bases", bases):
                row.append(watched(chains(name, 256, dtype=dtype)[2]).var(axis=0) / ours)
        show(name, *(f"{mz:.1f}, {phi:.1f}" for mz, phi in row))
        ratios.append(row)
    return np.log(ratios).mean(axis=(0, 2)).min() > 0


def control_variate(runs=64, count=32):
    """Over many runs of few chains, where a fitted slope would show its bias most."""
    show = table("chain", "variance falls by", "bias, in errors of one run", "in its own errors")
    held = True
    for name in CHAINS:
        point, plan, rows = chains(name, runs * count)
        estimates = []
        for start in range(0, runs * count, count):
            own = {column: values[start : start + count] for column, values in rows.items()}
            sums = sum_rows([*quantities_of(point)], plan.ensemble.centre, 1, own)
            results = average(point, plan, sums, {}, count).results
            estimates.append(watched({key: result.mean for key, result in results.items()}))
        scatter = np.std(estimates, axis=0, ddof=1)
        gain = watched(rows).reshape(runs, count, 2).mean(axis=1).var(axis=0, ddof=1) / scatter**2
        bias = (np.mean(estimates, axis=0) - watched(solved(point).means)) / scatter
        show(name, *(f"{a:.2f}, {b:.2f}" for a, b in (gain, bias, bias * runs**0.5)))
        held &= np.all(np.abs(bias) * runs**0.5 < 4)
    return held


if __name__ == "__main__":
    run_parts([collapse_basis, control_variate])
