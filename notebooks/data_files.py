"""Find or download the data files of the notebooks."""

import os
from http.client import HTTPException
from pathlib import Path

from sklearn.datasets import fetch_file, get_data_home

_GITHUB = "https://raw.githubusercontent.com"
_ETT = f"{_GITHUB}/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07"
_BDD = f"{_GITHUB}/scalabel/scalabel/071d073598e7c988134dc70a5c0c52761226bf42"
_AIR = f"{_GITHUB}/skforecast/skforecast-datasets"
_FOLDERS = {
    "air_quality_valencia.csv": f"{_AIR}/f8c3d7fe5ec41ef86f93e969c31ec4b469b7c949/data",
    "ETTh1.csv": f"{_ETT}/ETT-small",
    "bbox_predictions.json": f"{_BDD}/tests/eval/testcases/det",
    "track_sample_anns.json": f"{_BDD}/tests/eval/testcases/box_track",
}


def data_file(name):
    """Return the file's path in MAPIE_MAXRANK_DATA, or else in a cache."""
    folder = os.environ.get("MAPIE_MAXRANK_DATA")
    folder = Path(folder or Path(get_data_home(), "mapie_maxrank")).expanduser()
    url = f"{_FOLDERS[name]}/{name}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return fetch_file(url, folder, name, n_retries=0)  # keeps a file that is there
    except (OSError, HTTPException) as error:
        raise OSError(
            f"Could not download {name}: {error}. Fetch {url} yourself and save it in "
            f"{folder}, or set MAPIE_MAXRANK_DATA to a folder that holds it."
        ) from error
