"""What a graph in the database is called."""

from __future__ import annotations

from typing import NamedTuple


class Names(NamedTuple):
    """What a graph's nodes, links and key are called."""

    label: str = "Package"
    relationship: str = "DEPENDS_ON"
    key: str = "id"

    def __str__(self) -> str:
        return f"(:{self.label} {{{self.key}}})-[:{self.relationship}]->()"
