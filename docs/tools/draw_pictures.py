"""Run the tutorial and the examples, and keep small copies of their pictures in docs/pictures/.

The picture of TensorBoard is a screenshot of the tutorial's run, and is not made here.
"""

import re
import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).resolve().parents[1]

with TemporaryDirectory() as folder, chdir(folder):
    tutorial = (DOCS / "learn/tutorial.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", tutorial, re.S | re.M)), {})
    for script in sorted(DOCS.parent.glob("examples/*.py")):
        runpy.run_path(str(script), run_name="__main__")
    for path in Path().glob("*.png"):
        with Image.open(path) as picture:
            small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(DOCS / "pictures" / path.name, optimize=True)
