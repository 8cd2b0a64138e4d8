"""Independent searches on several cores. They are many small NumPy calls, so they need processes and not threads."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed, parallel_config

from bayesfrac.base.progress import progress_bar

Mapper = Callable[[Callable[[Any], Any], list[Any]], list[Any]]
"""Like `map`, for jobs that are independent."""


@contextmanager
def pool(workers: int, progress: bool | None) -> Iterator[Mapper]:
    """With one worker, the jobs run in this process. The results do not depend on how many there are."""
    with parallel_config("loky", inner_max_num_threads=1), progress_bar(progress, None, "discover", " searches") as bar:

        def mapper(job: Callable[[Any], Any], items: list[Any]) -> list[Any]:
            results = []
            for result in Parallel(workers, return_as="generator", batch_size=1)(map(delayed(job), items)):
                results.append(result)
                bar.update()
            return results

        yield mapper
