"""An SBOM inside an attestation, or inside the response of GitHub's export.

A DSSE envelope or a Sigstore bundle contains an in-toto statement, whose predicate is the SBOM.
"""

from __future__ import annotations

import base64
import json
import re
from typing import Any

from neohergm.errors import NeohergmError, counted
from neohergm.files.document import Document
from neohergm.files.fields import Malformed, text
from neohergm.files.parsers import parse_json, parse_json_sequence
from neohergm.readers.interface import InventoryFormat, UnsupportedFormat
from neohergm.readers.inventories.inventory import Inventory

_WRAPPERS = ("dsseEnvelope", "predicate", "Data", "sbom")
_FIRST_KEY = "payloadType|payload|signatures|_type|predicateType|subject|mediaType|dsseEnvelope"


def recognises(document: Document) -> bool:
    """By the first key, since a file with an envelope on each line is not JSON as a whole."""
    if document.begins(rf'\s*(?:\[\s*)?\{{\s*"(?:{_FIRST_KEY})"'):
        return bool(
            re.search('"(?:payload|predicate|payloadType|predicateType)"', document.opening)
        )
    return any(isinstance(document.record.get(key), dict) for key in _WRAPPERS)


def read(document: Document) -> Inventory:
    """The one SBOM among the file's statements."""
    from neohergm.readers.formats import detect_format

    found = []
    contents = (_content(each, document) for each in parse_json_sequence(document.source))
    for content in dict.fromkeys(filter(None, contents)):
        inner = Document(document.source.with_content(content))
        inner_format = detect_format(inner)
        if isinstance(inner_format, InventoryFormat):
            found.append((inner, inner_format))
    if len(found) != 1:
        raise (NeohergmError if found else UnsupportedFormat)(
            f"{document.name} is an attestation with {counted(len(found), 'SBOM')} in it; "
            "give a file with one, in CycloneDX or SPDX."
        )
    inner, inner_format = found[0]
    inventory = inner_format.read(inner)
    inventory.format = inner_format.name
    inventory.lines.clear()  # They are lines of the decoded content, not of this file.
    if not document.begins(r'\s*\{\s*"sbom"'):
        inventory.notes.append(f"{document.name} is an attestation; its signature is not checked.")
    return inventory


def _content(value: Any, document: Document) -> bytes:
    """What lies inside all the wrappers. Old cosign puts an SBOM there as text."""
    is_decoded = False
    while isinstance(value, dict):
        if key := next((each for each in _WRAPPERS if value.get(each)), None):
            value = value[key]
        elif "payload" in value and not is_decoded:
            try:  # DSSE allows either of base64's alphabets.
                payload = base64.urlsafe_b64decode(f"{text(value, 'payload')}==")
            except ValueError:
                raise Malformed("its payload is not in base64") from None
            if not payload.lstrip().startswith(b"{"):
                return payload.strip()
            value, is_decoded = parse_json(document.source.with_content(payload)), True
        else:
            return json.dumps(value).encode()
    return value.strip().encode(errors="replace") if isinstance(value, str) else b""


FORMAT = InventoryFormat(
    "attestation",
    recognises,
    read,
    ("in-toto", r'\A\s*\{\s*"(?:sbom|payload|payloadType)"\s*:\s*["{]'),
)
