"""Tables and figures for which nothing was chosen show what the job asked for."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import rmps_mpi as rmps
from rmps_mpi.plots.diagnostics import draw_energies, draw_traces
from rmps_mpi.plots.panels import draw
from rmps_mpi.plots.rows import parts_of
from rmps_mpi.reports.concerns import topics_of
from rmps_mpi.reports.numbers import in_brackets, plus_minus
from rmps_mpi.reports.page import as_page
from rmps_mpi.reports.tables import as_rows
from rmps_mpi.reports.text import as_text

CHAIN, WARM = {"name": "heisenberg", "sites": 4, "J": -1}, {"beta": 1}
ASKED = {"observables": ["susceptibility", "structure_factor"]}
TIMES = {"from": 0, "to": 3, "count": 13}


def exact(model, ensemble=WARM, measure=None, evolve=None):
    return rmps.exact(rmps.Job(model, ensemble, None, measure, evolve), quiet=True)


def panels_of(figure):
    """The panels by the title of their y axis, or by their own if they are maps."""
    return {one.get_title() or one.get_ylabel(): one for one in figure.axes if one.get_xlabel()}


def headings(text):
    parts = text.split("\n\n")[1:]
    return [word for part in parts if part[0] != "`" for word in part.split("\n")[0].split()]


@pytest.fixture(scope="module")
def cooled():
    return exact(CHAIN, {"beta": [0, 0.5, 2]}, ASKED)


@pytest.fixture(scope="module")
def sampled():
    job = rmps.Job(CHAIN | {"h": 0.3}, WARM, {"realizations": 3, "rounds": 4, "burn_in": 3})
    return rmps.run(job, quiet=True)


@pytest.mark.parametrize("width", [40, 80])
def test_a_thermal_table_has_its_curves_at_any_width(cooled, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    assert {"energy", "susceptibility", "specific_heat", "entropy"} <= {*headings(as_text(cooled))}


def test_a_sweep_of_the_field_draws_what_was_asked_for():
    panels = panels_of(draw([exact(CHAIN | {"h": [0, 0.5]}, measure=ASKED)]))
    assert [*panels][:2] == ["susceptibility", "$m_z$"]
    assert panels["structure factor"].lines[0].get_xdata().tolist() == [0, 0.5, 1]


def test_no_panel_is_drawn_twice():
    measure = {"observables": ["susceptibility", "sz_variance"]}
    figure = draw([exact(CHAIN, {"beta": [1, 2]}, measure)])
    titles = [axes.get_ylabel() for axes in figure.axes if axes.get_xlabel()]
    assert titles[3:] == ["susceptibility", "sz_variance", r"$\phi(j)$"]


@pytest.mark.parametrize("name", ["temperature", "T"])
def test_the_temperature_is_a_column_whichever_key_was_swept(cooled, name):
    rows = as_rows(cooled, [name, "sites"]).split("\n\n")[1].splitlines()
    assert [row.split() for row in rows] == [
        ["target_beta", "sites", "temperature"],
        ["0", "4", "inf"],
        ["0.5", "4", "2"],
        ["2", "4", "0.5"],
    ]
    swept = exact(CHAIN, {"temperature": [1, 2]})
    assert headings(as_rows(swept, [name, "u"])) == ["temperature", "u"]


def test_the_temperature_of_a_window_is_a_result():
    results = exact(CHAIN, {"u": -0.1, "width": 2})
    assert results.to_pandas("temperature").temperature[0] == 1 / results[0].results["beta"].mean


@pytest.mark.parametrize("x", ["q", "k", "momentum"])
def test_any_word_for_momentum_gives_true_momenta(x):
    measure = {"observables": ["density_structure_factor", "momentum_distribution"]}
    model = {"name": "spinless", "sites": 4, "boundary": "periodic"}
    results = exact(model, WARM, measure, {"times": TIMES, "correlations": ["nn"]})

    def curve(name):
        return results.plot(x, name, Figure().add_subplot()).lines[0].get_data()

    assert curve("density_structure_factor")[0].tolist() == [0, 0.5, 1]
    q, first_cut = curve("snn")
    assert q.tolist() == [0, 0.5, 1, 1.5]
    assert first_cut.max() > 0.01 * results[0].results["snn"].mean.max()
    k, occupations = curve("momentum_distribution")
    assert k.tolist() == [-1, -0.5, 0, 0.5, 1]
    np.testing.assert_allclose(occupations, 1 / (1 + np.exp(-2 * np.cos(np.pi * k))), atol=1e-9)


def test_the_spectral_function_and_the_conductivity():
    model = {"name": "spinless", "sites": 6, "boundary": "periodic"}
    results = exact(model, evolve={"times": TIMES, "correlations": ["green", "current"]})
    panels = panels_of(draw([results]))
    for title in (r"$A(k, \omega)$", r"$f(\omega)\,A(k, \omega)$"):
        assert [line.get_ydata()[0] for line in panels[title].lines] == [0]
    (mesh,) = panels[r"$A(k, \omega)$"].collections
    corners = mesh.get_coordinates()
    k, omega = ((edges[1:] + edges[:-1]) / 2 for edges in (corners[0, :, 0], corners[:, 0, 1]))
    np.testing.assert_allclose(k, np.linspace(-1, 1, 7), atol=1e-12)
    peaks = omega[mesh.get_array().argmax(axis=0)]
    np.testing.assert_allclose(peaks, -2 * np.cos(np.pi * k), atol=(omega[1] - omega[0]) / 2)
    frequencies, values = panels[r"Re $\sigma(\omega)$"].lines[0].get_data()
    assert frequencies[0] == 0
    assert values[0] == results[0].results["conductivity"].mean.max()


def test_the_sources_of_a_cell_are_not_shown():
    model = {"name": "heisenberg", "lattice": "honeycomb", "length": 2, "legs": 1}
    results = exact(model, evolve={"times": TIMES, "correlations": ["zz"]})
    assert "czz_cell_real" in results[0].results
    assert "cell_" not in as_text(results) + " ".join(panels_of(draw([results])))


def test_a_sweep_of_drives_shows_the_drive_and_its_work():
    drives = [{"g": [[0, 2], [end, 0]]} for end in (1, 4)]
    model = {"name": "ising", "sites": 4, "g": 2}
    results = exact(model, evolve={"times": [0, 1, 2], "drive": drives})
    text = as_text(results)
    assert headings(text)[:2] == ["drive_g", "work_t"]
    assert f"{results[1].results['work_t'].mean[2]:.7g}" in text
    assert "at t = 2" in text
    assert {"work_t", "phi_t(:,1)"} <= {*headings(as_rows(results, ["time"]))}
    assert {"energy_t", "mz_t"} <= {*results.to_pandas("time")}
    panels = panels_of(draw([results]))
    assert [*panels][:2] == ["the drive, g", "work"]
    fast, slow = (line.get_xydata().tolist() for line in panels["the drive, g"].lines)
    assert (fast, slow) == ([[0, 2], [1, 0], [2, 0]], [[0, 2], [2, 1]])


def test_an_array_that_was_asked_for_is_drawn_in_time():
    results = exact(CHAIN, WARM, ASKED, {"times": [0, 1], "quench": {"h": {"uniform": [0, 1]}}})
    (mesh,) = panels_of(draw([results]))["structure factor"].collections
    np.testing.assert_array_equal(mesh.get_array(), results[0].results["structure_factor_t"].mean)


def test_a_product_state_has_no_noise_and_no_sampler():
    measure = {"observables": ["staggered"], "snapshots": 5}
    job = rmps.Job(CHAIN, {"state": ["up", "down"]}, None, measure, {"times": [0, 1]})
    results = rmps.run(job, quiet=True)
    text = as_text(results)
    for absent in ("±", "truncation", "chi", "realizations"):
        assert absent not in text
    assert "snapshots: 5 of each state" in text
    values = re.findall(r"^(  [\w()]+ +[ -])\d", text, re.M)
    assert len(values) > 12
    assert len({*map(len, values[1:])} - {len("  2 times")}) == 1
    assert draw_traces(results) is None
    assert draw_energies(results) is None
    assert "effective" not in as_page(results).lower()


def test_diagnostics_are_in_the_report_alone(sampled):
    assert {axes.get_xlabel() for axes in draw([sampled]).axes} <= {"", "distance $j$", "site"}
    assert "mean energy" in panels_of(draw_energies(sampled))
    *chains, _ = panels_of(draw_traces(sampled))["energy"].lines
    np.testing.assert_array_equal([one.get_ydata() for one in chains], sampled[0].series["energy"])


def test_a_warning_marks_only_the_panels_that_it_concerns():
    results = exact(CHAIN, {"beta": [1, 2]}, ASKED)
    results[1].warnings.append(
        "truncation changes entropy by 0.01, more than its statistical error (as with energy):"
        " raise sampling.chi to about 16"
    )
    panels = panels_of(draw([results]))
    marks = {title: [text.get_text() for text in axes.texts] for title, axes in panels.items()}
    marked = {title: texts for title, texts in marks.items() if texts}
    mark = ["warning: truncation (1 of 2 points)"]
    assert marked == {"energy per site": mark, "entropy": mark}
    assert panels["entropy"].lines[-1].get_xdata().tolist() == [2]


def test_real_warnings_are_told_apart(sampled):
    assert topics_of(sampled[0], "mz") == ["few samples"]
    (point,) = exact(CHAIN, evolve={"times": [0, 2, 4], "correlations": ["zz"]})
    assert topics_of(point, "szz") == ["finite size", "aliasing"]
    assert topics_of(point, "czz_real") == ["finite size"]
    assert topics_of(point, "energy") == []
    point.warnings.append("something new")
    assert topics_of(point, "energy") == ["see rmps show"]


@pytest.mark.parametrize(
    ("mean", "error", "line", "cell"),
    [
        (-0.22314, 0.00123, "-0.2231 ± 0.0012", "-0.2231(12)"),
        (0.5, 0.00996, "0.500 ± 0.010", "0.500(10)"),
        (-3.75, 1e-10, "-3.75", "-3.75"),
        (-3.69e-18, 1e-10, "0 ± 1e-10", "0±1e-10"),
        (1.2341e-8, 2e-10, "1.234e-08 ± 2.0e-10", "1.234e-08±2.0e-10"),
        (1e-20, 0, "1e-20", "1e-20"),
        (0.25, np.nan, "0.25 ± ?", "0.25(?)"),
        (np.nan, np.nan, "undefined", "-"),
    ],
)
def test_a_number_has_the_digits_that_its_error_leaves(mean, error, line, cell):
    assert (plus_minus(mean, error), in_brackets(mean, error)) == (line, cell)


def test_thermodynamics_from_an_exact_solver_are_said_to_be():
    job = rmps.Job({"name": "heisenberg", "sites": 4}, {"beta": [1, 2]}, {"realizations": 8})
    said = "they come from diagonalization"
    assert said in " ".join(repr(rmps.run(job, "sampled.h5")).split())
    assert said not in " ".join(repr(rmps.exact(job, "exact.h5")).split())


def test_a_label_is_cut_only_between_its_keys():
    assert parts_of("mu = uniform(-1, 1), V = 2") == ["mu = uniform(-1, 1)", "V = 2"]
