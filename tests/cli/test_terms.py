"""Errors, warnings and notes name the flags of the running command, and no others."""

import shlex
from pathlib import Path

import pytest

import sddroot as sr
from sddroot.cli import main
from sddroot.cli.terms import COMMANDS, ShellTerms
from sddroot.core.errors import either


def worded(command, *remedies):
    terms = ShellTerms()
    terms.parameters = main.commands[command].params
    return terms.error(sr.InputError("no.", *remedies)).removeprefix("no. ")


@pytest.mark.parametrize(
    ("command", "proposal", "words"),
    [
        ("factor", {"method": "schur", "tol": 1e-3}, "Use --method schur and --tol 0.001."),
        ("factor", {"lump": False}, "Use --no-lump."),
        ("sample", {"symmetrize": False}, "Use no --symmetrize."),
        ("krige", {"keyword": "noise_column"}, "Use --noise-column."),
        ("krige", {"range": 2.5}, "Use --range 2.5."),
        ("sample", {"rho": 0.5}, "Use --car 0.5."),
        ("sample", {"call": "sparsify_sddm"}, "Use sddroot sparsify --sddm."),
        ("sparsify", {"method": "schur"}, 'In Python: Use method="schur".'),
        ("factor", {"method": "spectral"}, 'In Python: Use method="spectral".'),
        ("factor", {"keyword": "null_space"}, "In Python: Use null_space=."),
        ("factor", {"call": "matrix_power"}, "In Python: Use matrix_power."),
    ],
)
def test_a_remedy_for_a_command(command, proposal, words):
    assert worded(command, sr.Remedy("Use {}.", **proposal)) == words


def test_alternatives_share_a_sentence():
    assert worded("info", *either("Pass {}.", header=[True, False])) == "Pass --header or --no-header."
    assert worded("info", *either("Pass {}.", decimal=[".", ","])) == "Pass --decimal '.' or ','."


@pytest.mark.parametrize("name", ["Q1", "Q 1", "it's", "$HOME", 'a"b\\c'])
def test_a_value_can_be_pasted_into_a_shell(name):
    assert shlex.split(worded("info", sr.Remedy("{}", sheet=name))) == ["--sheet", name]


def test_every_advised_command_exists():
    for line in COMMANDS.values():
        command, words = main, line.split()
        for word in words[1:]:
            command = getattr(command, "commands", {}).get(word, command)
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert words[0] != "sddroot" or not hasattr(command, "commands")
        assert words[0] != "sddroot" or {word for word in words if word.startswith("--")} <= flags


def test_an_error_in_both_terms(run):
    Path("p.csv").write_text("1,0\n0,1\n\n.5,.5\n0,1\n")
    assert run.error("markov root p.csv --q 2").endswith("Choose with --table 1 or 2.\n")
    assert "Choose with --table 1 or 2." in run.error("info p.csv --no-counts")
    with pytest.raises(sr.InputError, match=r"Choose with table=1 or 2\.$"):
        sr.io.read_transitions("p.csv")


def test_a_cause_names_flags(run):
    assert "within --tol 1e-18. Raise tol to" in run.error("factor grid2d:8 --tol 1e-18", status=1)
    assert "--tol must be positive" in run.error("factor path:4 --tol -1")
    Path("p.csv").write_text(".9,.1\n0,1\n")
    assert "--method project cannot take --keep-absorption into account. Use --method optimize." in run.error(
        "markov root p.csv --q 2 --method project --keep-absorption"
    )


def test_a_warning_in_both_terms(run, precision):
    assert "--no-lump has no effect with --method schur. Pass --method newton or maclaurin, or" in (
        run("sample path:4 --method schur --no-lump").stderr
    )
    with pytest.warns(
        UserWarning, match='lump=False has no effect with method="schur". Pass method="newton" or'
    ):
        sr.inverse_sqrt(precision, method="schur", lump=False)


def test_a_note_in_both_terms(run):
    Path("p.csv").write_text(".9,.2\n.1,.8\n")
    assert any(
        note.endswith("--orientation rows prevents that.")
        for note in run.json("markov root p.csv --q 2")["notes"]
    )
    assert sr.io.read_transitions("p.csv").notes[-1].endswith('orientation="rows" prevents that.')


def test_a_failure_within_a_comparison(run, monkeypatch):
    def refuse(*arguments):
        raise sr.AccuracyError("no.", sr.Remedy("Use {}.", method="schur"))

    monkeypatch.setattr("sddroot.comparison._warm", refuse)
    assert "failed: no. Use --method schur." in run("compare grid2d:4 --methods exact").stdout
