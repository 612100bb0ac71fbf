"""The examples in the docs and the docstrings."""

import doctest
import inspect
import json
import re
import shlex
import shutil
import warnings
from pathlib import Path

import click
import pytest
import yaml

import neohergm
from neohergm.cli.main import main
from tests.stored_runs import invoke, our_values

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / name for name in ("README.md", "CHANGELOG.md", "CONTRIBUTING.md")]
PAGES += sorted((ROOT / "docs").glob("*.md"))


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        for block in blocks(page, "python"):
            exec(compile(block, page.name, "exec"), namespace)


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = json.loads((ROOT / "docs" / "debian.ipynb").read_text(encoding="utf-8"))
    namespace = {"__name__": "notebook"}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), namespace)
    assert namespace["reach"].top["id"].iloc[0] == "libc6"
    assert namespace["fit"].blocks["description"].str.contains("perl").any()
    assert (tmp_path / "debian.html").exists()


def test_the_citation_and_the_changelog_have_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    versions = re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert citation["version"] == versions[0] == neohergm.__version__


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_shell_examples_use_real_commands_and_flags(page):
    script = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    for line in re.findall(r"(?:^|[|&] |=\S+ )neohergm (.*)", script, re.MULTILINE):
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = []
        for word in lexer:
            if word in ("|", ">", ">>", "<", "&&", ";"):
                break
            words.append(word)
        command = main
        while isinstance(command, click.Group) and words and not words[0].startswith("-"):
            command = command.get_command(click.Context(command), words.pop(0))
            assert command is not None, line
        command.make_parser(click.Context(command)).parse_args(words)


def write_sbom(path, links):
    """A CycloneDX file whose packages are known by their bare names."""
    names = sorted({name for link in links for name in link})
    bom = {
        "bomFormat": "CycloneDX",
        "components": [{"bom-ref": name, "name": name} for name in names],
        "dependencies": [{"ref": source, "dependsOn": [target]} for source, target in links],
    }
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(bom))


def test_the_engineers_guide_runs_from_top_to_bottom(database, tmp_path, monkeypatch):
    page = ROOT / "docs" / "engineer.md"
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "readers" / "samples" / "package-lock.json", tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    links = [("git", "libssl3"), ("libssl3", "libgmp10")]
    links += [(f"app{number}", ("git", "libssl3")[number % 2]) for number in range(40)]
    write_sbom(tmp_path / "sboms" / "all.json", links)
    (tmp_path / "refresh.toml").write_text(blocks(page, "toml")[0])
    database._graph.query("CREATE (:Library {name: 'a'})-[:REQUIRES]->(:Library {name: 'b'})")

    # The commands of the blocks, of the table and of the last line, in the page's order.
    text = page.read_text(encoding="utf-8").replace(" && ", "\n")
    for line in re.findall(r"(?:^|`)neohergm ([^`\n]*)", text, re.MULTILINE):
        words = [
            each
            for word in shlex.split(line)
            for each in (tmp_path.glob(word) if "/*" in word else [word])
        ]
        if "--everything" in words:
            written = {name for values in our_values(database._graph).values() for name in values}
            assert written >= set(re.findall(r"`(hergm[A-Z]\w+)`", text))
            database._graph.query(blocks(page, "cypher")[0])
            words.append("--yes")
        invoke(*words)
    assert our_values(database._graph) == {}
    assert (tmp_path / "neohergm-report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{file}#{anchor}"


@pytest.mark.parametrize("name", neohergm.__all__)
def test_each_public_name_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(getattr(neohergm, name).__doc__)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert example.examples
    with warnings.catch_warnings():
        assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
