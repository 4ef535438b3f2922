"""The second hour: plots, tables, the report, notebooks, and changing one's mind."""

import base64
import os
import pickle
import re
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from harness import dense
from harness.commands import ROOT, changed, journal_bytes, running, wait_until, write_job
from matplotlib.figure import Figure

import rmps_mpi as rmps
from rmps_mpi.cli.main import main
from rmps_mpi.plots.panels import draw, draw_entries

MODEL = {"name": "heisenberg", "sites": 6, "J": -1}
WARM, FEW = {"beta": 1}, {"realizations": 16, "rounds": 2}
EDGE = {"edge": [{"operators": "Sz", "sites": [0]}]}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Two fields by three energies, of which the last is out of reach."""
    measure = {"observables": ["xx", "staggered"], "sums": EDGE}
    job = rmps.Job(MODEL | {"h": [0.2, 0.4]}, {"u": [-0.1, -0.2, -2], "width": 1.5}, FEW, measure)
    return rmps.run(job, tmp_path_factory.mktemp("sweep") / "sweep.h5")


def said(capsys, *arguments, status=0):
    capsys.readouterr()
    assert main([*map(str, arguments)]) == status
    return capsys.readouterr()[status != 0]


def fresh_axes():
    return Figure().add_subplot()


def legend_of(axes):
    return [text.get_text().strip() for text in axes.get_legend().get_texts()]


def test_any_result_against_a_swept_key_or_its_own_axis(sweep):
    axes = fresh_axes()
    assert sweep.plot("h", "edge", axes) is axes
    expected = [point.results["edge"].mean for point in sweep.select(u=-0.1)]
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), np.c_[[0.2, 0.4], expected])
    assert "unreachable:\nh = 0.2, u = -2\nh = 0.4, u = -2" in legend_of(axes)
    for x, name in (("distance", "xx"), ("site", "sz_profile"), (None, "phi")):
        line = sweep.plot(x, name, fresh_axes()).lines[0]
        np.testing.assert_array_equal(line.get_ydata(), sweep[0].results[name].mean)
    line = sweep.plot("u", "xx[2]", fresh_axes()).lines[0]
    assert line.get_ydata()[1] == sweep[0].results["xx"].mean[2]
    assert "h = 0.2, phi(3)" in legend_of(sweep.plot("u", "phi", fresh_axes()))


def test_a_long_legend_hides_no_data(sweep):
    figure = draw_entries([sweep], "u", ["phi"])
    figure.draw_without_rendering()
    (axes,) = figure.axes
    legend = axes.get_legend().get_window_extent()
    assert axes.get_window_extent().x1 <= legend.x0 and legend.x1 <= figure.bbox.x1


def test_cuts_through_a_spectrum_go_from_the_zone_centre_to_its_edge():
    evolve = {"times": {"from": 0, "to": 2, "count": 9}, "correlations": ["zz"]}
    axes = rmps.exact(rmps.Job(MODEL, WARM, evolve=evolve)).plot("omega", "szz", fresh_axes())
    assert legend_of(axes)[:4] == [f"momentum {q}π" for q in (0, 0.333, 0.667, 1)]


def test_against_time_and_temperature():
    evolve = {"times": [0, 1, 2], "quench": {"h": {"per_site": [1, 0, 0, 0, 0, 0]}}}
    results = rmps.exact(rmps.Job(MODEL, {"beta": [1, 2]}, evolve=evolve))
    line = results.plot("time", "phi_t[:, 1]", fresh_axes()).lines[0]
    np.testing.assert_array_equal(
        line.get_xydata().T, [[0, 1, 2], results[0].results["phi_t"].mean[:, 1]]
    )
    assert list(results.plot("T", "u", fresh_axes()).lines[0].get_xdata()) == [0.5, 1]
    plain = results.plot("time", "phi(1)", fresh_axes()).lines[0]
    np.testing.assert_array_equal(plain.get_xydata(), line.get_xydata())


def test_a_table_has_a_row_for_each_time(capsys):
    evolve = {"times": [0, 0.5, 3], "quench": {"g": 2}}
    job = rmps.Job({"name": "ising", "sites": 4}, WARM, None, {"observables": ["mx"]}, evolve)
    results = rmps.exact(job, "job.h5")
    truth = results[0].results
    table = results.to_pandas("time, mx, phi(2)")
    assert table.time.tolist() == [0, 0.5, 3]
    assert table.mx_t.tolist() == results.to_pandas("mx_t").mx_t.tolist() == [*truth["mx_t"].mean]
    assert table["phi_t(:,2)"].tolist() == [*truth["phi_t"].mean[:, 2]]
    rows = said(capsys, "show", "job.h5", "--columns", "time,mx,mz").split("\n\n")[1].splitlines()
    assert rows[2].split() == ["0.5", f"{truth['mx_t'].mean[1]:.7g}", "0"]
    at_the_end = said(capsys, "show", "job.h5").partition("at t = 3;")[2]
    assert re.search(rf"mx_t +{truth['mx_t'].mean[2]:.7g}\n", at_the_end)
    assert "go indices" in said(capsys, "show", "job.h5", "--columns", "mx_t(0.5)", status=2)


def test_points_are_selected_by_the_values_that_tables_print():
    results = rmps.exact(rmps.Job(MODEL, {"temperature": [1 / 3, 1]}))
    assert results.select(T=0.333333) == [results[0]]
    assert results.select(T=0.3333) == []


def test_a_point_that_the_job_lacks_is_named():
    rmps.exact(rmps.Job(MODEL | {"h": [0, 1, 2]}, WARM), "job.h5")
    with pytest.raises(rmps.InputError, match=r"lacks the file's point with model.h = 1"):
        rmps.exact(rmps.Job(MODEL | {"h": [0, 2]}, WARM), "job.h5")


def test_ends_that_are_correlated_from_the_start_are_not_called_reached():
    evolve = {"times": [0, 0.2, 0.4], "quench": {"g": 1.5}}
    job = rmps.Job({"name": "ising", "sites": 8, "g": 0.2}, {"beta": 2}, evolve=evolve)
    (warning,) = rmps.exact(job)[0].warnings
    assert "correlated from the start" in warning


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ("h", "susceptibility", "must be listed under measure"),
        ("site", "mz", "against h, u; not site"),
        ("h", "phi(9)", "out of range"),
    ],
)
def test_what_cannot_be_drawn_is_explained(sweep, capsys, x, y, message):
    assert message in said(capsys, "plot", sweep.path, "-x", x, "-y", y, status=2)
    assert not os.listdir()


def test_many_curves_have_different_colours():
    job = rmps.Job(MODEL | {"sites": 4, "h": [0, 0.1]}, {"beta": {"from": 1, "to": 9, "count": 9}})
    (axes,) = draw_entries([rmps.exact(job)], "h", ["mz"]).axes
    colours = {line.get_color() for line in axes.get_legend().legend_handles}
    assert len(colours - {"grey"}) == 9  # grey explains the marks


def test_a_parameter_keeps_its_colour_across_panels_and_files(sweep):
    other = rmps.exact(rmps.Job(MODEL | {"h": 0.4}, {"u": [-0.1, -0.3], "width": 1.5}))

    def colours(axes):
        legend = axes.get_legend()
        pairs = zip(legend_of(axes), legend.legend_handles)
        return {text: line.get_color() for text, line in pairs if text.startswith("h = ")}

    first, second = map(colours, draw_entries([other, sweep], "u", ["mz", "edge"]).axes)
    assert first == second
    assert len(set(first.values())) == 2
    sides = [colours(axes) for axes in draw([sweep, other]).axes if axes.get_legend()]
    assert sides[0]["h = 0.4"] == sides[1]["h = 0.4, u = -0.1"]


@pytest.mark.parametrize("width", [60, 80, 200])
def test_a_sweep_ends_with_a_table_that_fits(sweep, capsys, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    write_job(model={"h": [0, 0.4], "sites": 4}, sampling={"realizations": 2})
    monkeypatch.setattr("rmps_mpi.parallel.stopping._SIGNALS", ())
    for text in (said(capsys, "run", "job.yaml"), said(capsys, "show", "job.h5", "--full")):
        assert max(map(len, text.splitlines())) <= width
        assert "WARNING" in text
    rows = [line.split() for line in said(capsys, "show", sweep.path).splitlines()]
    assert ["0.2", "-2"] in [row[:2] for row in rows if row[-1:] == ["unreachable"]]


def test_show_takes_a_choice_of_columns(sweep, capsys):
    head, first = (
        said(capsys, "show", sweep.path, "--columns", "u,phi(2) edge")
        .split("\n\n")[1]
        .splitlines()[:2]
    )
    assert head.split() == ["h", "u", "u", "phi(2)", "edge"]
    mean, digits = re.fullmatch(r"(\S+)\((\d+)\)", first.split()[-1]).groups()
    error = int(digits) * 10.0 ** -len(mean.partition(".")[2])
    assert error == pytest.approx(sweep[0].results["edge"].error, rel=0.06)
    assert abs(float(mean) - sweep[0].results["edge"].mean) < error / 10
    assert "choose one, as in phi(1)" in said(
        capsys, "show", sweep.path, "--columns", "phi", status=2
    )


def test_a_merged_file_keeps_the_models_name(sweep, capsys):
    assert "model = heisenberg" in said(capsys, "merge", sweep.path, "-o", "all.h5")
    assert rmps.load("all.h5").model == "heisenberg"


def test_the_report_stands_alone_and_users_text_stays_text(sweep, capsys):
    name = "<img src=x onerror=alert(1)>&.h5"
    Path(name).write_bytes(sweep.path.read_bytes())
    said(capsys, "report", name, "-o", "page.html")
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(Path("page.html").read_text("utf-8"))
    sources = [link for _, own in tags for key, link in own.items() if key in ("src", "href")]
    assert len(sources) == 3  # the results, the chains and the energies
    for source in sources:
        png = base64.b64decode(source.removeprefix("data:image/png;base64,"))
        assert png.startswith(b"\x89PNG")
    assert name in texts
    for part in (
        "is not inside the spectrum",
        "truncation / error",
        np.__version__,
        "Garnerone",
        "METTS",
    ):
        assert part in " ".join(texts)
    Path("again.yaml").write_text(next(text for text in texts if text.startswith("model:")))
    assert rmps.Job.from_yaml("again.yaml").as_dict() == sweep.job


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [("run", "exact", "job-exact.h5"), ("exact", "run", "job-sampled.h5")],
)
@pytest.mark.slow
def test_run_and_exact_do_not_collide(capsys, monkeypatch, first, second, name):
    monkeypatch.setattr("rmps_mpi.parallel.stopping._SIGNALS", ())
    write_job(sampling={"realizations": 2})
    assert said(capsys, first, "job.yaml").startswith("job.h5")
    for _ in range(2):
        assert said(capsys, second, "job.yaml").startswith(name)
    assert sorted(os.listdir()) == sorted(["job.h5", "job.yaml", name])


def test_without_an_output_nothing_stays_but_a_pickle_is_whole():
    text = "import pickle, sys, rmps_mpi as rmps\n"
    text += f"results = rmps.run(rmps.Job({MODEL}, {WARM}, {FEW}, {{'states': 1}}))\n"
    text += "sys.stdout.buffer.write(pickle.dumps(results))"
    results = pickle.loads(
        subprocess.run([sys.executable, "-c", text], check=True, capture_output=True).stdout
    )
    assert not results.path.parent.exists()
    assert not os.listdir()
    assert len(results[0].samples["mz"]) == 16
    assert len(results[0].states()) == 1


def test_a_tilde_expands_and_fresh_keeps_the_old_file(monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    rmps.run(rmps.Job(MODEL, WARM, FEW), "~/job.h5")
    before = Path("job.h5").read_bytes()
    with pytest.raises(rmps.InputError, match="fresh=True"):
        rmps.run(rmps.Job(MODEL, {"beta": 2}, FEW), "job.h5")
    stopped = rmps.run(
        rmps.Job(**changed(sampling={"realizations": 10**5})),
        "~/job.h5",
        fresh=True,
        time_limit=1.5,
    )
    assert stopped.stopped_by == "the time limit"
    assert rmps.exact(rmps.Job(MODEL, WARM), "job.h5", fresh=True).stopped_by is None
    assert Path("job.old.h5").read_bytes() == before
    assert rmps.load("~/job.old-2.h5")[0].realizations == stopped[0].realizations
    assert sorted(os.listdir()) == ["job.h5", "job.old-2.h5", "job.old-2.h5.work", "job.old.h5"]


def test_results_in_a_notebook(sweep):
    again = pickle.loads(pickle.dumps(sweep))
    np.testing.assert_array_equal(again[1].samples["mz"], sweep[1].samples["mz"])
    assert "unreachable" in repr(sweep)
    assert sweep._repr_html_().count("<tr>") == 7
    table = sweep.to_pandas()
    assert table.query("h == 0.4 and u == -0.2").edge_error.item() == sweep[4].results["edge"].error
    assert table.mz.isna().tolist() == [False, False, True] * 2
    assert sweep.to_pandas("xx(3)")["xx(3)"][0] == sweep[0].results["xx"].mean[3]
    with pytest.raises(
        rmps.InputError, match="no point has the parameter K; they have sites, J, h"
    ):
        sweep.select(K=1)


def test_jobs_take_what_numpy_users_hand_over(sweep):
    given = rmps.Job(
        pd.Series(MODEL | {"h": pd.Series([0.1, 0.2]), "spin": None}),
        {"u": np.array(-0.25), "width": None},
        {"dtype": np.dtype("complex64"), "realizations": np.array(4), "target_error": None},
    )
    plain = rmps.Job(
        MODEL | {"h": [0.1, 0.2]}, {"u": -0.25}, {"dtype": "complex64", "realizations": 4}
    )
    assert given.as_dict() == plain.as_dict()
    assert rmps.Job(MODEL, {"beta": sweep[0].results["beta"].mean}, {"dtype": np.float32})
    assert rmps.Job(sweep.job).as_dict() == rmps.Job(**sweep.job).as_dict() == sweep.job
    assert len(rmps.exact(sweep.job)) == 6


@pytest.mark.slow
def test_ctrl_c_says_what_was_saved():
    write_job(sampling={"realizations": 100_000})
    with running("run", "job.yaml") as process:
        wait_until(lambda: journal_bytes("job.h5") > 60_000)
        process.send_signal(signal.SIGINT)
        message = process.communicate()[1]
    count = rmps.load("job.h5")[0].realizations
    assert f"0 of 1 point, {count} realizations and the work in hand are saved in job.h5" in message


def test_ctrl_c_can_end_a_loop_over_jobs():
    def interrupt(state):
        signal.raise_signal(signal.SIGINT)
        return 0

    results = rmps.run(rmps.Job(MODEL, WARM), "job.h5", functions={"interrupt": interrupt})
    assert (results.stopped_by, results.complete) == ("SIGINT", False)


@pytest.mark.parametrize("ensemble", [{"beta": [1, 1.2]}, {"u": -0.2, "width": 1.5, "total_sz": 1}])
@pytest.mark.slow
def test_observables_are_added_to_a_run_that_saved_its_states(ensemble):
    model, sampling = MODEL | {"h": 0.3}, {"realizations": 48, "rounds": 2, "chi": 7}
    before = rmps.run(rmps.Job(model, ensemble, sampling, {"states": "all"}), "job.h5")[0]
    rows = before.samples["mz"]
    measure = {"states": "all", "observables": ["xx", "connected"], "sums": EDGE}
    point = rmps.run(rmps.Job(model, ensemble, sampling, measure), "job.h5")[0]
    truth = dense.averages_of(model, ensemble | ({"beta": 1} if "beta" in ensemble else {}))
    truth["edge"] = truth["sz_profile"][0] / 2
    for name in ("xx", "xx_connected", "phi_connected", "edge"):
        assert np.all(
            np.abs(point.results[name].mean - truth[name]) < 4 * point.results[name].error + 1e-5
        )
    assert point.results["mz"].mean == before.results["mz"].mean
    np.testing.assert_array_equal(point.samples["mz"], rows)
    more = rmps.run(rmps.Job(model, ensemble, sampling | {"realizations": 64}, measure), "job.h5")
    assert "from 64 saved states" in more[0].settings["added"]
    del measure["sums"]
    with pytest.raises(rmps.InputError, match="has gained edge since"):
        rmps.run(rmps.Job(model, ensemble, sampling | {"realizations": 64}, measure), "job.h5")


def test_without_states_only_what_follows_from_the_rows_can_be_added():
    wanted = {"observables": ["susceptibility", "structure_factor"]}
    rmps.run(rmps.Job(MODEL, WARM, FEW), "job.h5")
    with pytest.raises(rmps.InputError, match=r"saved no states .* --fresh"):
        rmps.run(rmps.Job(MODEL, WARM, FEW, {"observables": ["xx"]}), "job.h5")
    added, straight = (
        rmps.run(rmps.Job(MODEL, WARM, FEW, wanted), name)[0] for name in ("job.h5", "new.h5")
    )
    for name in wanted["observables"]:
        np.testing.assert_array_equal(added.results[name].mean, straight.results[name].mean)


def test_init_prints_every_example(capsys):
    listed = said(capsys, "init", "--list")
    for path in (ROOT / "jobs").iterdir():
        assert said(capsys, "init", path.stem) == path.read_text("utf-8")
        assert f"\n{path.stem} " in f"\n{listed}"
    assert "there are array, canonical" in said(capsys, "init", "../x", status=2)
