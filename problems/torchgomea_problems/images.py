"""Image files as grey values, at the depth that the file holds."""

import sys
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LUMA = np.array([0.299, 0.587, 0.114])
# Pillow keeps the high byte of 16-bit colour. Told the opposite byte order, it keeps the low one.
_OPPOSITE = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


def read_grey(path: str | PathLike[str]) -> NDArray[np.float64]:
    """`[height, width]` values of a PNG, JPEG or TIFF file, upright and scaled to span [0, 1]."""
    try:
        grey = _decode(path)
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        raise
    except (OSError, SyntaxError, EOFError, ValueError) as error:  # Pillow raises all of these.
        raise ValueError(f"cannot read {path} as a PNG, JPEG or TIFF image: {error}") from None
    if not np.isfinite(grey).all():
        raise ValueError(f"{path} holds NaN or infinite pixels")
    if not np.ptp(grey):
        raise ValueError(f"{path} is one flat shade, so there is nothing to register")
    return (grey - grey.min()) / np.ptp(grey)


def _decode(path: str | PathLike[str]) -> NDArray[np.float64]:
    from PIL import Image, ImageOps

    def pixels(low_bytes: bool) -> tuple[NDArray[np.float64], bool]:
        with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as file:
            if file.format == "TIFF" and (pages := getattr(file, "n_frames", 1)) > 1:
                raise ValueError(f"it has {pages} pages; save the one to use on its own")
            swapped = [_swap_bytes(tile) for tile in file.tile]
            is_deep = swapped != file.tile
            if low_bytes:
                file.tile = swapped
            image = ImageOps.exif_transpose(file)
        if image.mode[0] in "IF":  # 16 or 32 bits of grey
            return np.asarray(image, dtype=float), False
        return np.asarray(image.convert("RGBA"))[..., :3] @ _LUMA, is_deep

    try:
        grey, is_deep = pixels(low_bytes=False)
    except Image.DecompressionBombError as error:
        raise ValueError(str(error)) from None
    return 256 * grey + pixels(low_bytes=True)[0] if is_deep else grey


def _swap_bytes(tile: Any) -> Any:
    layout, *rest = (tile.args,) if isinstance(tile.args, str) else tile.args
    if not (layout.startswith("RGB") and layout[:-1].endswith(";16")):
        return tile
    layout = layout[:-1] + _OPPOSITE[layout[-1]]
    return tile._replace(args=(layout, *rest) if rest else layout)
