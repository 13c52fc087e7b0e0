"""A file for each command of ``seir``, with the flags and the result folder that they share."""
