"""The warnings that this package issues."""

__all__ = ["CoverageWarning", "PastMissesWarning"]


class CoverageWarning(UserWarning):
    """A warning that intervals or bands may not cover as often as they promise.

    Other warnings, such as those about needlessly wide intervals, are plain instances
    of ``UserWarning``. A service can therefore stop on this one alone.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from mapie_maxrank import JointSplitConformalRegressor
    >>> X, y = np.arange(40).reshape(20, 2), np.sqrt(np.arange(20))
    >>> regressor = JointSplitConformalRegressor(prefit=False).fit(X, y)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CoverageWarning)
    ...     regressor.conformalize(X, y)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    mapie_maxrank.exceptions.CoverageWarning: Many of the calibration rows were also ...
    """


class PastMissesWarning(CoverageWarning):
    """A warning that the latest paths in a history left their bands too often.

    It says nothing sure about the new paths, whose bands have been widened since. A
    service that stops on a ``CoverageWarning`` should therefore let this one through.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("error", CoverageWarning)
    ...     warnings.simplefilter("default", PastMissesWarning)
    ...     warnings.warn("The band covered only 80%.", PastMissesWarning)
    >>> caught[0].category.__name__
    'PastMissesWarning'
    """
