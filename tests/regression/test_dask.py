import os

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from tests.regression.helpers import (
    GROUPED,
    KINDS,
    LinearQuantile,
    make,
    make_data,
    train,
)

X, Y = make_data()


class OnlyOnWorkers(LinearQuantile):
    def fit(self, X, y, client_pid):
        assert os.getpid() != client_pid
        return super().fit(X, y)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    # Without this, the scheduler still serves HTTP on every interface.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", scheduler_kwargs=http, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", KINDS)
def test_a_cluster_fits_and_predicts_as_one_machine_does(client, kind):
    labels = X[:, 0] > 0.5

    def options(rows):
        return {"partition": labels[rows]} if kind in GROUPED else {}

    everything = options(slice(None))
    local = train(make(kind), X, Y, **everything)
    with joblib.parallel_config(backend="dask"):
        remote = make(kind, OnlyOnWorkers())
        train(remote, X, Y, {"client_pid": os.getpid()}, **everything)
    futures = [
        client.submit(remote.predict_interval, X[rows], **options(rows))
        for rows in np.array_split(np.arange(len(X)), 4)
    ]
    intervals = np.concatenate([part for _, part in client.gather(futures)])
    assert_allclose(intervals, local.predict_interval(X, **everything)[1])
