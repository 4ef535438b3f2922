"""A message names the mistake that was made, and what only looks like one is still accepted."""

from pathlib import Path

import pytest

import rmps_mpi as rmps
from rmps_mpi.cli.main import main
from rmps_mpi.job.job import points_of
from rmps_mpi.parallel.preflight import notices

CUSTOM, CHAIN = {"name": "custom", "sites": 8}, {"name": "heisenberg", "sites": 8}
SUM = "each summand as a term of its own"


def built(model, **sections):
    points = points_of(rmps.Job(model, {"beta": 1}, **sections))
    points[0].operator()
    return points


def with_terms(*operators, **keys):
    return CUSTOM | {"terms": [{"operators": one, **keys} for one in operators]}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (with_terms("Sx Sx + Sy Sy"), SUM),
        (with_terms("Sx Sx + Sy Sy", plus_hc=True), SUM),
        (with_terms("S+ S- - S- S+", on="bonds"), SUM),
        (with_terms("x x + y y"), SUM),
        (with_terms("x x + y y", on="bonds"), SUM),
        (with_terms("x x + y y", offsets=[0, 1]), SUM),
        (with_terms("cdag c + c cdag"), SUM),
        (with_terms("cdag c + h.c."), "give the term plus_hc: true"),
        (with_terms("0.5 Sz Sz"), "A factor goes under coefficient"),
        (with_terms("cdag c", "c cdag"), "anticommute, so its conjugate is minus `c cdag`"),
        (with_terms("c c", "cdag cdag"), "its conjugate is minus `cdag cdag`"),
        (with_terms("bdag b"), "plus_hc: true adds it$"),
        (CUSTOM | {"terms": [(1, "z z", [0, 1])]}, "write {coefficient: .*no tuple"),
        (CUSTOM | {"terms": {"operators": "z"}}, r"a list of terms in \[ \], as in"),
        (CHAIN | {"g": 1}, "heisenberg has no coupling g; it has J, h. Take name: ising"),
        (CHAIN | {"spin": [1, 0.5, 1, 0.5]}, "mixed sites are written as pattern"),
        (CUSTOM | {"site": ["spin", "spinful"]}, "mixed sites are written as pattern"),
        ({"A": 1, "terms": [{"operators": "z", "coupling": "A"}]}, "name is missing; .* custom"),
        ({"sites": 4, "chi": 8}, "^model: name is missing"),
        ({"hamiltonian": "ising"}, "hamiltonian: unknown key; did you mean name"),
    ],
)
def test_the_message_names_the_mistake(model, message):
    with pytest.raises(rmps.InputError, match=message):
        built(model)


@pytest.mark.parametrize("change", [{"quench": {"g": 1}}, {"drive": {"g": [[0, 1], [1, 0]]}}])
def test_an_evolution_has_the_couplings_of_its_model(change):
    with pytest.raises(rmps.InputError, match=r"\.g: .* has J, h"):
        built(CHAIN, evolve={"times": [1]} | change)


def test_the_advice_works():
    def strings(model):
        return built(model)[0].operator().strings

    by_hand = [{"operators": "cdag c"}, {"operators": "c cdag", "coefficient": -1}]
    assert strings(CUSTOM | {"terms": by_hand}) == strings(with_terms("cdag c", plus_hc=True))
    assert strings(with_terms("Sz + Sz", plus_hc=True)) == strings(
        with_terms("z x z", coefficient=0.25)
    )


@pytest.mark.parametrize(("spins", "count"), [([1, 0.5], 1), ([0.5, 1, 1.5], 0), (1, 0)])
def test_a_list_of_spins_that_may_mean_mixed_ones_is_remarked_on(spins, count):
    assert sum("pattern" in one for one in notices(built(CHAIN | {"spin": spins}))) == count


def test_a_bond_is_a_pair_of_sites(capsys):
    Path("job.yaml").write_text("model: {name: heisenberg, sites: 4}\nensemble: {beta: 1}\n")
    assert main(["check", "job.yaml", "--quick"]) == 0
    assert "with 3 bonds; the MPO of H has dimension 5" in capsys.readouterr().out
