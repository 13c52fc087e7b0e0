"""The kinds of unknown, one in each module. ``assim.control.Block`` says what a kind must provide."""
