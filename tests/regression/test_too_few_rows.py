"""The error for infinite bounds counts rightly, and its advice works."""

import re

import numpy as np
import pytest

from mapie_maxrank import available_corrections
from mapie_maxrank.corrections import Correction
from tests.regression.helpers import precomputed

ERRORS = np.random.default_rng(0).normal(size=(40, 3))


class NeverFinite(Correction):
    guarantee = "finite-sample"

    def compute(self, scores, alpha):
        return np.full(scores.shape[1], np.inf), np.zeros(scores.shape[1])


def message(errors, **params):
    regressor = precomputed(**params).conformalize(0 * errors, errors)
    with pytest.raises(ValueError, match="allow_infinite_bounds=True") as caught:
        regressor.predict_interval(errors)
    return str(caught.value)


def advice(text):
    return re.findall(r"use correction='(\w+)'", text)


def test_the_way_out_works():
    text = message(ERRORS[:12])
    assert re.search(
        r"12 rows.*29 rows suffice.*'max_rank_smooth', which needs 9", text
    )
    joint = precomputed(correction="max_rank_smooth")
    joint.conformalize(0 * ERRORS[:12], ERRORS[:12])
    assert np.isfinite(joint.predict_interval(ERRORS)[1]).all()


@pytest.mark.parametrize("name", available_corrections())
def test_the_correction_in_use_is_never_recommended(name):
    assert name not in advice(message(ERRORS[:5], correction=name))


def test_no_correction_is_recommended_if_none_needs_fewer_rows():
    text = message(ERRORS[:5], correction="max_t_scaled")
    assert "9 rows suffice. Add rows or lower the level" in text


@pytest.mark.parametrize("levels", [[0.5, 0.95, 0.99], [0.99, 0.5, 0.95]])
def test_the_count_is_for_the_highest_level(levels):
    assert "level 0.99; 299 rows suffice" in message(ERRORS, confidence_level=levels)


@pytest.mark.parametrize("name", ["max_t_scaled", "max_rank_smooth"])
def test_a_lone_positive_score_is_explained(name):
    text = message(np.eye(9, 2), correction=name)
    assert "positive score" in text and advice(text) == ["max_t"]


def test_a_users_correction_is_named_and_not_explained_away():
    text = message(ERRORS, correction=NeverFinite())
    assert "NeverFinite gave an infinite threshold." in text and "positive" not in text
