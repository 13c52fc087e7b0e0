"""Result folders, figures and the HTML report, for both packages. It needs neither DOLFINx nor MPI.

Start at ``result_folder.py`` for how a result is saved without ever costing a user a file, and at
``report.py`` for how a report is drawn.
"""
