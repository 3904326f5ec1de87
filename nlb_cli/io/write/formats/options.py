"""The creation options of each format: nlb's defaults, with the user's on top."""

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.io.write.formats.base import RasterFile, Shape
from nlb_cli.limits import check_choice
from nlb_cli.messages import subject

Options = dict[str, str]

PREDICTED = ("DEFLATE", "LZW", "ZSTD")
LOSSY_OPTIONS = ("DISCARD_LSB", "MAX_Z_ERROR")
LOSSY_CODECS = ("JPEG", "WEBP", "JXL")
FALSE = ("NO", "FALSE", "OFF", "0")
BLOCK_SAMPLES = 1 << 22
# JPEG 2000's low bit-planes are noise, which arithmetic coding is slow to code and cannot shorten.
# Bypassing it is in Part 1 of the standard and in its Profile 1, but not in Profile 0.
QUICK_STYLE = "BYPASS"
# The COG driver's options that nlb carries out itself. With any other, GDAL makes the COG, on one
# core.
COG_AS_IN_TIFF = ("BIGTIFF", "GEOTIFF_VERSION", "MAX_Z_ERROR", "NBITS", "NUM_THREADS", "SPARSE_OK")
COG_BY_LEVEL = ("COMPRESS", "PREDICTOR", "QUALITY")
OWN_COG_OPTIONS = frozenset(
    (
        *COG_AS_IN_TIFF,
        *COG_BY_LEVEL,
        *(f"OVERVIEW_{key}" for key in (*COG_BY_LEVEL, "COUNT", "RESAMPLING")),
    )
) | {"BLOCKSIZE", "LEVEL", "OVERVIEWS", "RESAMPLING"}
LEVEL_OPTIONS = {
    "DEFLATE": "ZLEVEL",
    "LERC_DEFLATE": "ZLEVEL",
    "ZSTD": "ZSTD_LEVEL",
    "LERC_ZSTD": "ZSTD_LEVEL",
    "LZMA": "LZMA_PRESET",
}


def is_lossless(options: Options) -> bool:
    """Whether a TIFF or COG with these options keeps every value exactly."""
    return options.get("COMPRESS", "").upper() not in LOSSY_CODECS and not any(
        map(options.get, LOSSY_OPTIONS)
    )


def tiff_options(file: RasterFile, tile: int) -> Options:
    """The creation options of a plain GeoTIFF.

    Blocks that divide the tiles are compressed by the worker that denoised them.
    """
    block = next((side for side in (256, 192, 128, 96, 64) if tile % side == 0), 128)
    options = _tiled(block) if file.co.get("TILED", "YES").upper() not in FALSE else {}
    if file.count > 4:
        options["INTERLEAVE"] = "BAND"
    return options | _completed(file, file.co)


def cog_options(file: RasterFile) -> Options:
    """The creation options of a COG, as GDAL's COG driver takes them."""
    block = next((side for side in (512, 256) if side * side * file.count <= BLOCK_SAMPLES), 128)
    options = {"BLOCKSIZE": str(block), "OVERVIEW_RESAMPLING": file.co.get("RESAMPLING", "AVERAGE")}
    options |= _completed(file, file.co)
    del options["PHOTOMETRIC"]
    return options


