"""Image files as grey values, at the depth that the file holds."""

import sys
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_LUMA = np.array([0.299, 0.587, 0.114])
# Pillow keeps the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one.
_OPPOSITE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}
_BITS, _PHOTOMETRIC, _PLANES = 258, 262, 284  # TIFF tags


def read_grey(path: str | PathLike[str]) -> Array:
    """`[height, width]` values of a PNG, JPEG or TIFF file, upright and scaled to span [0, 1]."""
    from PIL import Image, UnidentifiedImageError

    content = Path(path).read_bytes()
    try:
        grey = _decode(content)
    except UnidentifiedImageError:
        raise ValueError(f"cannot read {path}: not a PNG, JPEG or TIFF of a known kind") from None
    except (OSError, SyntaxError, EOFError, ValueError, Image.DecompressionBombError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    if not np.isfinite(grey).all():
        raise ValueError(f"{path} holds NaN or infinite pixels")
    if not np.ptp(grey):
        raise ValueError(f"{path} is one flat shade, so there is nothing to register")
    return (grey - grey.min()) / np.ptp(grey)


def _decode(content: bytes) -> Array:
    from PIL import Image

    formats = ("PNG", "JPEG", "TIFF")
    image: Any = Image.open(BytesIO(content), formats=formats)
    tags = getattr(image, "tag_v2", {})
    if tags and image.n_frames > 1:
        raise ValueError(f"it has {image.n_frames} pages; save the one to use on its own")
    if image.mode[0] in "IF":  # Pillow does not invert deep grey whose zero is white.
        return np.asarray(_upright(image), dtype=float) * (-1 if tags.get(_PHOTOMETRIC) == 0 else 1)
    if tags.get(_PLANES) == 2 and max(tags.get(_BITS, [1])) > 8:  # Pillow misreads these.
        return _decode(_interleaved(content))
    swapped = [_swap_bytes(tile) for tile in image.tile]
    if swapped == image.tile:
        return _luma(image)
    low_bytes: Any = Image.open(BytesIO(content), formats=formats)
    low_bytes.tile = swapped
    return 256 * _luma(image) + _luma(low_bytes)


def _upright(image: Any) -> Any:
    from PIL import ImageOps

    return ImageOps.exif_transpose(image)


def _luma(image: Any) -> Array:
    return np.asarray(_upright(image).convert("RGBA"))[..., :3] @ _LUMA


def _swap_bytes(tile: Any) -> Any:
    layout, *rest = (tile.args,) if isinstance(tile.args, str) else tile.args
    if not (layout.startswith("RGB") and layout[:-1].endswith(";16")):
        return tile
    layout = layout[:-1] + _OPPOSITE[layout[-1]]
    return tile._replace(args=(layout, *rest) if rest else layout)


def _interleaved(content: bytes) -> bytes:
    """A TIFF of separate colour planes, rewritten pixel by pixel."""
    import tifffile

    with tifffile.TiffFile(BytesIO(content)) as file:
        page = file.pages.first
        turn = (274, "H", 1, page.tags.valueof("Orientation", 1), True)
        pixels = np.moveaxis(page.asarray(), 0, -1)
        tifffile.imwrite(copy := BytesIO(), pixels, photometric=page.photometric, extratags=[turn])
    return copy.getvalue()
