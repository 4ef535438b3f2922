"""Job files as people type them."""

from pathlib import Path

import pytest
from harness.commands import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from rmps_mpi import InputError, Job
from rmps_mpi.job.job import points_of
from rmps_mpi.parallel.preflight import inspect

TEXT = """\
model:
  name: heisenberg
  sites: 50
  J: -1
  h: 0.4
ensemble:
  u: -0.3
sampling:
  realizations: 1000
  seed: 9007199254740993
  target_error: 0.001
"""
MEANT = {
    "model": {"name": "heisenberg", "sites": 50, "J": -1, "h": 0.4},
    "ensemble": {"u": -0.3},
    "sampling": {"realizations": 1000, "seed": 2**53 + 1, "target_error": 0.001},
    "measure": {},
}


def read(content, *overrides):
    Path("job.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Job.from_yaml("job.yaml", overrides)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("0.001", "1e-3").replace("1000", "1e3"),
        TEXT.replace("sites: 50", "sites: 050\n  spin: 1/2"),
        TEXT.replace("-", "\u2212").replace(": ", ":\u00a0"),
        TEXT.replace("heisenberg", "Heisenberg").replace("J:", "j:").replace("model", "Model"),
        TEXT.replace("0.4", '"0.4"').replace("1000", "1_000"),
        "---\n" + TEXT + "  method: auto\n  chi: AUTO\t# tab\n",
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        ("# für Zoë\x85\n" + TEXT).encode("latin-1"),
    ],
    ids=range(11),
)
def test_these_read_as_meant(content):
    (point,) = points_of(read(content))
    assert point.definition == MEANT


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("h: 0.4", "h: 0.4\n  h: 1", "line 6: the key h is repeated"),
        ("h: 0.4", "h: 0.4\n  j: 1", "line 6: .*the key J is repeated"),
        ("realizations", "realizatons", "line 9: .*did you mean realizations"),
        ("name", "nmae", "line 2: .*did you mean name"),
        ("heisenberg", "heisenburg", "line 2: .*did you mean heisenberg"),
        ("h: 0.4", "chi: 16", "line 5: .*chi belongs under sampling"),
        ("h: 0.4", "g: 1", "line 5: .*no coupling g.* name: ising"),
        ("  u:", "u:", "line 7: .*u belongs under ensemble"),
        ("  sites", "\tsites", "line 3: a tab"),
        ("h: 0.4", "h:0.4", "line 5: write `h: 0.4`"),
        ("0.4", "0,4", "line 5: .*decimal comma; write 0.4"),
        ("0.4", "[0,2, 0,4]", "line 5: .*decimal commas"),
        ("0.4", "{from: 0, to: 0,5, count: 3}", "line 5: .*decimal comma"),
        ("0.4", ".nan", "line 5: .*not a finite number"),
        ("0.4", "1e999", "line 5: .*too large"),
        ("0.4", "", "line 5: .*missing"),
        ("0.4", "[]", "line 5: .*the sweep is empty"),
        ("0.4", "[0.1, 0.2", "line 5: .*not closed"),
        ("u: -0.3", "u: -0.3\n  energy: -15", "line 8: .*both u and energy"),
        ("u: -0.3", "width: 1", "give one of u, energy, beta and temperature"),
        ("u: -0.3", "beta: 1\n  width: 1", "line 8: .*has no width"),
        ("u: -0.3", "u: -0.3\n  width: -1", "line 8: .*above 0"),
        ("u: -0.3", "u: -0.3\n  iterations: 5", "line 8: .*method: paper"),
        ("50", "1", "line 3: .*from 2 to"),
        ("1000", "1.000", "line 9: .*could be 1 or 1000"),
        ("1000", "[10, 20]", "line 9: .*can't be swept"),
        ("h: 0.4", "spin: 0.7", "line 5: .*1/2, 1, 3/2"),
        ("h: 0.4", "terms: [{operators: z q}]", r"line 5: model.terms\[1\].operators"),
        ("h: 0.4", "terms: [{operators: z, coupling: D}]", "line 5: .*D has no value"),
        ("h: 0.4", "terms: [{operators: z, coupling: =cmd}]", "line 5: .*no name"),
        ("h: 0.4", "terms: [{operators: z, coupling: mz}]", "line 5: .*is taken"),
        ("0.4", r'"\U00110000"', "line 5: .*no character"),
        (TEXT, TEXT + f"measure: {{sums: {dict.fromkeys(range(1001), 0)}}}", "at most 1000 sums"),
        (TEXT, "# nothing\n", "is empty"),
        (TEXT, TEXT + "---\n" + TEXT, "second document"),
        (TEXT, "#" * 20_000_001, "larger than"),
        ("0.4", "[" * 5000 + "]" * 5000, "nested deeper"),
        ("0.4", "&a [*a]", "no finished anchor"),
        (
            TEXT,
            "a0: &a0 [1, 2]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "aliases",
        ),
        ("-1\n  h: 0.4", "&r {from: 0, to: 1, count: 200}\n  h: *r", "40,000 points"),
    ],
    ids=lambda text: text[:24],
)
def test_these_get_one_line_that_names_the_cause(old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        read(TEXT.replace(old, new))
    assert "\n" not in str(caught.value)


@settings(max_examples=400)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 12),
    st.text(" \n:-,.[]{}&*!?|>'\"%@0e1/xé\x00", max_size=6),
)
def test_no_typo_gives_anything_but_a_job_or_a_message(start, length, typed):
    try:
        job = read(TEXT[:start] + typed + TEXT[start + length :])
    except InputError as error:
        assert "job.yaml" in str(error)
    else:
        assert Job(**job.as_dict()).as_dict() == job.as_dict()


@pytest.mark.parametrize("term", ["{operators: - +, step: 1}", "operators: - +"])
def test_a_leading_lowering_operator_needs_no_quotes(term):
    job = read(TEXT.replace("h: 0.4", f"terms:\n    - {term}"))
    assert job.as_dict()["model"]["terms"][0]["operators"] == "-+"


def test_a_term_that_fits_nowhere_is_refused():
    (point,) = points_of(read(TEXT, "model.terms=[{operators: z z, offsets: [0, 50]}]"))
    with pytest.raises(InputError, match=r"term 1 .* fits nowhere"):
        inspect(point, 2e10)


def test_sweeps_multiply_with_the_last_key_fastest():
    job = read(TEXT, "model.h={from: -0.1, to: 0.2, count: 4}", "sampling.chi=[8, auto]")
    found = [(dict(point.model.couplings)["h"], point.sampling.chi) for point in points_of(job)]
    assert found == [(h, chi) for h in (-0.1, 0, 0.1, 0.2) for chi in (8, None)]


def test_overrides_set_and_remove_keys():
    job = read(TEXT, "model.j=2", "ensemble.u=null", "ensemble.beta=1e-1")
    assert job.as_dict()["model"]["J"] == 2
    assert job.as_dict()["ensemble"] == {"beta": 0.1}
    for override, message in (
        ("sampling.chii=8", "--set .*did you mean chi"),
        ("chi", "section.key=value"),
    ):
        with pytest.raises(InputError, match=message):
            read(TEXT, override)


@pytest.mark.parametrize("path", sorted((ROOT / "jobs").glob("*.yaml")), ids=lambda path: path.name)
def test_the_example_jobs_are_valid(path):
    job = Job.from_yaml(path)
    assert len([inspect(point, 2e10) for point in points_of(job)]) == len(job) > 0
    assert Job(**job.as_dict()).as_dict() == job.as_dict()
