"""matplotlib, and the axes that a picture draws on."""

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError(
        'sf_estimators.plot needs matplotlib. Install it, or the "plot" extra of this package.'
    ) from error


__all__ = ["Axes", "canvas", "pyplot"]


def canvas(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = ax or pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.margins(x=0)
    return ax
