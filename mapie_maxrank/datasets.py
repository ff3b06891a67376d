"""The multi-target regression data sets of the Mulan collection."""

import io
import os
import re
import tempfile
from http.client import HTTPException
from pathlib import Path

import pandas as pd
from scipy.io import arff
from sklearn.datasets import fetch_file, get_data_home

from mapie_maxrank._read.numbers import is_number
from mapie_maxrank._validation import brief, check_choice, warn

__all__ = ["fetch_mulan"]

_URL = (
    "https://raw.githubusercontent.com/tsoumakas/mulan/"
    "43f6389095ad71984264db4387a8074b22bc7d4a/data/multi-target"
)
# These are the numbers of rows, features and targets. We check them instead of a
# checksum, because valid copies of the files differ in their bytes.
_SHAPES = {
    "scpf": (1137, 23, 3),
    "rf1": (9125, 64, 8),
    "scm1d": (9803, 280, 16),
    "scm20d": (8966, 61, 16),
    "enb": (768, 8, 2),
    "jura": (359, 15, 3),
    "atp1d": (337, 411, 6),
    "oes97": (334, 263, 16),
    "wq": (1060, 16, 14),
}


def fetch_mulan(
    name: str, data_home: str | os.PathLike[str] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load a Mulan data set from a folder, downloading it there if need be.

    Credit Spyromitros-Xioufis, Tsoumakas, Groves and Vlahavas, "Multi-target
    regression via input space expansion", Machine Learning 104, 2016.

    Parameters
    ----------
    name : {"scpf", "rf1", "scm1d", "scm20d", "enb", "jura", "atp1d", "oes97", "wq"}
        The data set.
    data_home : str or path, default=None
        The folder for ``<name>.arff``. By default the environment variable
        ``MAPIE_MAXRANK_DATA``, or else ``mapie_maxrank`` in scikit-learn's cache.

    Returns
    -------
    X : DataFrame of shape (n_samples, n_features)
        Missing values are NaN.
    Y : DataFrame of shape (n_samples, n_targets)

    Examples
    --------
    >>> X, Y = fetch_mulan("jura")
    >>> X.shape, list(Y.columns)
    ((359, 15), ['Cd', 'Co', 'Cu'])
    """
    check_choice(name, "data set name", list(_SHAPES))
    folder = data_home or os.environ.get("MAPIE_MAXRANK_DATA")
    folder = Path(folder or Path(get_data_home(), "mapie_maxrank")).expanduser()
    path = folder / f"{name}.arff"
    if not path.exists():
        _download(name, path)
    try:
        table = _read(name, path)
    except ValueError as error:
        raise ValueError(
            f"{path} is truncated or damaged: {error}. Replace it, or delete it to "
            "have it downloaded again."
        ) from error
    n_features = _SHAPES[name][1]
    return table.iloc[:, :n_features].copy(), table.iloc[:, n_features:].copy()


def _download(name: str, path: Path) -> None:
    url = f"{_URL}/{path.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Only a file that has been read whole gets its final name.
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            fetched = fetch_file(url, folder=scratch, n_retries=0)
            _read(name, fetched)
            fetched.replace(path)
    except (OSError, HTTPException, ValueError) as error:
        raise OSError(
            f"Could not download {name} whole: {error}. Try again, or fetch {url} "
            f"yourself and save it as {path}."
        ) from error


def _read(name: str, path: Path) -> pd.DataFrame:
    content = path.read_bytes()
    utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    _check_rows(text)
    try:
        records, _ = arff.loadarff(io.StringIO(text, newline=None))
        table = pd.DataFrame(records).astype(float)
    except (arff.ArffError, IndexError, StopIteration, ValueError) as error:
        raise ValueError(f"it is not a complete ARFF file: {brief(error)}") from error
    n_rows, n_features, n_targets = _SHAPES[name]
    if table.shape != (n_rows, n_features + n_targets):
        raise ValueError(
            f"it has {len(table)} rows and {table.shape[1]} columns, where {name} has "
            f"{n_rows} and {n_features + n_targets}"
        )
    if not text.endswith(("\n", "\r")):
        # A file that is truncated within its last value still has the right shape.
        warn(
            f"{path.name} does not end in a line break, so its last value may be cut "
            "short. Check that value, or fetch the file again."
        )
    return table


def _check_rows(text: str) -> None:
    """Check each line, since SciPy ignores some faults and does not locate others."""
    names = []
    in_data = False
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), start=1):
        if not line or line.startswith("%"):
            continue
        if not in_data:
            names += re.findall(r"^@attribute\s+(.+?)\s+\S+$", line, re.IGNORECASE)
            in_data = line.lower().startswith("@data")
            continue
        fields = re.split(r"\s*,\s*|\t", line.rstrip(", \t"))
        if len(fields) != len(names):
            raise ValueError(
                f"line {number} has {len(fields)} values for {len(names)} attributes, "
                "which a truncated line, a decimal comma or an index column would cause"
            )
        for name, field in zip(names, fields, strict=True):
            if not (field == "?" or is_number(field.strip("\"'"))):
                raise ValueError(
                    f"line {number} has {brief(field)} for {name}, where a number or ? "
                    "belongs"
                )
