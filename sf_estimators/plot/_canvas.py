"""matplotlib, and the axes that a picture draws on."""

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError(
        'sf_estimators.plot needs matplotlib. Install it, or the "plot" extra of this package.'
    ) from error


__all__ = ["Axes", "canvas", "legend", "pyplot"]


def canvas(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = ax or pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.margins(x=0)
    return ax


def legend(ax: Axes) -> None:
    """Beside the axes it hides no curve, but only a constrained layout makes room there."""
    if ax.figure.get_constrained_layout():
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    else:
        ax.legend()
