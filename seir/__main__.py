"""Run the command line as ``python -m seir``."""

from .cli import main

main()
