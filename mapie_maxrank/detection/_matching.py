"""Pair predicted boxes with true ones, looking only at boxes that can overlap."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import (
    connected_components,
    min_weight_full_bipartite_matching,
)

from mapie_maxrank._read.labels import rows_by_code
from mapie_maxrank._validation import Floats, Indices, Mask, warn

_PAIRS_AT_ONCE = 2**18
_LARGEST_DENSE = 2**22  # A matrix with more cells than this is solved as a sparse one.
_MOST_PAIRS = 10_000_000
_FEWEST_PAIRS_TO_WARN = 20
_LARGEST_FRACTION = 2  # A box may reach beyond the edge of its image.
_FAR_LARGER = 10


def match_classes(
    predicted: Floats,
    true: Floats,
    images: Indices,
    labels: Indices | None,
    least_iou: float,
) -> tuple[Indices, Indices]:
    """Match within each image and class. The codes list the predicted boxes first."""
    n = len(predicted)
    codes = images
    if labels is not None:
        codes = np.unique(images * len(labels) + labels, return_inverse=True)[1]
    i, j = _match(predicted, true, codes[:n], codes[n:], least_iou)
    # Warn if far more boxes would match without their labels.
    far_more = max(5 * len(i), _FEWEST_PAIRS_TO_WARN)
    if labels is not None and min(n, len(true)) > far_more:
        possible = _count_matchable(predicted, true, images[:n], images[n:], least_iou)
        if possible > far_more:
            warn(
                f"Only {len(i)} pairs of boxes match, but about {possible} would if "
                "the labels were ignored. Check that both sides name the classes "
                "alike: ids that start at 0 and at 1 are a common cause."
            )
    if n and len(true) and not len(i):
        _warn_of_fractions(predicted, true)
    return i, j


def _warn_of_fractions(predicted: Floats, true: Floats) -> None:
    """Warn if one set of boxes is in fractions of the image, and the other is not."""
    sizes = [float(np.median(box[:, 2:] - box[:, :2])) for box in (predicted, true)]
    smaller = predicted if sizes[0] < sizes[1] else true
    is_in_fractions = abs(smaller).max() <= _LARGEST_FRACTION
    is_in_pixels = max(sizes) > max(_FAR_LARGER * min(sizes), _LARGEST_FRACTION)
    if is_in_fractions and is_in_pixels:
        warn(
            f"No boxes match. The sides of the detections are typically {sizes[0]:.3g} "
            f"long, and those of the true boxes {sizes[1]:.3g}, so one seems to be in "
            "pixels and the other in fractions of the image. Convert them to one unit."
        )


def _match(
    predicted: Floats, true: Floats, ours: Indices, theirs: Indices, least_iou: float
) -> tuple[Indices, Indices]:
    """Return the pairs of largest total IoU, among boxes with equal codes."""
    found: list[tuple[Indices, Indices, Floats]] = [(ours[:0], theirs[:0], np.empty(0))]
    n_found = 0
    # Discard the pairs below the threshold before assigning. Otherwise such a pair
    # could take a box away from a valid one.
    for chunk in _good_pairs(predicted, true, ours, theirs, least_iou):
        found.append(chunk)
        n_found += len(chunk[0])
        if n_found > _MOST_PAIRS:
            raise ValueError(
                f"More than {_MOST_PAIRS:,} pairs of boxes reach iou_threshold, which "
                "is the limit. Remove duplicate detections first, raise iou_threshold, "
                "or match fewer images at a time."
            )
    i, j, iou = map(np.concatenate, zip(*found, strict=True))
    # Each connected component of overlapping boxes is a separate assignment problem.
    size = len(predicted) + len(true)
    graph = coo_array((iou, (i, len(predicted) + j)), shape=(size, size))
    cluster = connected_components(graph, directed=False)[1][i]
    chosen = np.bincount(cluster)[cluster] == 1
    contested = np.flatnonzero(~chosen)
    clusters, codes = np.unique(cluster[contested], return_inverse=True)
    for members in rows_by_code(codes, len(clusters)):
        pairs = contested[members]
        chosen[pairs] = _assign(i[pairs], j[pairs], iou[pairs])
    order = np.argsort(i[chosen])
    return i[chosen][order], j[chosen][order]


def _count_matchable(
    predicted: Floats, true: Floats, ours: Indices, theirs: Indices, least_iou: float
) -> int:
    """Return a quick upper bound on the number of pairs that ``_match`` finds."""
    has_partner = np.zeros(len(predicted), bool), np.zeros(len(true), bool)
    for i, j, _ in _good_pairs(predicted, true, ours, theirs, least_iou):
        has_partner[0][i] = has_partner[1][j] = True
    return min(int(flags.sum()) for flags in has_partner)


def _good_pairs(
    predicted: Floats, true: Floats, ours: Indices, theirs: Indices, least_iou: float
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Yield, in chunks, the pairs that share a code and reach the IoU."""
    # The search range depends on the widest box, so handle similar widths together.
    size_class = np.frexp(true[:, 2] - true[:, 0])[1] // 2
    for size in np.unique(size_class):
        members = np.flatnonzero(size_class == size)
        for i, j in _candidates(predicted, true[members], ours, theirs[members]):
            iou = _iou(predicted[i], true[members[j]])
            good = (iou >= least_iou) & (iou > 0)
            yield i[good], members[j[good]], iou[good]


