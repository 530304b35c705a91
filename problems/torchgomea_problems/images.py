"""Image files as grey values, at the depth that the file holds."""

from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np

from torchgomea_problems._parts import Array

_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ORIENTATION, _PNG_DEPTH = 274, 24  # a tag of TIFF and Exif, and a byte of a PNG's header


def read_grey(path: str | PathLike[str]) -> Array:
    """`[height, width]` values of a PNG, JPEG or TIFF file, upright and scaled to span [0, 1]."""
    from PIL import UnidentifiedImageError

    content = Path(path).read_bytes()
    try:
        grey = _read_tiff(content) if content.startswith(_TIFF_STARTS) else _read_other(content)
    except UnidentifiedImageError:
        raise ValueError(f"cannot read {path}: not a PNG, JPEG or TIFF of a known kind") from None
    except Exception as error:  # damage surfaces as many kinds of error
        raise ValueError(f"cannot read {path}: {error}") from None
    if not np.isfinite(grey).all():
        raise ValueError(f"{path} holds NaN or infinite pixels")
    if not np.ptp(grey):
        raise ValueError(f"{path} is one flat shade, so there is nothing to register")
    return (grey - grey.min()) / np.ptp(grey)


def _read_tiff(content: bytes) -> Array:
    from PIL.Image import MAX_IMAGE_PIXELS
    from tifffile import PHOTOMETRIC, TiffFile

    with TiffFile(BytesIO(content)) as file:
        page = file.pages.first if file.pages else None
        if page is None or np.add(page.dataoffsets, page.databytecounts).max() > len(content):
            raise ValueError("it is cut off")
        if (count := len(file.pages) * page.imagedepth) > 1:
            raise ValueError(f"it has {count} pages; save the one to use on its own")
        if page.imagelength * page.imagewidth > 2 * (MAX_IMAGE_PIXELS or np.inf):  # as for a PNG
            raise ValueError(f"{page.imagewidth} x {page.imagelength} pixels are too many")
        if page.photometric in (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB):
            return _read_other(content)  # tifffile converts no colour spaces
        planes = page.asarray(squeeze=False)[:, 0]  # [planes, height, width, samples]
        pixels = np.concatenate(list(planes), -1)
        match page.photometric:
            case PHOTOMETRIC.RGB:
                grey = pixels[..., :3] @ _LUMA
            case PHOTOMETRIC.PALETTE:
                grey = (np.asarray(page.colormap).T >> 8)[pixels[..., 0].astype(int)] @ _LUMA
            case PHOTOMETRIC.SEPARATED:  # CMYK
                light = 1 - pixels / (2**page.bitspersample - 1)
                grey = light[..., :3] @ _LUMA * light[..., 3]
            case PHOTOMETRIC.MINISBLACK | PHOTOMETRIC.MINISWHITE if pixels.dtype == np.uint8:
                shade = pixels[..., :1] if page.photometric else ~pixels[..., :1]
                grey = shade.repeat(3, -1) @ _LUMA  # rounds as for a PNG
            case PHOTOMETRIC.MINISBLACK | PHOTOMETRIC.MINISWHITE:
                grey = pixels[..., 0].astype(float) * (1 if page.photometric else -1)
            case _:
                raise ValueError("it is neither grey nor in a known colour space")
        return _upright(grey, page.tags.valueof(_ORIENTATION, 1))


def _read_other(content: bytes) -> Array:
    from imagecodecs import png_decode
    from PIL import Image

    image = Image.open(BytesIO(content), formats=("PNG", "JPEG", "TIFF"))
    if image.format == "PNG" and content[_PNG_DEPTH] == 16:  # Pillow would cut colour to 8 bits
        pixels = np.atleast_3d(png_decode(content))
    else:
        pixels = np.asarray(image.convert("RGBA"))
    grey = pixels[..., :3] @ _LUMA if pixels.shape[-1] > 2 else pixels[..., 0].astype(float)
    return _upright(grey, image.getexif().get(_ORIENTATION, 1))


def _upright(grey: Array, orientation: int) -> Array:
    turned = grey.T if orientation in (5, 6, 7, 8) else grey
    down, across = (-1 if orientation in flipped else 1 for flipped in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return np.ascontiguousarray(turned[::down, ::across])
