"""Ten "worst" tumour measurements from the ten "mean" ones, all covered together."""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import ShuffleSplit

from mapie_maxrank import JointSplitConformalRegressor
from mapie_maxrank.metrics import joint_coverage_score, mean_width_score

N_SPLITS = 300

table = load_breast_cancer(as_frame=True).data
X, Y = table.filter(like="mean").to_numpy(), table.filter(like="worst").to_numpy()
Y = Y / Y.std(axis=0)  # one unit for all targets, so that a mean width makes sense

results = {"none": [], "bonferroni": [], "max_rank": []}
for rest, test in ShuffleSplit(N_SPLITS, test_size=120, random_state=0).split(X):
    train, calibration = rest[:200], rest[200:]
    model = LinearRegression().fit(X[train], Y[train])
    for correction, rows in results.items():
        regressor = JointSplitConformalRegressor(model, 0.9, correction=correction)
        regressor.conformalize(X[calibration], Y[calibration])
        _, intervals = regressor.predict_interval(X[test])
        rows.append(
            [joint_coverage_score(Y[test], intervals), mean_width_score(intervals)]
        )

print(f"Breast cancer data, 10 targets, 90% asked for, mean of {N_SPLITS} splits\n")
print(f"{'correction':<12}{'joint coverage':>16}{'width (in std)':>16}")
for correction, rows in results.items():
    coverage, width = np.mean(rows, axis=0).ravel()
    print(f"{correction:<12}{coverage:>16.3f}{width:>16.2f}")
