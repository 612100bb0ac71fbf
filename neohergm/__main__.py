"""``python -m neohergm``."""

from neohergm.cli.main import main

main()
