"""Give a model an array that it may write into, without filling the memory."""

import math
import mmap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

from mapie_maxrank._read.containers import slices

_MOST_BYTES_OF_WINDOWS = 100_000_000
# Each map keeps a file open, so an array below this size is simply copied.
_FEWEST_BYTES_TO_MAP = 1_000_000
_BYTES_PER_BLOCK = 2**16


def private_array(array: NDArray[Any]) -> NDArray[Any]:
    """Return a writable copy, or the array itself if a copy would be too large."""
    if overlaps(array.shape, array.strides, array.itemsize):
        return array if is_too_large(array.shape, array.itemsize) else array.copy("K")
    whole = _whole_map(array)
    if whole is None:
        return array.copy("K")
    if (mapped := _mapped_again(array, whole)) is not None:
        return mapped
    # A file may be larger than the memory, and still serve a model that reads parts.
    with suppress(MemoryError):
        array = array.copy("K")
    return array


def overlaps(shape: Sequence[int], strides: Sequence[int], item_size: int) -> bool:
    """Tell whether an array's elements share memory, as those of sliding windows do."""
    extent = item_size
    for stride, length in sorted(zip(map(abs, strides), shape, strict=True)):
        if length > 1 and stride < extent:
            return True
        extent += stride * (length - 1)
    return False


def is_too_large(shape: Sequence[int], item_size: int) -> bool:
    """Tell whether sliding windows would take too much memory once they are copied."""
    return math.prod(shape) * item_size > _MOST_BYTES_OF_WINDOWS


def _mapped_again(array: NDArray[Any], whole: np.memmap) -> NDArray[Any] | None:
    """Return the same view of a mapped file, in a map whose changes stay in memory.

    Such a copy-on-write map takes memory only for the pages that are written to.
    """
    if whole.filename is None or array.nbytes < _FEWEST_BYTES_TO_MAP:
        return None
    with suppress(OSError, ValueError):  # The file may have been removed or shortened.
        again = _private_view(array, whole)
        # The name may have been given to another file since the user mapped it, and
        # the user's changes to a map of mode "c" are not in the file.
        _copy_differences(array, again)
        return again
    return None


def _private_view(array: NDArray[Any], whole: np.memmap) -> NDArray[Any]:
    """Map the bytes of the file that an array spans, and lay them out as in it."""
    address_of_file = whole.ctypes.data - whole.offset
    start, stop = (address - address_of_file for address in byte_bounds(array))
    start -= start % mmap.ALLOCATIONGRANULARITY
    # This is no np.memmap, since joblib would send only its file name to the model's
    # own workers, which would then miss what the model has written.
    with open(str(whole.filename), "rb") as file:
        buffer = mmap.mmap(
            file.fileno(), stop - start, access=mmap.ACCESS_COPY, offset=start
        )
    offset = array.ctypes.data - address_of_file - start
    return np.ndarray(array.shape, array.dtype, buffer, offset, array.strides)


def _copy_differences(source: NDArray[Any], destination: NDArray[Any]) -> None:
    """Make two arrays equal, and write only to the blocks of rows that differ."""
    # Follow the order of the file, so that each of its pages is read only once.
    axes = np.argsort([-abs(stride) for stride in source.strides])
    source = source.transpose(axes)
    destination = destination.transpose(axes)
    bytes_per_row = source.nbytes // len(source)
    if source.ndim > 1 and bytes_per_row > _BYTES_PER_BLOCK:
        for source_row, destination_row in zip(source, destination, strict=True):
            _copy_differences(source_row, destination_row)
        return
    for rows in slices(len(source), _BYTES_PER_BLOCK // bytes_per_row):
        if destination[rows].tobytes() != source[rows].tobytes():
            destination[rows] = source[rows]


def _whole_map(array: NDArray[Any]) -> np.memmap | None:
    """Return the ``np.memmap`` that a plain array is a view of, if there is one."""
    if type(array) not in (np.ndarray, np.memmap):  # A mask, say, would be lost.
        return None
    owner: Any = array
    while owner is not None:
        base = getattr(owner, "base", None)
        if isinstance(owner, np.memmap) and isinstance(base, mmap.mmap):
            return owner
        owner = base
    return None
