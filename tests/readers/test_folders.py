"""Which files a folder stands for."""

import gzip
import logging
import shutil

import pytest

from neohergm.errors import NeohergmWarning
from neohergm.readers import read
from tests.readers.helpers import CASES, assert_same, bom, component, pairs, refusal, short_pairs

LOCK = (CASES / "project" / "package-lock.json").read_text()
SHOP = {"shop@1.0.0 > cart@1.0.0"}


def lock(name):
    return LOCK.replace("shop", name)


@pytest.fixture
def folder(write, tmp_path):
    def folder(files):
        for name, content in files.items():
            write(content, f"top/{name}")
        return tmp_path / "top"

    return folder


@pytest.mark.filterwarnings("error")
def test_a_folder_of_repositories_stands_for_their_lock_files_and_sboms(folder, caplog):
    skipped = ("node_modules/x", "dist", "target/debug", ".git", "env/lib")
    top = folder(
        {
            "shop/package-lock.json": LOCK,
            "shop/index.js": "import a\nimport b\n",
            "shop/tsconfig.json": '// Comments\n{"a": 1}',
            "shop/data/links.csv": "from,to\na,b\n",
            "shop/schema.json": '{"properties": {"bomFormat": {}}}',
            "shop/empty": "",
            "shop/env/pyvenv.cfg": "",
            **{f"shop/{each}/package-lock.json": lock("other") for each in skipped},
            "build/.git/HEAD": "",
            "build/package-lock.json": lock("builder"),
            "deep/er/inventory.gz": gzip.compress(
                bom("till", component("pkg:npm/a@1")).read().encode()
            ),
        }
    )
    with caplog.at_level(logging.INFO, "neohergm"):
        network = read(top)
    assert short_pairs(network) == SHOP | {"builder@1.0.0 > cart@1.0.0", "till@1 > a@1"}
    assert "shop/package-lock.json" in caplog.text
    assert "node_modules/" in caplog.text


def test_an_archive_of_a_project_reads_like_its_folder(folder, tmp_path):
    top = folder({"package-lock.json": LOCK, "a.js": "", "node_modules/a/yarn.lock": "x"})
    for form in ("zip", "gztar"):
        assert_same(read(shutil.make_archive(tmp_path / "packed", form, top)), read(top))


def test_a_folder_of_nothing_but_data_is_read_whole(folder):
    files = {"package-lock.json": LOCK, "more.txt": "a b\nb c\n", "nodes.csv": "id,size\na,1\n"}
    network = read(folder(files))
    assert short_pairs(network) == SHOP | {"a > b", "b > c"}
    assert network.attributes.loc["a", "size"] == 1
    assert short_pairs(read(folder({"notes.txt": "remember this\n"}))) == SHOP


def test_a_folder_of_tables_keeps_its_inner_folders_and_passes_over_checksums(folder):
    files = {
        "a.csv": "from,to\na,b\n",
        "out/b.csv": "from,to\nb,c\n",
        "SUMS": "0a" * 32 + "  a.csv",
    }
    assert pairs(read(folder(files))) == {("a", "b"), ("b", "c")}


def test_a_project_with_no_lock_file_is_told_what_to_make(folder):
    assert "go mod graph" in refusal(folder({"go.mod": "module a\n", "main.go": "package main\n"}))


def test_a_project_that_cannot_be_read_is_not_passed_over_in_silence(folder):
    top = folder(
        {"package-lock.json": LOCK, "parts/a/package.json": "{}", "api/go.mod": "module a"}
    )
    with pytest.warns(NeohergmWarning, match="for api/go.mod, so"):
        assert short_pairs(read(top)) == SHOP


def test_a_damaged_lock_file_is_an_error_unless_it_is_a_tests_own(folder):
    top = folder({"package-lock.json": LOCK, "tests/bad/package-lock.json": LOCK[:50]})
    with pytest.warns(NeohergmWarning, match="Left out"):
        assert short_pairs(read(top)) == SHOP
    assert "cut short" in refusal(folder({"api/package-lock.json": LOCK[:50]}))


def test_a_project_may_be_named_like_a_licence(folder):
    top = folder(
        {
            "shop/package-lock.json": LOCK,
            "license-server/package-lock.json": lock("keys"),
            "changelog-api.cdx.json": bom("news", component("pkg:npm/cart@1.0.0")).read(),
            "license/terms.txt": "Use it well.\n",
            "links.csv": "from,to\na,b\n",
        }
    )
    others = {"keys@1.0.0 > cart@1.0.0", "news@1 > cart@1.0.0", "a > b"}
    assert short_pairs(read(top)) == SHOP | others
