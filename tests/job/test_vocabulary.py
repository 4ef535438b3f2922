"""Jobs as users of other codes write them, and `rmps check`'s reading of them."""

import json
from pathlib import Path

import pytest

import rmps_mpi as rmps
from rmps_mpi.cli import check
from rmps_mpi.cli.main import main
from rmps_mpi.job.job import points_of

BASE = {"model": "name: heisenberg, sites: 8", "ensemble": "beta: 1"}


def read(*overrides, **sections):
    Path("job.yaml").write_text("".join(f"{k}: {{{v}}}\n" for k, v in (BASE | sections).items()))
    return rmps.Job.from_yaml("job.yaml", overrides).as_dict()


def term(text):
    return f"name: custom, sites: 4, terms: [{{{text}}}]"


@pytest.mark.parametrize(
    ("section", "theirs", "ours"),
    [
        ("model", "name: heisenberg, L: 8", "name: heisenberg, sites: 8"),
        ("model", "name: xxz, N: 8, S: 1", "name: xxz, sites: 8, spin: 1"),
        ("model", "name: tfim, L: 4, legs: 2", "name: ising, length: 4, legs: 2"),
        (
            "model",
            "name: ising, Lx: 4, Ly: 3, pbc: true",
            "name: ising, length: 4, legs: 3, boundary: periodic",
        ),
        ("model", "name: ising, sites: 4, bc: obc", "name: ising, sites: 4, boundary: open"),
        ("model", term("operators: Sx Sx"), term("operators: x x, coefficient: 0.25")),
        (
            "model",
            term("operators: SzS+S-, coefficient: 2j"),
            term("operators: z + -, coefficient: 1j"),
        ),
        (
            "model",
            term("operators: Sy, coefficient: {uniform: [-2, 2]}"),
            term("operators: y, coefficient: {uniform: [-1, 1]}"),
        ),
        ("model", term("operators: Sp Sm Sigmaz"), term("operators: + - z")),
        ("ensemble", "T: 0.5", "temperature: 0.5"),
        ("ensemble", "energy_density: -0.3", "u: -0.3"),
        ("ensemble", "beta: {start: 1, stop: 2, num: 3}", "beta: [1, 1.5, 2]"),
        ("ensemble", "beta: np.linspace(1, 2, num=3)", "beta: [1, 1.5, 2]"),
        ("ensemble", "beta: logspace(-1, 1, 3)", "beta: [0.1, 1, 10]"),
        ("ensemble", "beta: np.arange(1, 1.3, 0.1)", "beta: [1, 1.1, 1.2]"),
        ("sampling", "chi_max: 32, target_error: none", "chi: 32"),
        ("measure", "observables: [specific_heat, xx]", "observables: [xx]"),
    ],
)
def test_what_can_mean_one_thing_only_is_accepted(section, theirs, ours):
    assert read(**{section: theirs}) == read(**{section: ours})


@pytest.mark.parametrize(
    ("section", "theirs", "advice"),
    [
        ("model", "name: xxz, sites: 8, Delta: 2", r"Jz = Delta \* Jxy"),
        ("model", "name: heisenberg, sites: 8, hz: 1", "h = B/2"),
        ("model", "name: hubbard, N: 8", "ensemble.particles"),
        ("model", "name: ising, sites: 8, L: 8", "given twice"),
        ("model", term("operators: sz"), "Sz for the spin, or z for the Pauli"),
        ("ensemble", "u: -0.2, delta: 1", "standard deviation is width"),
        ("ensemble", "E: -0.2", "u for the energy per site"),
        ("ensemble", "beta: 1, 2Sz: 2", "half of that"),
        ("ensemble", "beta: {start: 1, stop: 2, step: 0.5}", "two ends and a count"),
        ("ensemble", "theta: 1", r"unknown key\. The keys"),
        ("model", "name: heisenberg, sites: 8, J_perp: 2", "rung = J_perp / J"),
        ("model", "name: heisenberg, sites: 8, lattice: ladder", "legs: 2"),
        ("measure", "observables: [Sx]", "ours is mx"),
        ("sampling", "svd_min: 1e-8", "chi alone"),
    ],
)
def test_the_rest_gets_our_key_and_its_convention(section, theirs, advice):
    with pytest.raises(rmps.InputError, match=f"line .*{advice}"):
        read(**{section: theirs})


