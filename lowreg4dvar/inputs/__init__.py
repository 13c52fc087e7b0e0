"""Tables, formulas and times as people write them, and downloads of public data."""
