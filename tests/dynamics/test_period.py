"""Spectra of models that repeat only after several cells, or not at all."""

import numpy as np
import pytest
from harness.evolving import Evolution
from harness.in_time import exact, sampled, true_spectra

import rmps_mpi as rmps
from rmps_mpi.problem import conventions

RING = {"sites": 6, "boundary": "periodic"}
EXCHANGE = [{"operators": "S.S", "on": "bonds"}]
REPEATING = {
    "dimerized": ({"name": "spinless", "V": 1, "t": {"per_site": [1, 0.3] * 3}}, "green", 2),
    "trimerized": ({"name": "heisenberg", "J": {"per_site": [-1, -1, 0.4] * 2}}, "zz", 3),
    "staggered field": (
        {"name": "custom", "terms": [*EXCHANGE, {"operators": "z", "places": [[1], [3], [5]]}]},
        "+-",
        2,
    ),
    "ferrimagnet": (
        {"name": "custom", "terms": EXCHANGE, "pattern": [{"spin": 1}, {"spin": 0.5}]},
        "zz",
        2,
    ),
}


class FromEverySource(Evolution):
    def sources(self, copies):
        return len(copies) // 2, range(len(copies))


def sections(model, correlation):
    evolve = {"times": [0, 0.25, 0.5, 0.75], "correlations": [correlation]}
    return {"model": model, "ensemble": {"beta": 1}, "evolve": evolve}


def says_so(point):
    return any("what the middle sees" in warning for warning in point.warnings)


@pytest.mark.parametrize("name", REPEATING)
def test_one_period_of_sources_gives_the_spectrum_of_the_whole_ring(name):
    model, correlation, period = REPEATING[name]
    job = sections(model | RING, correlation)
    point = exact(job)
    for result, truth in true_spectra(point, FromEverySource(**job)).items():
        np.testing.assert_allclose(point.results[result].mean, truth, atol=1e-9, err_msg=result)
    sources = {one.mean.shape[-1] for key, one in point.results.items() if "_cell_" in key}
    assert sources == {period} and not says_so(point)


@pytest.mark.parametrize(
    ("field", "warns"),
    [
        ({"mu": {"per_site": [1, *[0] * 8, -1]}}, False),  # it only pins the ends
        ({"mu": {"per_site": [0.1 * (i - 4) ** 2 for i in range(10)]}}, True),
        ({"mu": {"uniform": [-1, 1]}}, True),
        ({"mu": {"uniform": [-1, 1]}, "disorder_samples": 2}, False),
    ],
)
def test_a_model_without_a_period_warns(field, warns):
    point = exact(sections({"name": "spinless", "sites": 10} | field, "nn"), "free-fermions")
    assert says_so(point) == warns and "cnn_cell_real" not in point.results


def test_a_file_with_one_source_goes_on_with_one_and_warns(monkeypatch):
    model, correlation, _ = REPEATING["trimerized"]
    job = sections(model | RING, correlation)
    with monkeypatch.context() as as_release_2:
        as_release_2.setattr(conventions, "period_of", lambda _: 1)
        sampled(job, output="old.h5", realizations=2, rounds=1)
    point = sampled(job, output="old.h5", realizations=4, rounds=1)
    assert point.realizations == 4 and says_so(point) and "czz_cell_real" not in point.results

    sampled(job, output="new.h5", realizations=2, rounds=1, seed=5)
    with pytest.raises(rmps.InputError, match="sources of the spectra"):
        rmps.merge(["old.h5", "new.h5"], "both.h5")


@pytest.mark.parametrize(("end", "warns"), [(1, False), (10, True)])
def test_a_phase_that_turns_everywhere_is_no_signal_at_the_ends(end, warns):
    evolve = {"times": {"from": 0, "to": end, "count": 41}, "correlations": ["green"]}
    model = {"name": "spinless", "sites": 32, "mu": -1}
    point = exact({"model": model, "ensemble": {"beta": 16}, "evolve": evolve}, "free-fermions")
    assert any("reached the ends" in warning for warning in point.warnings) == warns
