"""The definitions, transcribed literally and slowly, to test against."""

import math
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st


def budget(alpha, n):
    return math.floor(alpha * (n + 1))


def value_at(column, depth):
    return math.inf if depth == 0 else sorted(column, reverse=True)[depth - 1]


def depth_matrix(scores):
    return (scores[np.newaxis] >= scores[:, np.newaxis]).sum(axis=1)


def peel(scores, alpha, priority):
    """Cut one cell at a time. ``priority`` sees only the value already cut."""
    n, m = scores.shape
    j, depths, cut = budget(alpha, n), depth_matrix(scores), [0] * m
    while (depths <= cut).any(axis=1).sum() < j and min(cut) < j:
        cells = [
            (priority(d + 1, k, value_at(scores[:, k], d)), d + 1, k)
            for k, d in enumerate(cut)
            if d < j
        ]
        cut[min(cells)[2]] += 1
    return [value_at(scores[:, k], cut[k]) for k in range(m)]


def max_rank(scores, alpha, weights=None):
    weights = weights or [1] * scores.shape[1]
    return peel(scores, alpha, lambda d, k, v: Fraction(d, weights[k]))


def max_rank_narrow(scores, alpha):
    return peel(scores, alpha, lambda d, k, v: (d - 1) / v if v > 0 else math.inf)


def max_rank_original(scores, alpha):
    j = budget(alpha, len(scores))
    depth = sorted(depth_matrix(scores).min(axis=1))[j - 1] if j else 0
    return [value_at(column, depth) for column in scores.T]


def min_p(scores, alpha):
    columns = range(scores.shape[1])
    return [max_rank(np.roll(scores, -1 - k, axis=1), alpha)[-1] for k in columns]


def max_t(scores, alpha):
    return [value_at(scores.max(axis=1), budget(alpha, len(scores)))] * scores.shape[1]


def max_t_scaled(scores, alpha):
    rows = [[Fraction(max(score, 0)) for score in row] for row in scores.tolist()]
    totals = [sum(column) for column in zip(*rows, strict=True)]
    shares = [
        max(s / t if t else 0 for s, t in zip(row, totals, strict=True)) for row in rows
    ]
    q = value_at(shares, budget(alpha, len(rows)))
    return [total * q / (1 - q) if q < 1 else math.inf for total in totals]


def soft(column, s):
    below = sum(a**3 for a in column if 0 < a < s)
    return sum(a >= s for a in column) + (below and below / s**3)


def smooth_count(scores):
    """Return the function that counts the rows covering a new score s in column k."""
    columns = [[Fraction(a) for a in column] for column in scores.T.tolist()]
    h = [[soft(column, a) - 1 for a in column] for column in columns]

    def count(k, s):
        others, level = h[:k] + h[k + 1 :], soft(columns[k], s)
        return sum(
            a >= s or any(other[i] <= level for other in others)
            for i, a in enumerate(columns[k])
        )

    return count


def smooth_with_gaps(scores):
    """Return the function that gives the p-value of a new score s in column k."""
    rows = [
        {k: Fraction(a) for k, a in enumerate(row) if not math.isnan(a)}
        for row in scores.tolist()
    ]
    columns = [[row[k] for row in rows if k in row] for k in range(scores.shape[1])]
    u = [Fraction(1, len(column) + 1) for column in columns]
    h = [{k: soft(columns[k], a) - 1 for k, a in row.items()} for row in rows]

    def p_value(k, s):
        level = soft(columns[k], s) * u[k]
        p = u[k]
        for row, own_h in zip(rows, h, strict=True):
            counting = [c for c in row if c != k and own_h[c] * u[c] <= level]
            if k in row and row[k] >= s:
                counting.append(k)
            p += max((u[c] for c in counting), default=0)
        return p

    return p_value


