"""Draw the picture of the README. Run it from the root of the repository."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from mapie_maxrank import JointSplitConformalRegressor, compare_corrections
from mapie_maxrank.plotting import plot_comparison, plot_intervals

table = load_breast_cancer(as_frame=True).data
X, Y = table.filter(like="mean"), table.filter(like="worst")
X_train, X, Y_train, Y = train_test_split(
    X, Y / Y.std(), train_size=150, random_state=0
)
regressor = JointSplitConformalRegressor(prefit=False).fit(X_train, Y_train)
points, intervals = regressor.conformalize(X[1:], Y[1:]).predict_interval(X[:1])
names = ["none", "bonferroni", "max_rank"]
comparison = compare_corrections(
    Y,
    regressor.predict(X),
    0.9,
    names,
    n_splits=500,
    calibration_size=0.715,
    random_state=0,
)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
plot_intervals(intervals, points, Y[:1], ax=left)
left.set(title="Ten intervals, one promise", xlabel="Standard deviations", ylabel=None)
plot_comparison(comparison, 0.9, ax=right).set_title("90% coverage, and no wider")
figure.savefig("docs/images/joint_coverage.png", dpi=110)
