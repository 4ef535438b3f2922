"""The user's name wins, unless the job's results would then hold two things of one name."""

import pytest

import rmps_mpi as rmps
from rmps_mpi import InputError, Job
from rmps_mpi.job import keys
from rmps_mpi.job.job import points_of
from rmps_mpi.job.values import Value
from rmps_mpi.models.model import MODELS
from rmps_mpi.models.terms import Term
from rmps_mpi.store.stored_point import parameters_of

WARM = {"beta": 1}
CHAIN = {"name": "heisenberg", "sites": 4}
LADDER = {"name": "heisenberg", "length": 2, "legs": 2}
FERMIONS = {"name": "spinless", "sites": 4}
BOSONS = {"name": "bose_hubbard", "sites": 2}
QUENCH = {"times": [0, 0.1, 0.2], "quench": {"h": 1}}
SPECTRA = {"times": [0, 0.1, 0.2], "correlations": ["zz"]}


def naming(coupling, operators="z"):
    return {"terms": [{"operators": operators, "coupling": coupling}]}


def sums(*names, operators="z", **others):
    return {"sums": {name: [{"operators": operators}] for name in names}} | others


@pytest.mark.parametrize(
    "name", ["legs", "length", "rung", "lattice", "decay", "n_max", "disorder_samples", "Legs"]
)
def test_a_key_that_a_term_names_is_its_coupling(name):
    model = CHAIN | naming(name) | {name.lower(): [1, 3]}
    points = points_of(Job(model, WARM))
    assert [point.definition["model"][name] for point in points] == [1, 3]  # 1 and 3 are defaults
    assert [dict(point.model.couplings)[name] for point in points] == [1, 3]
    assert {point.model.lattice for point in points} == {
        points_of(Job(CHAIN, WARM))[0].model.lattice
    }
    assert parameters_of(points, [None, None])[1] == [name]
    assert points[1].rows == 100


def test_the_other_keys_of_the_lattice_keep_their_meaning():
    (point,) = points_of(Job(LADDER | naming("rung") | {"rung": 2}, WARM))
    assert (point.model.lattice.legs, point.model.lattice.rung) == (2, 1)
    (point,) = points_of(Job(LADDER | naming("Rung") | {"Rung": 3, "rung": 2}, WARM))
    assert (dict(point.model.couplings)["Rung"], point.model.lattice.rung) == (3, 2)


def test_a_quench_can_change_such_a_coupling_but_not_the_number_of_sites():
    evolve = {"times": [0, 1], "quench": {"legs": 3}}
    (point,) = points_of(Job(CHAIN | naming("legs") | {"legs": 2}, WARM, evolve=evolve))
    assert dict(point.evolve.quench.couplings)["legs"] == 3
    with pytest.raises(InputError, match="the lattice needs the name legs"):
        Job(LADDER, WARM, evolve={"times": [0, 1], "quench": naming("legs")})


def test_new_keys_and_couplings_change_no_job_that_has_their_names(monkeypatch):
    hubbard = {"name": "hubbard", "sites": 3}
    jobs = [
        {"model": LADDER | naming("twist") | {"twist": [0, 1]}},
        {"model": hubbard | naming("t9", "n") | {"t9": [0, 1]}},
        {"model": hubbard, "measure": sums("t9", "twist")},
        {
            "model": hubbard | naming("t9", "n") | {"t9": 1},
            "evolve": {"times": [0, 1], "quench": {"terms": []}},
        },
    ]
    before = [points_of(Job(ensemble=WARM, **sections)) for sections in jobs]
    couplings, terms = MODELS["hubbard"]
    new = Term(1, ("n",), (0,), coupling="t9")
    monkeypatch.setitem(MODELS, "hubbard", (couplings | {"t9": 0}, [*terms, new]))
    monkeypatch.setitem(keys.READERS["model"], "twist", Value.number)
    monkeypatch.setitem(keys.DEFAULTS["model"], "twist", 0)
    assert [points_of(Job(ensemble=WARM, **sections)) for sections in jobs] == before
    assert new in points_of(Job(hubbard | {"t9": 1}, WARM))[0].model.terms


@pytest.mark.parametrize(
    ("model", "operators", "names", "evolve"),
    [
        (CHAIN, "z z", "density nn susceptibility phi_pairs time horizon legs temperature", None),
        (CHAIN, "z z", "foo_t my_profile my_connected szz czz_real q quench_J quench", QUENCH),
        (FERMIONS, "n", "double_occupancy full_occupancy compressibility one_body_real", None),
    ],
)
def test_a_sum_keeps_a_name_that_the_job_does_not_need(model, operators, names, evolve):
    measure = sums("plain", *names.split(), operators=operators)
    job = Job(model, WARM, {"realizations": 4}, measure, evolve)
    for results in (rmps.exact(job, quiet=True), rmps.run(job, quiet=True)):
        found = results[0].results
        for name in names.split():
            assert found[name].mean == pytest.approx(found["plain"].mean)
            assert results.to_xarray()[name].dims == ()


@pytest.mark.parametrize(
    ("sections", "name"),
    [
        ({"model": FERMIONS, "measure": sums("density", operators="n")}, "density"),
        ({"model": FERMIONS | naming("nn", "n") | {"nn": 1}}, "nn"),
        ({"model": BOSONS, "measure": sums("n_max", operators="n")}, "n_max"),
        ({"model": LADDER, "measure": sums("legs")}, "legs"),
        ({"measure": sums("J")}, "J"),
        ({"measure": sums("phi_pairs", observables=["pairs"])}, "phi_pairs"),
        ({"measure": sums("temperature"), "ensemble": {"temperature": 1}}, "temperature"),
        (
            {
                "model": CHAIN | naming("total_sz") | {"total_sz": 1},
                "ensemble": WARM | {"total_sz": 0},
            },
            "total_sz",
        ),
        ({"measure": sums("foo", "foo_t"), "evolve": QUENCH}, "foo_t"),
        ({"measure": sums("quench_h"), "evolve": QUENCH}, "quench_h"),
        ({"measure": sums("horizon"), "evolve": QUENCH}, "horizon"),
        ({"measure": sums("omega"), "evolve": SPECTRA}, "omega"),
        ({"measure": sums("q_values"), "evolve": SPECTRA}, "q_values"),
        (  # only at the second point
            {"model": BOSONS | {"n_max": [1, 2]}, "measure": sums("full_occupancy", operators="n")},
            "full_occupancy",
        ),
    ],
)
def test_a_name_that_is_needed_twice_is_refused(sections, name):
    with pytest.raises(InputError, match=f"need the name {name} twice"):
        points_of(Job(**{"model": CHAIN, "ensemble": WARM} | sections))


@pytest.mark.parametrize("name", ["h", "edge", "phi_pairs"])
def test_a_function_follows_the_same_rule(name):
    job = Job(CHAIN, WARM, measure=sums("edge", observables=["pairs"]))
    with pytest.raises(InputError, match=f"need the name {name} twice"):
        rmps.run(job, functions={name: len})
