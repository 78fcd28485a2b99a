"""Plots, drawn without a screen."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart; the markers differ too.
_CURVES = {
    "rectangular": ("currents in rectangular form", "#D55E00", "o-"),
    "voltages": ("currents as far-end voltages", "#0072B2", "s--"),
}


def sweep_plot(sweep: list[dict[str, Any]], image_format: str) -> bytes:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, (label, colour, style) in _CURVES.items():
        values = np.array([point[name] for point in sweep], dtype=float)
        axes.loglog([point["weight_ratio"] for point in sweep], values, style, color=colour, label=label)
    axes.set(xlabel="PMU weight ÷ SCADA weight", ylabel="Condition number of the gain matrix")
    axes.grid(alpha=0.3)
    axes.legend()
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=150)
    return image.getvalue()
