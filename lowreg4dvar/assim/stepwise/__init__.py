"""Methods for a model that is given step by step: filters, 3D-VAR, and cycled or weak 4D-VAR."""
