import numpy as np

from streamcd_sim import Survey


def test_lines_do_not_depend_on_how_they_are_asked_for():
    survey = Survey(300, 40, 6, seed=1)
    whole = survey.flight(0, 1000)
    assert (whole.shape, whole.dtype) == ((300, 40, 6), np.uint16)
    assert np.array_equal(np.concatenate([survey.flight(0, 7), survey.flight(7, 300)]), whole)
    assert np.array_equal(Survey(10**9, 40, 6, seed=1).flight(250, 260), whole[250:260])
    assert abs(np.corrcoef(whole[:44, :, 1].ravel(), whole[256:, :, 1].ravel())[0, 1]) < 0.6


def test_the_flight_is_the_reference_in_other_light_but_for_its_objects():
    survey = Survey(256, 256, 20, seed=2)
    before, after = survey.reference(0, 256).reshape(-1, 20), survey.flight(0, 256).reshape(-1, 20)
    assert 0 < after.min() < after.max() < 2**14
    known = np.c_[before, np.ones(len(before))]
    residual = np.linalg.norm(after - known @ np.linalg.lstsq(known, after)[0], axis=1).reshape(256, 256)
    [(line, sample)] = survey.objects()
    assert abs(np.argwhere(residual > residual.max() / 3) - (line, sample)).max() == 1
