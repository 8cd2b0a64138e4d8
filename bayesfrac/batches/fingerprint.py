"""A digest of everything that decides a fit, by which a batch knows the work that it has done."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np

from bayesfrac.data.by_label import in_channel_order
from bayesfrac.data.recording import Recording
from bayesfrac.fitting.dispatch import fit
from bayesfrac.inference.options import as_method
from bayesfrac.results.fit import Fit


def fingerprint(recording: Recording, keywords: dict[str, Any], function: Callable[..., Any] = fit) -> str:
    """Of the data as it was read, not of its file: a copy is the same, and a changed companion file is not."""
    bound = inspect.signature(function).bind(None, **in_channel_order(keywords, recording.channels))
    bound.apply_defaults()
    settings = {name: value for name, value in bound.arguments.items() if not _is_unused(name, value)}
    if function is fit:
        settings["method"] = as_method(settings["method"] or "em")
    data = [recording.trials, recording.channels, recording.known_names, recording.sfreq, recording.units]
    text = json.dumps(_plain([settings, data]), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _is_unused(name: str, value: Any) -> bool:
    """What an earlier release lacked counts only once it is used, so that its batches resume."""
    if name in ("refine", "warmup"):
        return value is None
    if name == "center":
        return value == "all"
    if name == "sensor_variance":
        return not value.any()
    return name in ("band", "sensor_noise", "trend", "period", "evoked") and (value is None or value is False)


def _plain(value: Any) -> Any:
    """As something that JSON can hold, with a digest for each array."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if float(value).is_integer() else float(value)  # type: ignore[call-overload]
    if isinstance(value, Fit):
        return _plain(value.params)
    if is_dataclass(value):
        held = {field.name: getattr(value, field.name) for field in fields(value)}
        return [type(value).__name__, {name: _plain(item) for name, item in held.items() if not _is_unused(name, item)}]
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        array = array.astype(str) if array.dtype.hasobject else array
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if jax.tree_util.all_leaves([value]):
        return type(value).__name__ if callable(value) else repr(value)
    # A prior: NumPyro's distributions are JAX trees, whose children are arrays or other distributions.
    return [type(value).__name__, _plain(jax.tree.leaves(value, is_leaf=lambda child: child is not value))]
