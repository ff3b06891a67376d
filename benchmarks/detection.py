"""Per-class bounding boxes on KITTI, standing in for the paper's BDD100k experiment."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.common import best_times, parser, show
from mapie_maxrank import compare_corrections, joint_thresholds
from mapie_maxrank.detection import match_boxes

FILES = ["kitti_detections.csv.gz", "kitti_ground_truth.csv.gz"]
CORNERS = ["x1", "y1", "x2", "y2"]


def matched_boxes():
    """Return the predicted boxes, their true boxes and their classes."""
    paths = [Path(os.environ.get("MAPIE_MAXRANK_DATA", "."), name) for name in FILES]
    if not all(path.exists() for path in paths):
        raise SystemExit(
            f"Put {' and '.join(FILES)} in the folder MAPIE_MAXRANK_DATA; "
            "docs/benchmarks.md says what they hold."
        )
    found, real = (pd.read_csv(path) for path in paths)
    predicted, true = found[CORNERS].to_numpy(), real[CORNERS].to_numpy()
    labels, true_labels = found["label"].to_numpy(), real["label"].to_numpy()
    objects, pairs = real.groupby("image_id").indices, []
    for image, ours in tqdm(found.groupby("image_id").indices.items(), desc="matching"):
        theirs = objects.get(image, ours[:0])
        i, j = match_boxes(
            predicted[ours],
            true[theirs],
            predicted_labels=labels[ours],
            true_labels=true_labels[theirs],
        )
        pairs.append([ours[i], theirs[j]])
    ours, theirs = np.hstack(pairs)
    return predicted[ours], true[theirs], labels[ours]


def main(argv=None):
    n_splits = 1 if parser(__doc__).parse_args(argv).quick else 100
    predicted, true, labels = matched_boxes()
    for label in ["vehicle", "person"]:
        y, y_pred = true[labels == label], predicted[labels == label]
        table = compare_corrections(
            y, y_pred, n_splits=n_splits, calibration_size=0.7, random_state=0
        )
        scores = abs(y - y_pred)[: int(0.7 * len(y))]
        calls = [partial(joint_thresholds, scores, 0.9, name) for name in table.index]
        times = best_times(*calls, repeats=min(n_splits, 10))
        rows = [
            {
                "Correction": f"`{result.Index}`",
                "Coverage": f"{result.joint_coverage:.3f}",
                "Width (px)": f"{result.mean_width:.2f}",
                "Time (ms)": f"{1000 * seconds:.2f}",
            }
            for result, seconds in zip(table.itertuples(), times, strict=True)
        ]
        show(f"{label}: {len(y):,} matched boxes, {n_splits} splits", rows)


if __name__ == "__main__":
    main()
