"""What the studies share: where the recordings are, how results are kept between runs, and how pages are written."""

import json
import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import bayesfrac as bf
from bayesfrac.base.cores import usable_cores
from bayesfrac.base.phrases import counted

PAGES = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYESFRAC_DATA", PAGES.parents[1] / "shared" / "data"))
CACHE = PAGES.parent / ".reports_cache"


def paper_trial(channels):
    """The paper's trial: 650 samples of subject 1, run 5, in microvolts."""
    return bf.read(DATA / "eegmmidb" / "S001R05.edf", channels=list(channels), start=671, stop=1321)


def remembered(name, compute):
    """The JSON result of `compute()`, kept so that an interrupted study resumes. Delete the cache to start afresh."""
    path = CACHE / f"{name}.json"
    if not path.exists():
        result = json.dumps(compute(), default=lambda value: np.asarray(value).tolist())
        CACHE.mkdir(exist_ok=True)
        path.write_text(result)
        print(name, result[:300], flush=True)
    return json.loads(path.read_text())


def timed(call):
    """The result of `call()`, and the wall and processor seconds that it took."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = call()
    return result, {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


def one_thread():
    """A context for a whole study that compares processor times. Threads that wait for work would count in them."""
    return threadpool_limits(1)


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {counted(usable_cores(), 'core')}, Python {platform.python_version()}, JAX {version('jax')}"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def write_page(name, *paragraphs):
    (PAGES / name).write_text("\n\n".join(paragraph.strip() for paragraph in paragraphs) + "\n")
