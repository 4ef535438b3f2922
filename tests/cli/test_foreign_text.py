"""A results file may be anyone's, so its text must stay text in every output."""

import csv
import io
import json
import shutil
from pathlib import Path

import h5py
import pytest

import rmps_mpi as rmps
from rmps_mpi.cli.main import main
from rmps_mpi.reports.page import as_page
from rmps_mpi.reports.text import as_csv


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    job = rmps.Job({"name": "heisenberg", "sites": 4, "J": -1, "h": [-0.5, -1e-5]}, {"beta": 1})
    return rmps.exact(job, tmp_path_factory.mktemp("foreign") / "job.h5", quiet=True).path


def with_text(original, text):
    """A copy that has this text as a parameter's name and value, an axis, and more."""
    shutil.copy(original, "job.h5")
    with h5py.File("job.h5", "r+") as file:
        file.attrs["swept"] = json.dumps(["h", text])
        file.attrs["job"] = json.dumps({"model": {"name": text}})
        for point in file["points"].values():
            parameters = json.loads(point.attrs["parameters"])
            point.attrs["parameters"] = json.dumps(parameters | {text: text})
            point.attrs["settings"] = json.dumps({"solver": text, "horizon": 1, "added": text})
            point.attrs["axes"] = json.dumps({"time": [0, 1], text: [-1.5]})
    return Path("job.h5")


@pytest.mark.parametrize(
    ("text", "guarded"),
    [
        ("=1+1", "'=1+1"),
        ("+A1", "'+A1"),
        ("-1+1", "'-1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        (" =1+1", "' =1+1"),
        ("\t=1+1", r"\t=1+1"),
        ("a\r=1+1", r"a\r=1+1"),
        ("a;=1+1", "a;'=1+1"),
        ("-2.5e-3", "-2.5e-3"),
    ],
)
def test_no_cell_of_the_csv_is_a_formula(original, text, guarded):
    results = rmps.load(with_text(original, text))
    results[0].warnings.append(text)
    results[0].settings["horizon"] = text
    rows = list(csv.DictReader(io.StringIO(as_csv(results))))
    by_quantity = {row["quantity"]: row for row in rows if row["point"] == "0"}
    assert by_quantity["energy"][guarded] == by_quantity["energy"]["warnings"] == guarded
    assert by_quantity["horizon"]["mean"] == guarded
    assert by_quantity[guarded]["mean"] == "-1.5"
    assert float(by_quantity["energy"]["mean"]) == results[0].results["energy"].mean < 0
    assert {row["h"] for row in rows} == {"-0.5", "-1e-05"}


@pytest.mark.parametrize("flags", ["", "--full", "--columns energy", "--csv", "--json"])
def test_no_control_character_reaches_the_terminal(original, capsys, flags):
    assert main(["show", str(with_text(original, "\x1b[2Jgone\x9b")), *flags.split()]) == 0
    shown = capsys.readouterr().out
    assert "[2Jgone" in shown
    assert shown.replace("\n", "").isprintable()


def test_no_markup_reaches_a_page_or_a_notebook(original):
    results = rmps.load(with_text(original, "<script>"))
    for page in (as_page(results), results._repr_html_()):
        assert "&lt;script&gt;" in page
        assert "<script>" not in page


def test_no_control_character_reaches_a_message(original, capsys):
    path = with_text(original, "\x1b[2Jgone\nrmps: done")
    assert main(["plot", str(path), "-x", "nothing"]) == 2
    message = capsys.readouterr().err
    assert r"\x1b[2Jgone" in message
    assert message.replace("\n", "").isprintable()
    assert "\nrmps:" not in message


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("text", [r"$\nonsense$", "a\x1bb"])
def test_no_text_is_a_formula_in_a_plot(original, text):
    path = str(with_text(original, text))
    with h5py.File(path, "r+") as file:
        for point in file["points"].values():
            point.attrs["settings"] = "{}"  # with no horizon, since nothing evolves
    for flags in ([], ["-y", "phi"], ["-x", text]):
        assert main(["plot", path, *flags, "-o", "job.svg"]) == 0
