"""Jobs with thousands of terms. These count work; benchmarks/terms.py times it."""

import cProfile
import gc
import itertools
import json
import pstats
from pathlib import Path

import pytest
from harness.commands import ROOT
from harness.in_memory import sparse_matrix

from rmps_mpi import InputError, Job
from rmps_mpi.job import terms as reading
from rmps_mpi.job import yaml_text
from rmps_mpi.job.job import points_of
from rmps_mpi.job.values import Value
from rmps_mpi.models.formula import formula
from rmps_mpi.models.terms import Term


def model_of(count):
    """Each term has a coupling of its own, whose key is in another case."""
    places = itertools.islice(itertools.combinations(range(30), 4), count)
    terms = [
        {"operators": "z z z z", "sites": list(sites), "coupling": f"K{number}"}
        for number, sites in enumerate(places)
    ]
    return {"name": "custom", "sites": 30, "terms": terms} | {f"k{n}": n + 1 for n in range(count)}


def calls(function):
    profile = cProfile.Profile()
    profile.runcall(function)
    return pstats.Stats(profile).total_calls


def test_twice_the_terms_take_twice_the_calls():
    def work(count):
        job = {"model": model_of(count), "ensemble": {"beta": 1}}
        Path("job.yaml").write_text(json.dumps(job))

        def read_and_check():
            (point,) = points_of(Job.from_yaml("job.yaml"))
            assert len(point.operator().strings) == count
            formula(point.model)

        return calls(read_and_check)

    assert work(300) < 2.1 * work(150)


def test_a_sweep_reads_and_builds_its_terms_once_and_never_hashes_them(monkeypatch):
    read, original = [], reading._read_term
    monkeypatch.setattr(reading, "_read_term", lambda field: read.append(field) or original(field))
    monkeypatch.setattr(Term, "__hash__", None)
    points = points_of(Job(model_of(20) | {"k0": [1, 2]}, {"beta": [1, 2, 3]}))
    assert (len(read), len(points)) == (20, 6)
    assert all(point.model.terms[7] is points[0].model.terms[7] for point in points)
    assert points[0].operator() is points[2].operator() is not points[3].operator()


def test_models_that_differ_only_in_a_term_are_not_confused():
    for axis in "xz":
        model = {"name": "custom", "sites": 2, "terms": [{"operators": axis}]}
        matrix = sparse_matrix(points_of(Job(model, {"beta": 1}))[0].operator())
        assert matrix[0, 0] == (2 if axis == "z" else 0)


@pytest.mark.slow
def test_a_file_may_hold_30000_terms():
    line = "    - {operators: z z z z, sites: [%d, %d, %d, %d], coefficient: 0.123456789012}\n"
    places = itertools.islice(itertools.combinations(range(31), 4), 30_000)
    start = "ensemble: {beta: 1}\nmodel:\n  name: custom\n  sites: 31\n  terms:\n"
    Path("job.yaml").write_text(start + "".join(line % sites for sites in places))
    (point,) = points_of(Job.from_yaml("job.yaml"))
    assert len(point.operator().strings) == 30_000


def test_garbage_is_collected_again_after_a_file_was_refused():
    with pytest.raises(InputError, match="can't read"):
        Job.from_yaml("missing.yaml")
    assert gc.isenabled()


def test_both_parsers_read_the_examples_alike(monkeypatch):
    paths = sorted((ROOT / "jobs").glob("*.yaml"))
    trees = [yaml_text.read_tree(path) for path in paths]
    monkeypatch.setattr(yaml_text, "_LONG_TEXT", 0)
    assert [yaml_text.read_tree(path) for path in paths] == trees


@pytest.mark.parametrize("most", [0, 1000])
def test_a_mistake_in_a_large_file_has_its_line(monkeypatch, most):
    monkeypatch.setattr(yaml_text, "_LONG_TEXT", 0)
    monkeypatch.setattr(yaml_text, "_MOST_PARSED_TWICE", most)
    with pytest.raises(InputError, match=r"line 3: .*not closed"):
        yaml_text.parse_tree("model:\n  J: 1\n  h: [1, 2\nensemble:\n  u: 0", "line {}")


@pytest.mark.parametrize("value", ["050", "-0", "1.", ".1e-3", "1e-999", "1e30", 0.1 + 0.2, 2**70])
def test_plain_numbers_read_as_their_exact_fractions_do(value):
    assert repr(Value(value).number()) == repr(Value(f"{value}/1").number())
