"""Reading the statements of OpenVEX and CycloneDX documents."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import unquote

from neohergm.advisories.packages import package_url
from neohergm.advisories.records import parse_time
from neohergm.advisories.vex import LEAVING, SETTING_ASIDE, Statement, Subject
from neohergm.errors import NeohergmError, check_choice

_BOM_LINK = re.compile(r"urn:cdx:([0-9a-f-]+)/\d+(?:#(.*))?", re.IGNORECASE)
Json = Mapping[str, Any]


def parse_vex(text: str, name: str) -> list[Statement]:
    """The statements in a JSON document of either format."""
    try:
        document = json.loads(unicodedata.normalize("NFC", text))  # As services' names are.
        if "statements" in document:
            return list(_openvex(document, name))
        if document["bomFormat"] == "CycloneDX":
            return list(_cyclonedx(document, name))
    except NeohergmError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise NeohergmError(f"{name} is not a whole OpenVEX or CycloneDX document in JSON.")


def _openvex(document: Json, file: str) -> Iterator[Statement]:
    """Version 0.0.1 names things by plain text, and 0.2.0 by objects."""
    for each in document["statements"]:
        flaw = each["vulnerability"]
        names = [flaw] if isinstance(flaw, str) else [flaw["name"], *(flaw.get("aliases") or ())]
        status = _status(each["status"], file)
        reason = _words(each.get("justification"), each.get("impact_statement"))
        time = _time(each.get("last_updated"), each.get("timestamp"), document.get("timestamp"))
        for product in each.get("products") or ():
            own = None if isinstance(product, str) else product.get("subcomponents")
            for part in own or each.get("subcomponents") or [None]:
                subjects = _product(product), None if part is None else _product(part)
                yield Statement(_ids(names), *subjects, status, reason, time, file)


def _product(stated: str | Json) -> Subject:
    if isinstance(stated, str):
        return _subject(stated)
    return _subject((stated.get("identifiers") or {}).get("purl") or stated.get("@id") or "")


def _cyclonedx(document: Json, file: str) -> Iterator[Statement]:
    metadata = document.get("metadata") or {}
    described = metadata.get("component") or {}
    product = _component(described) if described else None
    known = {each.get("bom-ref"): _component(each) for each in _nested(document)}
    for each in document.get("vulnerabilities") or ():
        analysis = each.get("analysis") or {}
        if "state" not in analysis:
            continue
        names = _ids([each["id"], *(other["id"] for other in each.get("references") or ())])
        status = _status(analysis["state"], file)
        reason = _words(analysis.get("justification"), analysis.get("detail"))
        time = _time(analysis.get("lastUpdated"), each.get("updated"), metadata.get("timestamp"))
        for affects in each.get("affects") or ():
            link = _BOM_LINK.fullmatch(affects["ref"])
            reference, serial = (link[2] or "", link[1].lower()) if link else (affects["ref"], "")
            whole = bool(described) and reference == described.get("bom-ref")
            subject = product if whole else known.get(reference)
            subject = subject or _subject(reference)
            for target in _at_versions(subject, affects, status in SETTING_ASIDE):
                named, part = (target, None) if whole or not product else (product, target)
                yield Statement(names, named, part, status, reason, time, file, serial)


def _at_versions(subject: Subject, affects: Json, sets_aside: bool) -> list[Subject]:
    """A version whose own status says that it is affected is never set aside."""
    if not affects.get("versions"):
        return [subject]
    return [
        replace(subject, version=str(each.get("version") or each["range"]))
        for each in affects["versions"]
        if not sets_aside or each.get("status", "unaffected") == "unaffected"
    ]


def _nested(holder: Json) -> Iterator[Json]:
    for component in holder.get("components") or ():
        yield component
        yield from _nested(component)


def _component(component: Json) -> Subject:
    url = package_url(component.get("purl") or "")
    version = (url and url.version) or component.get("version") or ""
    return Subject(url, str(component.get("name") or ""), str(version))


def _subject(text: str) -> Subject:
    """A package URL, which a link may have escaped once more; or ``name`` or ``name@version``."""
    if url := package_url(text) or package_url(unquote(text)):
        return Subject(url, url.name, url.version or "")
    name, _, version = text.rpartition("@")
    return Subject(None, name, version) if name else Subject(None, text)


def _ids(names: Iterable[str]) -> frozenset[str]:
    return frozenset(name.strip() for name in names)


def _status(status: str, file: str) -> str:
    try:
        check_choice("status", status, (*SETTING_ASIDE, *LEAVING))
    except NeohergmError as error:
        raise NeohergmError(f"In {file}: {error}") from None
    return status


def _words(*texts: object) -> str:
    return ": ".join(map(str, filter(None, texts))).encode(errors="replace").decode()


def _time(*texts: object) -> datetime:
    return next(filter(None, map(parse_time, texts)), datetime.min.replace(tzinfo=UTC))
