"""Per-class bounding boxes on KITTI, standing in for the paper's BDD100k experiment.

The two tables merge the text files under ``mAP/`` in the GitHub repository
``4rshdeep/detection_hardware_characterization``, which hold the true boxes of 7,481
images and the detections of a COCO-trained SSD-MobileNet. Each table has one row per
box, with the columns ``image_id``, ``label`` (``vehicle`` or ``person``), ``x1``,
``y1``, ``x2`` and ``y2``.
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import data_path, median_times, ms, parser, show
from mapie_maxrank import JointSplitConformalRegressor, compare_corrections
from mapie_maxrank.detection import box_scale, inner_outer_boxes, match_tables

FILES = ["kitti_detections.csv.gz", "kitti_ground_truth.csv.gz"]
CORNERS = ["x1", "y1", "x2", "y2"]


def read_tables():
    columns = ["image_id", "label", *CORNERS]
    return [pd.read_csv(data_path(name), usecols=columns) for name in FILES]


def matched(detections, truth, label):
    """Return one class's predicted boxes, their true boxes and their images."""
    i, j = match_tables(detections, truth)
    found, real = detections.iloc[i], truth.iloc[j]
    own = (found["label"] == label).to_numpy()
    boxes = [table[CORNERS].to_numpy()[own] for table in (found, real)]
    return *boxes, found["image_id"].to_numpy()[own]


def by_size(predicted, true, images, power, n_splits):
    """Return the coverage, width, share of empty inner boxes and quartile coverages."""
    scale = box_scale(predicted, power)
    areas = (predicted[:, 2:] - predicted[:, :2]).prod(axis=1)
    quartile, rng, results = (
        pd.qcut(areas, 4, labels=False),
        np.random.default_rng(0),
        [],
    )
    for _ in range(n_splits):
        chosen = rng.permutation(np.unique(images))
        test = np.isin(images, chosen[int(0.7 * len(chosen)) :])
        regressor = JointSplitConformalRegressor("precomputed")
        regressor.conformalize(predicted[~test], true[~test], scale=scale[~test])
        _, intervals = regressor.predict_interval(predicted[test], scale=scale[test])
        lower, upper = intervals[:, :, 0, 0], intervals[:, :, 1, 0]
        covered = ((lower <= true[test]) & (true[test] <= upper)).all(axis=1)
        inner = inner_outer_boxes(intervals)[0][..., 0]
        empty = (inner[:, 2:] <= inner[:, :2]).any(axis=1)
        quartiles = [covered[quartile[test] == q].mean() for q in range(4)]
        results.append(
            [covered.mean(), (upper - lower).mean(), empty.mean(), *quartiles]
        )
    return np.mean(results, axis=0)


def main(argv=None):
    n_splits = 1 if parser(__doc__).parse_args(argv).quick else 100
    tables = read_tables()
    (seconds,) = median_times(partial(match_tables, *tables), repeats=min(n_splits, 9))
    classes = {label: matched(*tables, label) for label in ["vehicle", "person"]}
    counts = {label: f"{len(boxes[0]):,}" for label, boxes in classes.items()}
    show("Matching", [counts | {"Time": ms(seconds)}])

    rows = {}
    for label, (predicted, true, _) in classes.items():
        table = compare_corrections(
            true, predicted, n_splits=n_splits, calibration_size=0.7, random_state=0
        )
        for name, result in table.iterrows():
            rows.setdefault(name, {"Correction": f"`{name}`"}).update(
                {
                    f"Coverage, {label}": f"{result.joint_coverage:.3f}",
                    f"Width (px), {label}": f"{result.mean_width:.1f}",
                }
            )
    show(f"{n_splits} splits of the boxes", list(rows.values()))

    rows = []
    for power in [0, 0.5, 0.75, 1]:
        coverage, width, empty, *quartiles = by_size(
            *classes["vehicle"], power, n_splits
        )
        rows.append(
            {
                "Power": power,
                "Coverage": f"{coverage:.3f}",
                "Width (px)": f"{width:.1f}",
            }
            | {"Empty inner boxes": f"{empty:.1%}"}
            | {f"Quartile {q}": f"{c:.3f}" for q, c in enumerate(quartiles, start=1)}
        )
    show(f"Vehicles with box_scale, {n_splits} splits of the images", rows)


if __name__ == "__main__":
    main()
