"""On the path of the Prefect and Dask processes that tests start: they load a fifth faster."""

import gc

gc.set_threshold(100_000)
