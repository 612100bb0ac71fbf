"""Opening results again, from a folder or from the parts that a database kept."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from neohergm.analyses import ANALYSES
from neohergm.errors import NeohergmError, check_version, unknown
from neohergm.results.estimates import no_estimates
from neohergm.results.folder import own_files, read_document, read_table
from neohergm.results.result import FORMAT_VERSION, Result

_NOT_FIGURES = {
    *("format_version", "kind", "nodes", "links", "directed"),
    *("settings", "estimates", "tables", "notes"),
}


def load_result(folder: str | PathLike[str]) -> Result:
    """Open a result that ``--out`` or :meth:`Result.save` wrote. Its ids come back as text.

    >>> import tempfile, neohergm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     neohergm.systemicness([("app", "lib")]).save(folder)
    ...     neohergm.load_result(folder).nodes["id"].tolist()
    ['app', 'lib']
    """
    folder = Path(folder)
    document = read_document(folder)
    names = ["nodes", *result_class(document)._bulky_tables]
    if document.get("estimates"):
        names.append("estimates")
    present = [name for name in names if f"{name}.csv" in own_files(folder)]
    return restore(document, {name: read_table(folder / f"{name}.csv") for name in present})


def result_class(document: Mapping[str, Any]) -> type[Result]:
    """The class of the result that ``to_dict`` gave, refusing a format newer than ours."""
    check_version("This result has format", document["format_version"], FORMAT_VERSION)
    if document.get("kind") not in ANALYSES:
        raise unknown("kind of result", document.get("kind"), ANALYSES)
    return ANALYSES[document["kind"]].result()


def restore(document: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Result:
    """A result from its ``to_dict`` and the tables kept beside that.

    Those are ``nodes``, ``estimates`` (JSON cannot hold an infinite one) and any bulky tables.
    """
    result_type = result_class(document)
    further = dict(tables)
    nodes = further.pop("nodes", pd.DataFrame())
    estimates = further.pop("estimates", no_estimates())
    try:
        return result_type(
            node_count=document["nodes"],
            link_count=document["links"],
            directed=document["directed"],
            nodes=nodes,
            estimates=estimates.assign(note=estimates["note"].fillna("")),
            tables={name: pd.DataFrame(rows) for name, rows in document["tables"].items()}
            | further,
            settings=document["settings"],
            figures={name: each for name, each in document.items() if name not in _NOT_FIGURES},
            notes=tuple(document["notes"]),
        )
    except KeyError as error:
        raise NeohergmError(f"The saved result lacks {error}; run the analysis again.") from error
