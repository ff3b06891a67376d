"""The registry, custom corrections and bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mapie_maxrank import (
    adjusted_p_values,
    available_corrections,
    joint_thresholds,
    register_correction,
)
from mapie_maxrank.corrections import (
    Bonferroni,
    Correction,
    MaxRank,
    MaxRankSmooth,
    MaxT,
)

SCORES = np.random.default_rng(0).exponential(size=(50, 3))


class Largest(Correction):
    guarantee = "approximate"

    def compute(self, scores, alpha):
        return scores.max(axis=0), np.full(scores.shape[1], 1 / (len(scores) + 1))


def test_each_correction_states_its_guarantee():
    proven = [
        "max_rank",
        "max_rank_narrow",
        "max_rank_smooth",
        "min_p",
        "max_t",
        "max_t_scaled",
    ]
    approximate = ["max_rank_original", "gumbel_copula", "empirical_copula"]
    assert {
        name: joint_thresholds(SCORES, 0.9, name).guarantee
        for name in available_corrections()
    } == {
        **dict.fromkeys([*proven, "bonferroni"], "finite-sample"),
        **dict.fromkeys(approximate, "approximate"),
        "sidak": "assumes independence or positive dependence",
        "none": "per target only",
    }


@pytest.mark.parametrize("name", available_corrections())
def test_no_correction_is_finite_without_a_budget(name):
    assert np.isinf(joint_thresholds(SCORES[:8], 0.9, name).thresholds).all()


def test_a_registered_correction_is_used_and_not_replaced_by_accident():
    register_correction("mine", Largest)
    with pytest.raises(ValueError, match=r"already registered.*overwrite=True"):
        register_correction("mine", MaxRank())
    assert_array_equal(joint_thresholds(SCORES, 0.9, "mine").thresholds, SCORES.max(0))
    register_correction("mine", MaxRank(), overwrite=True)
    assert joint_thresholds(SCORES, 0.9, "mine").guarantee == "finite-sample"


def test_faulty_corrections_are_refused():
    def faulty(**attributes):
        return type("Faulty", (Largest,), attributes)()

    with pytest.raises(ValueError, match="does not state its guarantee"):
        register_correction("mine", faulty(guarantee="surely"))
    with pytest.raises(ValueError, match="name must be a non-empty string"):
        register_correction(Largest(), "mine")
    with pytest.raises(ValueError, match="must return 3 thresholds"):
        joint_thresholds(SCORES, 0.9, faulty(compute=lambda _, s, a: s[0]))
    with pytest.raises(ValueError, match="read-only"):
        joint_thresholds(SCORES, 0.9, faulty(compute=lambda _, s, a: s.sort(axis=0)))
    assert "mine" not in available_corrections()


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([[1, 2], [3, np.nan]], "1 NaN or infinite.*row 1, column 1"),
        ([[1, np.inf], [-np.inf, 2]], "2 NaN or infinite.*inf at row 0, column 1"),
        (pd.DataFrame({"a": [1, None]}, dtype="Int64"), "row 1, target 'a'"),
        (np.ma.masked_equal([1, 2], 2), "nan at row 1"),
        ([], "no rows"),
        (np.empty((3, 0)), "no columns"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ([["a", "b"]], "real numbers only"),
        ([[1, 2], [3]], "rows of equal length"),
        ([1j], "complex"),
    ],
)
def test_bad_scores(scores, message):
    with pytest.raises(ValueError, match=message):
        joint_thresholds(scores)


def test_scores_whose_sum_overflows_are_fine():
    assert joint_thresholds(np.full(9, 1e308)).thresholds == 1e308


@pytest.mark.parametrize("level", [90, 0, 1, -0.1, np.nan, "0.9", None, [0.8, 0.9]])
def test_bad_level(level):
    with pytest.raises(ValueError, match=r"confidence_level.*between 0 and 1"):
        joint_thresholds(SCORES, level)


@pytest.mark.parametrize("correction", ["maxrank", None, MaxRank])
def test_unknown_correction_lists_the_known(correction):
    with pytest.raises(ValueError, match=r"Unknown correction.*max_rank.*bonferroni"):
        joint_thresholds(SCORES, 0.9, correction)


@pytest.mark.parametrize("family", [MaxRank, Bonferroni])
def test_bad_weights(family):
    for weights in [[1, 0], [1, -1], [1, np.nan], [1, np.inf], [], [[1, 2]], 3]:
        with pytest.raises(ValueError, match="weights must be one positive"):
            family(weights)
    with pytest.raises(ValueError, match="2 entries, but there are 3 targets"):
        joint_thresholds(SCORES[:2], 0.9, family([1, 2]))


def test_p_values_match_columns_by_name():
    table = pd.DataFrame(SCORES, columns=list("abc"))
    expected = adjusted_p_values(SCORES, SCORES)
    assert_array_equal(adjusted_p_values(table, table[list("cab")]), expected)
    with pytest.raises(ValueError, match=r"new_scores has 2 target.*scores has 3"):
        adjusted_p_values(SCORES, SCORES[:, :2])


@pytest.mark.parametrize("correction", ["sidak", MaxRank([1, 2, 3])])
def test_corrections_without_p_values_name_those_with(correction):
    with pytest.raises(ValueError, match=r"no adjusted p-values.*min_p"):
        adjusted_p_values(SCORES, SCORES, correction)


@pytest.mark.parametrize("kind", [MaxRank, Bonferroni])
def test_labels_on_weights_get_a_warning(kind):
    with pytest.warns(UserWarning, match=r"labels \['b', 'a'\].*not used.*Pass a list"):
        assert kind(pd.Series({"b": 9, "a": 1})).weights == (9, 1)
    with pytest.warns(UserWarning, match="not used"):
        kind(pd.Series({1: 9, 0: 1}))
    assert kind(pd.Series([9, 1])).weights == (9, 1)


class Doubles:
    """A mixin, which is no correction itself."""

    def compute(self, scores, alpha):
        assert not np.isnan(scores).any()
        thresholds, adjusted_alphas = super().compute(scores, alpha)
        return 2 * thresholds, adjusted_alphas


@pytest.mark.parametrize("base", [MaxRank, MaxRankSmooth, Bonferroni, MaxT])
def test_a_subclass_with_its_own_compute_is_called_and_never_gets_nan(base):
    class ByMixin(Doubles, base):
        pass

    class Direct(base):
        accepts_gaps = True

        def compute(self, scores, alpha):
            thresholds, adjusted_alphas = super().compute(scores, alpha)
            return 2 * thresholds, adjusted_alphas

    class Grandchild(Direct):
        pass

    class Unchanged(base):
        pass

    scores = np.random.default_rng(0).exponential(size=(100, 2))
    expected = 2 * joint_thresholds(scores, 0.9, base()).thresholds
    assert Unchanged.accepts_gaps == (base in (MaxRank, MaxRankSmooth, Bonferroni))
    for kind in (ByMixin, Direct, Grandchild):
        assert not kind.accepts_gaps
        empty_row = np.vstack([scores, [np.nan, np.nan]])
        found = joint_thresholds(empty_row, 0.9, kind(), nan_policy="omit")
        assert found.thresholds.tolist() == expected.tolist()
        with pytest.raises(ValueError, match="needs every target of a row"):
            gap = np.vstack([scores, [1, np.nan]])
            joint_thresholds(gap, 0.9, kind(), nan_policy="omit")


@pytest.mark.parametrize("kind", [MaxRank, MaxRankSmooth])
def test_corrections_are_equal_only_if_they_behave_alike(kind):
    rule = kind(allowed_misses=1)
    assert rule.for_sides([1, 1, 1]) == rule
    assert rule.for_sides([2, 1, 1]) == rule.for_sides(np.array([2, 1, 1]))
    assert len({rule, rule.for_sides([2, 1, 1]), rule.for_sides([1, 2, 1])}) == 3
    assert repr(rule.for_sides([2, 1, 1])) == repr(rule)
