"""Run the manual's examples, and save what they draw as docs/pictures/PAGE-N.png."""

import doctest
import io
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

pyplot.switch_backend("Agg")
for page in sorted(DOCS.glob("*.md")):
    if "](pictures/" not in page.read_text():
        continue
    if doctest.testfile(str(page), module_relative=False, optionflags=FLAGS).failed:
        raise SystemExit(f"An example in {page.name} failed.")
    for number in pyplot.get_fignums():
        figure, drawn = pyplot.figure(number), io.BytesIO()
        figure.set(size_inches=(7.5, 3.3), layout_engine="constrained")
        figure.savefig(drawn, dpi=100)
        small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / "pictures" / f"{page.stem}-{number}.png", optimize=True)
    pyplot.close("all")
