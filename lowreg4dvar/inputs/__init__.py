"""Tables, formulas and times as people write them, and downloads of public data.

The rule of this package is that nothing is guessed in silence. What a file settles is read, with a note if
that took a judgement. What it leaves open is refused, with the option that would settle it.

A table goes from bytes (``text``, ``packing``) to rows (``extent``, ``delimited``) to typed columns
(``cells``, ``dated_cells``). ``table.read_table`` runs those steps, and ``readings`` is the result that users
see.
"""
