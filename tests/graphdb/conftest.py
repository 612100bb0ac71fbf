"""The real server, for every test in this folder."""

from tests.database import database, server  # noqa: F401