def test_couplings_keep_any_name_and_overrides_any_spelling():
    model = term("operators: z, coupling: L}, {operators: x, coupling: Delta") + ", L: 2, Delta: 3"
    assert read(model=model)["model"]["L"] == 2
    assert read("sampling.chi_max=8", sampling="chi: 4") == read(
        "sampling.chi=8", sampling="maxdim: 4"
    )


def test_json_with_tabs():
    Path("job.json").write_text(json.dumps(read(), indent="\t"))
    assert rmps.Job.from_yaml("job.json").as_dict() == read()


@pytest.mark.parametrize(
    ("model", "line"),
    [
        (
            "name: heisenberg, sites: 8, J: -1, h: 0.4",
            "H = sum_<ij> S_i.S_j - 0.8 sum_i Sz_i; an antiferromagnet",
        ),
        ("name: ising, sites: 8", "H = - 4 sum_<ij> Sz_i Sz_j - 2 sum_i Sx_i; a ferromagnet"),
        (
            "name: xxz, sites: 8, Jz: -2",
            "; a ferromagnet along x and y, an antiferromagnet along z",
        ),
        (term("operators: Sz Sz, offsets: [0, 2], coefficient: 3"), "H = 3 sum_i Sz_i Sz_{i+2}\n"),
        ("name: hubbard, sites: 4, U: 4", "+ 4 sum_i n_up_i n_down_i"),
        ("name: spinless, sites: 4", "H = - sum_<ij> (cdag_i c_j + h.c.)\n"),
        ("name: bose_hubbard, sites: 4", "H = - sum_<ij> (bdag_i b_j + h.c.)\n"),
        (
            "name: heisenberg, length: 4, legs: 2, J: -1, rung: -2",
            "rungs times -2; an antiferromagnet, but the opposite where",
        ),
    ],
)
def test_check_prints_the_hamiltonian(capsys, model, line):
    read(model=model)
    assert main(["check", "job.yaml", "--quick"]) == 0
    assert line in capsys.readouterr().out


@pytest.mark.slow
def test_a_quick_check_of_a_large_sweep_looks_at_each_kind_of_point(capsys, monkeypatch):
    inspected, inspect = [], check.inspect
    monkeypatch.setattr(check, "inspect", lambda *given: inspected.append(1) or inspect(*given))
    read(model="name: heisenberg, sites: 8, J: linspace(-1, 1, 101), h: linspace(1, 2, 99)")
    assert main(["check", "job.yaml", "--quick"]) == 0
    assert "9999 points" in capsys.readouterr().out
    assert len(inspected) < 30
    assert main(["check", "job.yaml", "--quick", "--set", "model.h=linspace(-1, 1, 99)"]) == 2
    assert "H = 0" in capsys.readouterr().err


def test_metts_is_another_spelling_of_resample():
    assert read(sampling="method: METTS, rounds: 2") == read(sampling="method: resample, rounds: 2")


@pytest.mark.parametrize("fence", ["```", "~~~"])
def test_a_markdown_fence_is_named(fence):
    read()
    Path("job.yaml").write_text(f"{fence}yaml\n{Path('job.yaml').read_text()}{fence}\n")
    with pytest.raises(rmps.InputError, match="line 1: a Markdown fence"):
        rmps.Job.from_yaml("job.yaml")


def test_a_long_sweep_is_sorted_into_kinds_without_reading_its_terms():
    class Unread(list):
        def __repr__(self):
            raise AssertionError

    terms = [{"operators": "z", "coupling": "A"}]
    model = {"name": "custom", "sites": 4, "terms": terms, "A": [*range(-100, 101)]}
    points, unread = points_of(rmps.Job(model, {"beta": 1})), Unread(terms)
    for point in points:
        point.definition["model"]["terms"] = unread
    chosen = [point.definition["model"]["A"] for point in check._telling(points)]
    assert 0 in chosen
    assert len(chosen) < 20
