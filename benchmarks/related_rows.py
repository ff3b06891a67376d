"""Rows that come in groups: false alarms of the checks, and coverage of new groups."""

import warnings

import numpy as np
from scipy.stats import norm
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.common import parser, show
from mapie_maxrank import JointCrossConformalRegressor, JointSplitConformalRegressor
from mapie_maxrank.diagnostics import coverage_table, weak_regions
from mapie_maxrank.exceptions import CoverageWarning
from mapie_maxrank.metrics import joint_coverage_score

SIZES = {
    "80 groups of 50": [50] * 80,
    "One of 400, and 100 pairs": [400] + [2] * 100,
    "60 groups of 1 to 500": np.geomspace(1, 500, 60).round().astype(int),
}


def related_rows(sizes, rng, n_targets=1):
    """Return X, standard normal y and the groups, which explain 95% of the variance."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    shape = len(groups), 3 + n_targets
    shared = rng.normal(size=(len(sizes), shape[1]))[groups]
    values = np.sqrt(0.95) * shared + np.sqrt(0.05) * rng.normal(size=shape)
    return values[:, :3], values[:, 3:], groups


def alarms(sizes, seed, use_groups=True, planted=False):
    """Tell whether the table and the search find a shortfall in intervals at 0.9."""
    X, y, groups = related_rows(sizes, np.random.default_rng(seed))
    if planted:
        y = np.where(X[:, :1] > 0.5, 4 * y, y)
    intervals = np.tile(norm.ppf([[0.05], [0.95]]), (len(y), 1, 1))
    groups = groups if use_groups else None
    table = coverage_table(y, intervals, groups=groups)
    regions = weak_regions(X, y, intervals, random_state=seed, groups=groups)
    return [each["coverage_high"].min() < 0.9 for each in (table, regions)]


def checks(n_seeds):
    rows = []
    for name, sizes in SIZES.items():
        for use_groups in (False, True):
            shares = np.mean([alarms(sizes, k, use_groups) for k in range(n_seeds)], 0)
            found = [alarms(sizes, k, use_groups, True)[1] for k in range(n_seeds)]
            rows.append(
                {
                    "Test rows": name,
                    "`groups`": "yes" if use_groups else "no",
                    "`coverage_table`": f"{shares[0]:.1%}",
                    "`weak_regions`": f"{shares[1]:.1%}",
                    "Planted region found": f"{np.mean(found):.0%}",
                }
            )
    show("False alarms on valid intervals", rows)


def new_groups_covered(sizes, seed):
    """Return the coverage without groups, with them, and from one row per group."""
    rng = np.random.default_rng(seed)
    X, Y, groups = related_rows(sizes, rng, 3)
    X_new, Y_new, _ = related_rows([1] * 1000, rng, 3)
    model = ExtraTreesRegressor(10, random_state=seed)
    regressors = [
        JointCrossConformalRegressor(model, random_state=seed).fit(X, Y, groups=given)
        for given in (None, groups)
    ]
    calibrating = rng.permutation(len(sizes))[: len(sizes) // 2]
    trains = ~np.isin(groups, calibrating)
    rows = [rng.choice(np.flatnonzero(groups == group)) for group in calibrating]
    split = JointSplitConformalRegressor(
        model, prefit=False, correction="max_rank_smooth"
    )
    regressors.append(split.fit(X[trains], Y[trains]).conformalize(X[rows], Y[rows]))
    return [
        joint_coverage_score(
            Y_new, each.predict_frame(X_new, allow_infinite_bounds=True)
        )
        for each in regressors
    ]


def calibration(n_seeds):
    cases = {f"{n} groups of 20": [20] * n for n in (5, 10, 20, 60)}
    cases["One of 400, and 100 pairs"] = SIZES["One of 400, and 100 pairs"]
    rows = []
    for name, sizes in cases.items():
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", CoverageWarning)
            found = np.mean([new_groups_covered(sizes, k) for k in range(n_seeds)], 0)
        ignored, grouped, one_row = (f"{each:.2f}" for each in found.ravel())
        rows.append(
            {
                "Rows": name,
                "Cross": ignored,
                "Cross with `groups`": grouped,
                "Warns": "yes" if seen else "no",
                "One row per group": one_row if len(sizes) >= 18 else "infinite",
            }
        )
    show("Coverage of new groups", rows)


def main(argv=None):
    quick = parser(__doc__).parse_args(argv).quick
    checks(1 if quick else 200)
    calibration(1 if quick else 100)


if __name__ == "__main__":
    main()
