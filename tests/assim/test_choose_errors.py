"""The rule by which a rival error model is preferred, on made-up errors at the left-out sensors."""

from types import SimpleNamespace

import numpy as np

from lowreg4dvar.assim.choose_errors import _Candidate


def beats(errors, others):
    rival, standing = (SimpleNamespace(squares=np.square(each)) for each in (errors, others))
    return _Candidate.beats(rival, standing)


def test_one_faulty_sensor_does_not_hide_a_gain_at_all_the_others():
    assert beats([0.3] * 29 + [3.0], [0.6] * 29 + [2.0])


def test_gains_at_most_sensors_do_not_make_up_for_a_larger_error_in_all():
    assert not beats([0.3] * 29 + [4.0], [0.6] * 29 + [2.0])


def test_a_gain_within_its_standard_error_is_not_enough():
    assert not beats([1.4, 1.3, 1.0, 1.0], [1.0, 1.0, 1.0, 2.5])


def test_few_sensors_need_a_larger_gain_than_many():
    assert not beats([0.9] * 3, [1.0] * 3)
    assert beats([0.9] * 30, [1.0] * 30)
