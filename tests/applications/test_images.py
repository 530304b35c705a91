import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from torchgomea_problems.images import read_grey

ROWS, COLUMNS = np.mgrid[:24, :40]
# Smooth, so that JPEG keeps it, and different under every flip and turn.
PICTURE = (ROWS / 23) ** 2 * 0.6 + COLUMNS / 39 * 0.4
COLOURS = np.stack([PICTURE, PICTURE**2, 1 - PICTURE[::-1]], -1)


def spanned(values):
    return (values - values.min()) / np.ptp(values)


def write_deep_png(path, pixels):
    """Pillow cannot write 16-bit colour."""
    height, width, channels = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {3: 2, 4: 6}[channels], 0, 0, 0)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("colour", [False, True])
def test_eight_bits_equal_pillows_grey(tmp_path, suffix, colour):
    image = Image.fromarray(np.uint8(np.round(255 * (COLOURS if colour else PICTURE))))
    image.save(path := tmp_path / f"image.{suffix}", **({"quality": 95} if suffix == "jpg" else {}))
    expected = spanned(np.asarray(image.convert("L"), float))
    assert np.abs(read_grey(path) - expected).max() < (0.03 if suffix == "jpg" else 0.006)


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.png", {}), ("a.tif", {}), ("a.tif", {"compression": "tiff_lzw"})],
)
def test_sixteen_bits_of_grey_keep_their_depth(tmp_path, name, options):
    pixels = np.uint16(PICTURE * 4095)
    Image.fromarray(pixels).save(tmp_path / name, **options)
    assert np.allclose(read_grey(tmp_path / name), spanned(pixels))


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize(
    "options",
    [
        None,
        {},
        {"byteorder": ">"},
        {"compression": "zlib"},
        {"tile": (16, 16)},
        {"rowsperstrip": 5},
    ],
    ids=str,
)
def test_sixteen_bits_of_colour_keep_their_depth(tmp_path, channels, options):
    pixels = np.dstack([COLOURS * 4095, np.full_like(PICTURE, 65535)]).astype(np.uint16)
    path = tmp_path / "image"
    if options is None:
        write_deep_png(path, pixels[..., :channels])
    else:
        tifffile.imwrite(path, pixels[..., :channels], photometric="rgb", **options)
    assert np.allclose(read_grey(path), spanned(pixels[..., :3] @ [0.299, 0.587, 0.114]))


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_colour_planes_stored_apart(tmp_path, dtype, compression):
    pixels = (COLOURS * np.iinfo(dtype).max).astype(dtype)
    layout = {"photometric": "rgb", "planarconfig": "separate", "compression": compression}
    tifffile.imwrite(path := tmp_path / "a.tif", pixels.transpose(2, 0, 1), **layout)
    assert np.allclose(read_grey(path), spanned(pixels @ [0.299, 0.587, 0.114]))


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_tiff_whose_zero_is_white(tmp_path, dtype):
    pixels = (PICTURE * np.iinfo(dtype).max).astype(dtype)
    tifffile.imwrite(path := tmp_path / "a.tif", pixels, photometric="miniswhite")
    assert np.allclose(read_grey(path), 1 - spanned(pixels))


@pytest.mark.parametrize("dtype", [">u2", "int16", "float32"])
def test_other_tiff_numbers(tmp_path, dtype):
    pixels = (PICTURE * 3000 - 1000 * (dtype != ">u2")).astype(dtype)
    tifffile.imwrite(path := tmp_path / "a.tif", pixels)
    assert np.allclose(read_grey(path), spanned(pixels.astype(float)))