def cog_levels(file: RasterFile) -> list[tuple[Shape, Options]]:
    """The shape and TIFF options of a COG's image and of each overview.

    By default, the overviews halve the image until it fits in one block.
    """
    given = file.co
    shapes = [file.shape]
    block = _whole(cog_options(file), "BLOCKSIZE")
    count = _whole(given, "OVERVIEW_COUNT") if "OVERVIEW_COUNT" in given else None
    wanted = given.get("OVERVIEWS", "AUTO").upper()
    check_choice("co OVERVIEWS", wanted, ("AUTO", "IGNORE_EXISTING", "FORCE_USE_EXISTING", "NONE"))
    if wanted in ("NONE", "FORCE_USE_EXISTING"):
        count = 0
    while (
        max(shapes[-1]) > block if count is None else len(shapes) <= count and max(shapes[-1]) > 1
    ):
        shapes.append((max(shapes[-1][0] // 2, 1), max(shapes[-1][1] // 2, 1)))
    reduced = given | {
        key: given[f"OVERVIEW_{key}"] for key in COG_BY_LEVEL if f"OVERVIEW_{key}" in given
    }
    return [
        (shape, _tiled(block) | _completed(file, _as_tiff(file, reduced if level else given)))
        for level, shape in enumerate(shapes)
    ]


def _as_tiff(file: RasterFile, given: Options) -> Options:
    codec = given.get("COMPRESS", "DEFLATE").upper()
    options = {key: given[key] for key in COG_AS_IN_TIFF if key in given} | {"COMPRESS": codec}
    if not codec.startswith("LERC"):
        options.pop("MAX_Z_ERROR", None)
    if "LEVEL" in given and codec in LEVEL_OPTIONS:
        options[LEVEL_OPTIONS[codec]] = given["LEVEL"]
    if "PREDICTOR" in given and codec in PREDICTED:
        named = {"STANDARD": "2", "FLOATING_POINT": "3"} | dict.fromkeys(
            ("YES", "ON", "TRUE"), _predictor(file)
        )
        options["PREDICTOR"] = (named | dict.fromkeys(FALSE, "1")).get(
            given["PREDICTOR"].upper(), given["PREDICTOR"]
        )
    if "QUALITY" in given and codec == "JPEG":
        options["JPEG_QUALITY"] = given["QUALITY"]
    elif "QUALITY" in given and codec == "WEBP":
        options |= (
            {"WEBP_LOSSLESS": "YES"}
            if given["QUALITY"] == "100"
            else {"WEBP_LEVEL": given["QUALITY"]}
        )
    if codec == "JPEG" and file.count == 3 and file.metadata.photometric == "RGB":
        options["PHOTOMETRIC"] = "YCBCR"
    return options


def _tiled(block: int) -> Options:
    return {"TILED": "YES", "BLOCKXSIZE": str(block), "BLOCKYSIZE": str(block)}


def _completed(file: RasterFile, given: Options) -> Options:
    codec = given.get("COMPRESS", "DEFLATE").upper()
    # The size of a compressed file is not known in advance, so BigTIFF is chosen by the
    # uncompressed one.
    options = {"PHOTOMETRIC": file.metadata.photometric, "BIGTIFF": "IF_SAFER"}
    if file.encoding.bits:
        options["NBITS"] = str(file.encoding.bits)
    elif codec in PREDICTED and _predictor(file) != "1":
        options["PREDICTOR"] = _predictor(file)
    return options | given | {"COMPRESS": codec}


def _predictor(file: RasterFile) -> str:
    """The TIFF predictor for the file's data type.

    Some releases of GDAL have none for 64-bit integers or half floats, and could not read the file.
    """
    dtype = np.dtype(file.encoding.dtype)
    if dtype.kind == "f":
        return "3" if dtype.itemsize > 2 else "1"
    return "2" if dtype.itemsize < 8 else "1"


def _whole(options: Options, key: str) -> int:
    if not options[key].isdecimal() or (
        key == "BLOCKSIZE" and (not int(options[key]) or int(options[key]) % 16)
    ):
        wanted = "multiple of 16" if key == "BLOCKSIZE" else "whole number"
        raise UsageError(t"{subject('co')} {key} must be a {wanted}")
    return int(options[key])


def jpeg2000_options(file: RasterFile, block: Shape) -> Options:
    """The creation options of a JPEG 2000 file, which is lossless by default."""
    options = {"REVERSIBLE": "YES", "QUALITY": "100"}
    if file.encoding.bits:
        options["NBITS"] = str(file.encoding.bits)
    if is_reversible(options | file.co):
        options["CODEBLOCK_STYLE"] = QUICK_STYLE
    if file.format == "JP2":
        options["WRITE_METADATA"] = "YES"
    return (
        options
        | file.co
        | {"CODEC": file.format, "BLOCKYSIZE": str(block[0]), "BLOCKXSIZE": str(block[1])}
    )


def is_reversible(options: Options) -> bool:
    """Whether JPEG 2000 with these options keeps every value exactly."""
    lossy_colour = options.get("YCBCR420", "NO").upper() not in FALSE
    return (
        options["REVERSIBLE"].upper() not in FALSE
        and options["QUALITY"].endswith("100")
        and not lossy_colour
    )
