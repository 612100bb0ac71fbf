"""``python -m neohergm``."""

from neohergm.cli.main import run

run()
