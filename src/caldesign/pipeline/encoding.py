"""Arrays, measurements and tables as JSON, bit for bit."""

import base64
from dataclasses import fields
from typing import Any

import numpy as np

from caldesign.problem.measurements import Measurements
from caldesign.tables.store import Table

_RECORDS: dict[str, type] = {"measurements": Measurements, "table": Table}


def encode(value: Any) -> Any:
    """Return a value that `json` can write. Every mapping is tagged, so a user's names never pass for a tag."""
    if isinstance(value, np.ndarray):
        array = value.astype(str) if value.dtype.kind == "O" else value
        return {"array": [array.dtype.str, list(array.shape), base64.b64encode(array.tobytes()).decode()]}
    if isinstance(value, dict):
        return {"mapping": [[key, encode(each)] for key, each in value.items()]}
    if isinstance(value, list | tuple):
        return [encode(each) for each in value]
    for tag, kind in _RECORDS.items():
        if isinstance(value, kind):
            return {tag: {each.name: encode(getattr(value, each.name)) for each in fields(kind)}}
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "array":
        dtype, shape, data = content
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()
    if tag == "mapping":
        return {key: decode(each) for key, each in content}
    return _RECORDS[tag](**{name: decode(each) for name, each in content.items()})
