"""Those of scikit-learn's estimator checks that apply to the regressors."""

from sklearn.linear_model import QuantileRegressor, Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import mapie_maxrank
from tests.regression.helpers import RESAMPLED, make

DO_NOT_APPLY = {
    "check_n_features_in": "only the model counts features, and X need have none",
    "check_n_features_in_after_fitting": "as above",
    "check_estimator_sparse_tag": "whether sparse X works depends on the model",
    "check_complex_data": "it is refused, but in other words",
}


class ConformalizesInFit:
    """The checks predict straight after ``fit``, which MAPIE's life cycle forbids."""

    def fit(self, X, y):
        return super().fit(X, y).conformalize(X, y)


class Split(ConformalizesInFit, mapie_maxrank.JointSplitConformalRegressor):
    pass


class Quantile(ConformalizesInFit, mapie_maxrank.JointConformalizedQuantileRegressor):
    pass


class TimeSeries(ConformalizesInFit, mapie_maxrank.JointTimeSeriesRegressor):
    pass


@parametrize_with_checks(
    [
        Split(Ridge(), prefit=False),
        Quantile(),
        TimeSeries(Ridge(), prefit=False),
        *(
            make(k, QuantileRegressor() if "quantile" in k else Ridge())
            for k in RESAMPLED
        ),
    ],
    expected_failed_checks=lambda estimator: DO_NOT_APPLY,
)
def test_check(estimator, check):
    check(estimator)
