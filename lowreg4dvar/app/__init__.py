"""The command line, and the way from a case file to a result folder.

``cli.py`` declares the commands, and each has a module of its own name. ``case.py`` says what a case file may
hold, and ``build.py`` turns it into the objects of the Python API. No numerics are done here.
"""
