"""The parabolic model under the filters and the cycled methods of ``assim.stepwise``."""
