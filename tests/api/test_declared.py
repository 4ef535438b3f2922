"""Tables, plots and exports take what a result is from its declaration, and not from its name."""

import csv
import io

import numpy as np
import pytest
from harness.commands import ROOT

import rmps_mpi as rmps
from rmps_mpi.job import measuring as job_measuring
from rmps_mpi.models import measuring
from rmps_mpi.plots.diagnostics import draw_energies, draw_traces
from rmps_mpi.plots.panels import draw, draw_entries
from rmps_mpi.reports.text import as_csv, as_text

CHAIN = {"name": "heisenberg", "sites": 4, "J": -1}
QUENCH = {"times": [0, 0.1, 0.2], "quench": {"h": {"per_site": [1, 0, 0, 0]}}}


def test_names_that_look_like_ours_are_treated_as_what_they_are():
    measure = {"sums": {name: [{"operators": "x x"}] for name in ("foo_t", "energy_x")}}
    functions = dict.fromkeys(("bar_t", "my_profile", "czz_real"), lambda state: [1, 2])
    job = rmps.Job(CHAIN, {"beta": 1}, {"realizations": 8}, measure, QUENCH)
    results = rmps.run(job, functions=functions, quiet=True)

    dataset = results.to_xarray()
    assert dataset.foo_t.dims == ()
    assert dataset.foo_t_t.dims == ("time",)
    arrays = as_text(results).partition("--csv` has")[2].replace(",", " ").split()
    for name in functions:
        assert dataset[name].dims == (f"{name}_index",)
        assert name in arrays
        assert draw_entries([results], None, [name]).axes[0].get_xlabel() == name
        assert results.to_pandas(f"{name}(1)")[f"{name}(1)"].tolist() == pytest.approx([2])
    assert len(results.to_pandas("foo_t")) == 1
    assert len(results.to_pandas("time, foo_t").foo_t_t) == 3
    over_time = {axes.get_ylabel() for axes in draw([results]).axes if axes.get_xlabel() == "time"}
    assert {"foo_t", "energy_x"} <= over_time
    assert not {"foo", "bar"} & over_time


def test_a_newly_declared_observable_appears_everywhere(monkeypatch):
    monkeypatch.setattr(measuring, "DECLARED", [*measuring.DECLARED])
    measuring.linear("first_spin")(lambda state: state.profile("z")[..., 0])
    measuring.linear("dimers", ("bond",))(lambda state: np.diff(state.profile("z")))
    monkeypatch.setattr(job_measuring, "OBSERVABLES", measuring.observable_keys())
    measure = {"observables": ["first_spin", "dimers"]}
    job = rmps.Job(CHAIN | {"h": [0.1, 0.2]}, {"beta": 1}, None, measure, QUENCH)
    results = rmps.exact(job, quiet=True)

    assert "first_spin" in as_text(results)
    assert "has dimers," in as_text(results, full=True)
    assert len(results.to_pandas("time, dimers(1)")) == 6
    quantities = [row["quantity"] for row in csv.DictReader(io.StringIO(as_csv(results)))]
    assert (quantities.count("dimers"), quantities.count("first_spin_t")) == (6, 6)
    assert results.to_xarray().dimers_t.dims == ("h", "time", "bond")
    panels = draw_entries([results], None, ["dimers", "first_spin", "first_spin_t"]).axes
    assert [axes.get_xlabel() for axes in panels] == ["bond", "h", "time"]
    assert "first_spin" in [axes.get_ylabel() for axes in draw([results]).axes]


@pytest.mark.parametrize("samples", [None, 3])
def test_only_results_without_statistical_errors_are_drawn_as_lines(samples):
    model = CHAIN | {"h": {"uniform": [0, 1]}, "disorder_samples": samples}
    results = rmps.exact(rmps.Job(model, {"beta": [1, 2]}), quiet=True)
    assert results[0].is_statistical == bool(samples)
    assert bool(draw_entries([results], None, ["mz"]).axes[0].containers) == bool(samples)


def test_an_old_disorder_average_has_no_histograms():
    results = rmps.load(ROOT / "tests/fixtures/format-2/averaged.h5")
    assert draw([results]).axes
    assert draw_energies(results) is None
    assert draw_traces(results) is None
