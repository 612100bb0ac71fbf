import subprocess
import sys

import pytest
from click.testing import CliRunner

import neohergm
from neohergm.cli.flags import as_flag
from neohergm.cli.main import command_names, main

EVERY_HELP = """
import sys
from neohergm.cli.main import command_names, main
for words in [[], *([name] for name in command_names())]:
    main([*words, "--help"], standalone_mode=False)
sys.exit(", ".join({"numba", "pandas", "numpy", "neo4j"} & set(sys.modules)) or None)
"""


def test_help_imports_nothing_heavy():
    run = subprocess.run([sys.executable, "-c", EVERY_HELP], capture_output=True, text=True)
    assert run.stderr == ""
    assert run.stdout.count("Usage:") == len(command_names()) + 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fitt"], "did you mean 'fit'?"),
        (["systemicness", "--step", "3"], "--steps"),
        (["systemicness", "--threads", "0"], "--threads"),
        (["systemicness", "--out", f"{__file__}/folder"], "Cannot write to"),
        (["systemicness", "--where", "kind=normal"], "goes with --file"),
    ],
)
def test_a_mistake_in_the_words_is_one_line(words, message):
    run = CliRunner().invoke(main, words)
    assert run.exit_code != 0
    (line,) = run.stderr.splitlines()
    assert message in line


def test_a_message_names_a_flag_on_the_command_line_and_an_argument_in_python():
    assert "ask for --every-package." in CliRunner().invoke(main, ["outbreak"]).stderr
    with pytest.raises(neohergm.NeohergmError, match=r"ask for every_package=True\."):
        neohergm.outbreak([("a", "b")])


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        ("blocks_from", ..., "--blocks-from"),
        ("header", False, "--no-header"),
        ("directed", False, "--undirected"),
        ("features", "*", "--feature '*'"),
    ],
)
def test_arguments_are_spelt_as_flags(name, value, flag):
    assert as_flag(name, value) == flag
