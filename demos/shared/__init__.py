"""Code that the examples and the studies share. Both folders hold a link to this one, so scripts import it."""