@pytest.mark.parametrize(
    ("mode", "suffix"), [("P", "png"), ("LA", "png"), ("RGBA", "png"), ("CMYK", "jpg")]
)
def test_other_colour_modes(tmp_path, mode, suffix):
    Image.fromarray(np.uint8(255 * PICTURE)).convert(mode).save(path := tmp_path / f"a.{suffix}")
    assert np.abs(read_grey(path) - PICTURE).max() < 0.03


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *[(mode, "tiff_lzw") for mode in ("P", "LA", "RGB", "RGBA", "CMYK", "YCbCr")],
        *[(mode, "jpeg") for mode in ("L", "RGB", "CMYK", "YCbCr")],
        ("1", "group4"),
        ("L", "packbits"),
    ],
)
def test_compressed_tiff_equals_pillows_grey(tmp_path, mode, compression):
    image = Image.fromarray(np.uint8(255 * COLOURS)).convert(mode)
    image.save(path := tmp_path / "a.tif", compression=compression)
    with Image.open(path) as saved:
        expected = spanned(np.asarray(saved.convert("RGB")) @ [0.299, 0.587, 0.114])
    assert np.abs(read_grey(path) - expected).max() < 0.006


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_tiff_and_png_give_the_same_bits(tmp_path, mode):
    image = Image.fromarray(np.uint8(255 * COLOURS)).convert(mode)
    for name in ("a.png", "a.tif"):
        image.save(tmp_path / name)
    assert np.array_equal(read_grey(tmp_path / "a.png"), read_grey(tmp_path / "a.tif"))


def test_black_ink_darkens_at_full_depth(tmp_path):
    inks = np.zeros((4, *PICTURE.shape), np.uint16)
    inks[0], inks[3] = 20_000, PICTURE * 4095
    layout = {"photometric": "separated", "planarconfig": "separate"}
    tifffile.imwrite(path := tmp_path / "a.tif", inks, **layout)
    assert np.allclose(read_grey(path), 1 - spanned(inks[3]))


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation(tmp_path, suffix, orientation):
    image = Image.fromarray(np.uint16(4095 * PICTURE))
    image.getexif()[0x0112] = orientation
    expected = spanned(np.asarray(ImageOps.exif_transpose(image)))
    image.save(path := tmp_path / f"a.{suffix}", exif=image.getexif())
    assert np.array_equal(read_grey(path), expected)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_too_many_pixels_are_refused(tmp_path, monkeypatch, suffix):
    Image.fromarray(np.uint8(255 * PICTURE)).save(path := tmp_path / f"a.{suffix}")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(ValueError, match=r"cannot read .* pixels"):
        read_grey(path)


@pytest.mark.parametrize("compression", ["jpeg", "lzw"])
def test_a_cut_off_compressed_tiff_is_named(tmp_path, compression):
    noise = np.random.default_rng(0).integers(256, size=(64, 64), dtype=np.uint8)
    tifffile.imwrite(path := tmp_path / "a.tif", noise, compression=compression)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut off"):
        read_grey(path)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_a_turned_photograph_is_upright(tmp_path, suffix):
    exif = Image.Exif()
    exif[0x0112] = 6  # To be shown a quarter turn clockwise.
    Image.fromarray(np.uint8(255 * np.rot90(PICTURE))).save(
        path := tmp_path / f"a.{suffix}", exif=exif
    )
    assert np.abs(read_grey(path) - PICTURE).max() < 0.03


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_a_cut_off_file_is_named(tmp_path, suffix, share):
    noise = np.random.default_rng(0).integers(256, size=(64, 64), dtype=np.uint8)
    Image.fromarray(noise).save(path := tmp_path / f"cut.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"cannot read .*cut\."):
        read_grey(path)


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (np.zeros((8, 8), np.uint8), "flat"),
        (np.float32([[0, 1], [np.nan, 2]]), "NaN"),
        (np.arange(320, dtype=np.uint16).reshape(5, 8, 8), "5 pages"),
    ],
)
def test_unusable_images_name_the_cause(tmp_path, pixels, cause):
    tifffile.imwrite(path := tmp_path / "a.tif", pixels)
    with pytest.raises(ValueError, match=cause):
        read_grey(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.png"):
        read_grey(tmp_path / "nowhere.png")
