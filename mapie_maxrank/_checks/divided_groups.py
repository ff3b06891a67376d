"""Notice folds that judge a model on related rows of those that it was trained on."""

import numpy as np

from mapie_maxrank._models.splits import Splits
from mapie_maxrank._read.numbers import has_values
from mapie_maxrank._validation import Floats, Indices, warn_of_coverage


def warn_of_divided_groups(group_of_row: Indices, y: Floats, splits: Splits) -> None:
    """Warn if some group has rows on both sides of a split.

    This is no error, because a user's own splitter may use the labels for something
    else, such as stratifying.
    """
    is_measured = has_values(y)
    for training_rows, held_out in zip(splits, splits.held_out, strict=True):
        trained_on = group_of_row[training_rows][is_measured[training_rows]]
        judged_on = group_of_row[held_out][is_measured[held_out]]
        if np.isin(judged_on, trained_on).any():
            warn_of_coverage(
                "The splits do not keep the rows of each of the groups together, so a "
                "model is judged on a group that it was trained on. New groups will "
                "then be covered too seldom. KFold and lists of splits ignore groups, "
                "so pass a number as cv, or a splitter such as GroupKFold."
            )
            return
