"""From a case file to a result folder, and the command line."""
