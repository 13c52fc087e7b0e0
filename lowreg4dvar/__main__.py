"""Run the command line as ``python -m lowreg4dvar``."""

from .app.cli import main

main()
