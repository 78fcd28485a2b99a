"""The fields of a case saved as a `.mat` file."""

import io
import warnings
from typing import Any

import numpy as np

from gridlens.errors import refusal
from gridlens.io.matpower.elements import check_structure
from gridlens.io.matpower.expressions import Value
from gridlens.io.matpower.tokens import Matrix


def load_case(data: bytes, source: str) -> dict[str, Value]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise refusal(source, "it is a version 7.3 MAT-file", "Save it with the option -v7, or as a .m file")
    try:
        check_structure(data)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy lets a damaged file raise almost any type
        raise refusal(source, f"it is not a readable MAT-file ({error})", "Save the case again") from None
    cases = {name: value for name, value in variables.items() if _is_case(value)}
    if len(cases) > 1 and "mpc" not in cases:
        raise refusal(source, f"it holds several cases ({', '.join(cases)})", "Save one, or call it mpc")
    if cases:
        case = cases.get("mpc", next(iter(cases.values()))).flat[0]
        variables = {name: case[name] for name in case.dtype.names}
    return {name: value for name, stored in variables.items() if (value := _value(stored)) is not None}


def _is_case(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and "bus" in (value.dtype.names or ())


def _value(stored: Any) -> Value | None:
    if not isinstance(stored, np.ndarray):
        return None
    if stored.dtype.kind in "fiub" and stored.ndim == 2:
        return Matrix(stored.astype(float))
    if stored.dtype.kind == "O":
        return ["".join(str(part) for part in np.ravel(item)) for item in stored.flat]
    return None
