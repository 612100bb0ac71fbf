"""What a result's node columns are called once they stand among the user's own attributes."""

from __future__ import annotations

import re

_RESULT_PROPERTY = re.compile(r"hergm[A-Z]")


def camel_case(column: str) -> str:
    """``std_error`` gives ``stdError``."""
    first, *rest = column.split("_")
    return first + "".join(word[:1].upper() + word[1:] for word in rest)


def property_name(column: str) -> str:
    """``block`` gives ``hergmBlock``."""
    return camel_case(f"hergm_{column}")


def is_result_property(name: str) -> bool:
    """Whether :func:`property_name` could have given this name."""
    return _RESULT_PROPERTY.match(name) is not None
