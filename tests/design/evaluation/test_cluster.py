import os

import joblib
import numpy as np
from distributed import Client, LocalCluster
from scipy import stats

import robustlab as rl


def test_a_dask_cluster_gives_the_same_result(tmp_path):
    def model(x, xi):
        (tmp_path / f"process-{os.getpid()}").touch()
        return (x[0] - 0.3) ** 2 + 0.1 * xi[0]

    def solve(workers):
        problem = rl.Problem(model, [(0, 1)], stats.norm(), workers=workers)
        return rl.minimize_quantile(problem, 0.9, max_evals=400, n_verify=200, rng=1)

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = solve(workers=-1)
        assert {path.name for path in tmp_path.glob("process-*")} == {
            f"process-{pid}" for pid in client.run(os.getpid).values()
        }
    local = solve(workers=1)
    assert repr(remote) == repr(local) and np.array_equal(remote.x, local.x)