def _candidates(
    predicted: Floats, true: Floats, ours: Indices, theirs: Indices
) -> Iterator[tuple[Indices, Indices]]:
    """Yield, in chunks, the pairs that share a code and are near each other in x."""
    widest = np.max(true[:, 2] - true[:, 0], initial=0)
    # Using the rank of x1 lets a single integer sort by code and then by position.
    starts = np.sort(true[:, 0])
    span = len(true) + 1
    keys = theirs * span + starts.searchsorted(true[:, 0])
    order = np.argsort(keys, kind="stable")
    first, last = (
        keys[order].searchsorted(ours * span + starts.searchsorted(x))
        for x in (predicted[:, 0] - widest, predicted[:, 2])
    )
    counts = last - first
    breaks = np.flatnonzero(np.diff(counts.cumsum() // _PAIRS_AT_ONCE)) + 1
    for rows in np.split(np.arange(len(predicted)), breaks):
        n_pairs = counts[rows]
        offsets = np.repeat(first[rows] - (n_pairs.cumsum() - n_pairs), n_pairs)
        yield np.repeat(rows, n_pairs), order[offsets + np.arange(n_pairs.sum())]


def _iou(a: Floats, b: Floats) -> Floats:
    overlaps = np.minimum(a[:, 2:], b[:, 2:]) - np.maximum(a[:, :2], b[:, :2])
    overlap = overlaps.clip(min=0).prod(axis=1)
    area_a, area_b = ((box[:, 2:] - box[:, :2]).prod(axis=1) for box in (a, b))
    return overlap / np.where(overlap > 0, area_a + area_b - overlap, 1)


def _assign(i: Indices, j: Indices, iou: Floats) -> Mask:
    """Return which of the competing pairs belong to the best assignment."""
    rows, columns = (np.unique(boxes, return_inverse=True)[1] for boxes in (i, j))
    n, m = rows.max() + 1, columns.max() + 1
    if n * m <= _LARGEST_DENSE:
        gains = np.zeros((n, m))
        gains[rows, columns] = iou
        best_rows, best_columns = linear_sum_assignment(gains, maximize=True)
    else:
        # This solver must match every row, so give each an extra column that stands for
        # "unmatched". The costs are whole numbers, since rounding can make it loop.
        spare = np.arange(n)
        costs = np.round(2**32 * np.r_[2 - iou, np.full(n, 2)])
        cells = np.array(
            [np.r_[rows, spare], np.r_[columns, m + spare]], dtype=np.int32
        )
        graph = coo_array((costs, tuple(cells))).tocsr()
        best_rows, best_columns = min_weight_full_bipartite_matching(graph)
    partner = np.full(n, -1)
    partner[best_rows] = best_columns
    return partner[rows] == columns