def smooth_with_misses(scores, alpha, r):
    """Return the function that tells whether a new score s in column k is covered."""
    columns = [[Fraction(a) for a in column] for column in scores.T.tolist()]
    j = budget(alpha, len(scores))
    h = [[soft(column, a) - 1 for a in column] for column in columns]
    key = sorted(sorted(row)[r] for row in zip(*h, strict=True))[j - 1] if j else 0
    return lambda k, s: soft(columns[k], s) >= key or s <= value_at(columns[k], j)


def none(scores, alpha):
    return [value_at(column, budget(alpha, len(scores))) for column in scores.T]


def bonferroni(scores, alpha):
    return none(scores, alpha / scores.shape[1])


def sidak(scores, alpha):
    n, m = scores.shape
    depth = max(d for d in range(n + 1) if (1 - Fraction(d, n + 1)) ** m >= 1 - alpha)
    return [value_at(column, depth) for column in scores.T]


def empirical_copula(scores, alpha):
    n, m = scores.shape
    if m == 1 or budget(alpha, n) == 0:
        return none(scores, alpha)
    return next(
        thresholds
        for thresholds in np.sort(scores, axis=0)
        if (scores <= thresholds).all(axis=1).sum() >= (1 - alpha) * n
    )


alphas = st.integers(1, 19).map(lambda twentieths: Fraction(twentieths, 20))


@st.composite
def score_matrices(draw, min_rows=1, ties=True):
    """Draw scores whose columns may be tied, constant, duplicated or negative."""
    n, m = draw(st.integers(min_rows, 30)), draw(st.integers(1, 5))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    common = draw(st.sampled_from([0, 1, 5])) * rng.normal(size=(n, 1))
    scores = (common + rng.normal(size=(n, m))) * rng.uniform(0.5, 4, size=m)
    kinds = ["plain", "positive", "negative", "duplicated"]
    for k in range(m):
        column = scores[:, k]
        scores[:, k] = {
            "plain": column,
            "positive": abs(column),
            "negative": -abs(column),
            "duplicated": scores[:, 0],
            "tied": column.round(),
            "binary": column > 0,
            "constant": column[0].round(),
        }[draw(st.sampled_from(kinds + ["tied", "binary", "constant"] * ties))]
    return scores


@st.composite
def scores_with_gaps(draw, min_rows=1):
    """Draw scores with NaN at random, or where the scores are large or small."""
    scores = draw(score_matrices(min_rows))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    for column in scores.T:
        tilt = draw(st.sampled_from([0, 0, -3, 3]))
        latent = rng.normal(size=len(column)) + tilt * column
        share = draw(st.sampled_from([0, 0.1, 0.3, 0.6, 0.9]))
        column[latent < np.quantile(latent, share)] = np.nan
    return scores


def general_max_rank(scores, alpha, weights=None, allowed_misses=0):
    """Cut one cell at a time, with gaps and with allowed misses."""
    scores = scores[~np.isnan(scores).all(axis=1)]
    (n, m), r = scores.shape, allowed_misses
    columns = [column[~np.isnan(column)] for column in scores.T]
    counts, weights = list(map(len, columns)), weights or [1] * m
    depths = np.where(np.isnan(scores), np.inf, depth_matrix(scores))

    def priority(d, k):
        own = (1 + Fraction((d - 1) * (n + 1), counts[k] + 1)) / weights[k]
        return own if counts[k] == n else max(own, Fraction(1, min(weights)))

    cells = [
        (priority(d, k), d, -count, k)
        for k, count in enumerate(counts)
        for d in range(1, budget(alpha, count) + 1)
    ]
    cut = [0] * m
    for *_, k in sorted(cells):
        peeled = int(((depths <= cut).sum(axis=1) > r).sum())
        rates = [Fraction(cut[i] + (i == k), counts[i] + 1) for i in range(m)]
        unseen = sum(rates[i] * (n - counts[i]) for i in range(m))
        room = alpha * (n + 1) - peeled - 1
        if not (unseen <= room or (room >= 0 and sum(rates) <= (r + 1) * alpha)):
            break
        cut[k] += 1
    return [value_at(column, d) for column, d in zip(columns, cut, strict=True)]
