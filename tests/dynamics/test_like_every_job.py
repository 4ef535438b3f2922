"""The section evolve in job files, on ranks, in checkpoints, and in what reads the results."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from harness.agreement import assert_near
from harness.commands import assert_same_data, changed, shown, write_job
from harness.commands import rmps as command
from harness.in_memory import planned

import rmps_mpi as rmps
from rmps_mpi.job.job import points_of
from rmps_mpi.plots.panels import draw
from rmps_mpi.progress import Progress
from rmps_mpi.sampling.samplers import sampler_for
from rmps_mpi.store import codec
from rmps_mpi.store.formats import records

TIMES = {"from": 0, "to": 1, "count": 4}
QUENCH = {"times": TIMES, "quench": {"h": 0, "J": -2}, "correlations": ["+-"]}
SPECTRUM = {"times": TIMES, "correlations": ["zz"]}
FEW = {"realizations": 20, "rounds": 1}


def job(evolve, **sections):
    return rmps.Job(**changed(**{"sampling": FEW} | sections), evolve=evolve)


@pytest.mark.slow
def test_ranks_and_extending_change_no_bit_and_merging_pools():
    write_job(sampling=FEW, evolve=QUENCH)
    rmps.run(job(QUENCH), "straight.h5")
    rmps.run(job(QUENCH, sampling=FEW | {"realizations": 5}), "job.h5")
    command("run", "job.yaml", ranks=2)
    assert_same_data("straight.h5", "job.h5")
    rmps.run(job(QUENCH, sampling=FEW | {"seed": 2}), "other.h5")
    (merged,) = rmps.merge(["job.h5", "other.h5"], "merged.h5")
    assert merged.samples["cpm_real"].shape == (40, 4, 8)
    rmps.run(job(QUENCH | {"times": [0, 1]}, sampling=FEW | {"seed": 3}), "sparse.h5")
    with pytest.raises(rmps.InputError, match="differ in the section evolve"):
        rmps.merge(["job.h5", "sparse.h5"], "refused.h5")


def test_a_snapshot_in_mid_evolution_resumes_to_the_same_bits():
    (point,) = points_of(job(QUENCH, ensemble={"u": None, "width": None, "beta": 1, "total_sz": 0}))
    sampler, snapshots = sampler_for(point, planned(point), {}), []
    progress = Progress(tick=lambda: snapshots.append(codec.pack(progress.saved)))
    straight = codec.pack(sampler.batch(1, progress))
    evolving = [one for one in snapshots if b'"state 1"' in one.partition(b"\n")[0]]
    assert len(evolving) > 6
    for snapshot in evolving[::3]:
        assert codec.pack(sampler.batch(1, Progress(records.unpack(snapshot)))) == straight


@pytest.mark.slow
def test_every_reader_has_the_coordinates():
    results = rmps.run(job(SPECTRUM, model={"h": [0, 0.4]}), "job.h5")
    axes = shown("job.h5")["points"][0]["axes"]
    np.testing.assert_allclose(axes["time"], [0, 1 / 3, 2 / 3, 1])
    np.testing.assert_allclose(axes["q"], np.arange(8) * np.pi / 4)
    with xarray.open_dataset("job.h5", engine="h5netcdf") as stored:
        for dataset in (results.to_xarray(), stored):
            assert dataset.czz_real.dims[1:] == ("time", "site")
            assert dataset.szz_error.dims[1:] == ("q", "omega")
            assert {name: dataset[name].values.tolist() for name in axes} == axes
            assert dataset.horizon.values.tolist() == [p.settings["horizon"] for p in results]
    assert ",time,3,1.0," in command("show", "job.h5", "--csv").stdout
    titles = [panel.get_title() for panel in draw([results]).axes]
    assert {"$|C^{zz}|$", r"$S^{zz}(q, \omega)$"} <= set(titles)


def test_sweeps_of_the_quench_and_of_the_size():
    swept = job({"times": TIMES, "quench": {"h": [0, 1], "J": [-1, 2]}})
    assert rmps.Job(**json.loads(json.dumps(swept.as_dict()))).as_dict() == swept.as_dict()
    results = rmps.exact(swept, "quenches.h5")
    assert results.to_xarray().phi_t.dims == ("quench_J", "quench_h", "time", "distance")
    (still,) = results.select(quench_h=1, quench_J=-1)  # a field commutes with this H
    np.testing.assert_allclose(
        still.results["phi_t"].mean - still.results["phi"].mean, 0, atol=1e-10
    )
    assert len(draw([results]).axes[0].lines) == 4  # a curve in time for each quench
    sizes = rmps.exact(job(SPECTRUM, model={"sites": [4, 6]}), "sizes.h5").to_xarray()
    np.testing.assert_allclose(sizes.q_values[:, 1], [np.pi / 2, np.pi / 3])


def test_a_disorder_average_evolves_each_disorder_realization():
    model = {"sites": 6, "h": {"uniform": [-1, 1]}, "disorder_samples": 8}
    sections = {"model": model, "ensemble": {"u": None, "width": None, "beta": 1}}
    averaged = job(SPECTRUM, **sections, sampling={"realizations": 16})
    (sampled,), (exact,) = rmps.run(averaged, "sampled.h5"), rmps.exact(averaged, "exact.h5")
    each = rmps.Estimate(sampled.samples["czz_real"], sampled.samples["czz_real_error"])
    assert_near(each, exact.samples["czz_real"], cap=0.1, errors=5, slack=5e-6)
    assert_near(sampled.results["szz"], exact.results["szz"].mean, cap=0.12)


@pytest.mark.slow
def test_check_counts_the_evolution():
    write_job(model={"sites": 16}, sampling={"realizations": 400, "chi": 16})
    evolve = ["--set", "evolve={times: {from: 0, to: 40, count: 81}, correlations: [zz, xx]}"]
    still, evolving = (
        float(command("check", "job.yaml", *more).stdout.partition("estimate: ")[2].split()[0])
        for more in ([], evolve)
    )
    assert evolving > 3 * still


@pytest.mark.parametrize(
    ("evolve", "message"),
    [
        ({"quench": {"h": 1}}, "times is missing"),
        ({"times": [0, 1]}, "give a quench, correlations or both"),
        (SPECTRUM | {"times": [1, 0]}, "and increase"),
        (SPECTRUM | {"times": [-1, 0]}, "start at 0 or later"),
        (SPECTRUM | {"times": [0, 1e9]}, "steps away"),
        (SPECTRUM | {"correlations": ["xz"]}, "Choose from zz, xx, yy, \\+-"),
        (QUENCH | {"quench": {"sites": 6}}, "a quench can't change it"),
        (QUENCH | {"quench": {"g": 1}}, "has no coupling g; it has .* name: ising"),
        (QUENCH | {"quench": {"J": 0, "h": 0}}, "nothing would move"),
        (QUENCH | {"quench": {"h": {"per_site": [1, 2]}}}, "evolve.quench: h has 2 per_site"),
        (
            QUENCH | {"quench": {"terms": [{"operators": "+"}]}},
            "evolve.quench: the sum is not Herm",
        ),
        (QUENCH | {"quench": {"terms": [{"operators": "x", "coupling": "A"}]}}, "A has no value"),
    ],
)
def test_bad_input(evolve, message):
    with pytest.raises(rmps.InputError, match=message):
        rmps.run(job(evolve), "job.h5")
    assert not Path("job.h5").exists()


def test_names_in_time_are_free_unless_the_job_evolves():
    measure = {"sums": {"mz_t": [{"operators": "z"}], "time": [{"operators": "z z"}]}}
    dataset = rmps.exact(job(None, measure=measure), "still.h5").to_xarray()
    assert dataset.mz_t.dims == dataset.time.dims == ()
    with pytest.raises(rmps.InputError, match="need the name mz_t"):
        job(QUENCH, measure=measure)
    with pytest.raises(rmps.InputError, match="need the name cpm_real"):
        rmps.run(job(QUENCH), "job.h5", functions={"cpm_real": len})
