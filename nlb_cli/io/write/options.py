"""How an output is to be stored."""

import os
from dataclasses import dataclass, field

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.io.read.open import Input
from nlb_cli.limits import check_choice, check_whole
from nlb_cli.messages import flag, subject
from nlb_cli.scene.encoding import DTYPES, Encoding

DEFAULT_FORMAT = "GTiff"

FORMATS = ("GTiff", "COG")
TIFF_ENDINGS = ("tif", "tiff", "gtiff", "geotiff", "btf", "cog")
# GDAL has a driver for some of these, but people use them for any file.
VAGUE_ENDINGS = ("dat", "bin", "data", "out", "tmp", "temp", "part", "new")
# Formats and side files for which rasterio lists no driver.
OTHER_ENDINGS = (
    "7z", "aux", "avif", "bip", "bsq", "bz2", "csv", "ecw", "exr", "fits", "gz", "h5", "hdf",
    "hdf5", "he5", "heic", "imd", "j2c", "j2w", "jpc", "jpf", "jpx", "jxl", "mat", "msk", "nc",
    "nc4", "nitf", "npy", "npz", "ovr", "pdf", "prj", "raw", "rpb", "safe", "sid", "svg", "tar",
    "tfw", "tgz", "til", "txt", "wld", "xml", "xz", "zarr", "zip",
)  # fmt: skip
JP2_DTYPES = ("uint8", "int16", "uint16")


@dataclass(frozen=True)
class WriteOptions:
    """The data type, format and creation options that the user chose for an output."""

    dtype: str | None = None
    format: str = DEFAULT_FORMAT
    co: dict[str, str] = field(default_factory=dict)  # GDAL creation options, with keys in capitals

    def __post_init__(self) -> None:
        if self.dtype is not None:
            check_choice("dtype", self.dtype, DTYPES)
        check_choice("format", self.format, FORMATS)
        if "NBITS" in self.co:
            depth = self.co["NBITS"]
            check_whole("co NBITS", int(depth) if depth.isdecimal() else depth, 1, 64)

    def encoding(self, scene: Input) -> Encoding:
        """The output's data type, nodata value and bit depth for this input."""
        dtype = self.dtype or scene.source.layout.dtype
        if "NBITS" in self.co:
            if np.dtype(dtype).kind != "u":
                raise UsageError(
                    t"{subject('co')} NBITS needs an unsigned integer output, not {dtype}"
                )
            return Encoding(dtype, scene.nodata, int(self.co["NBITS"]))
        inherits = (
            scene.bits
            and dtype == scene.source.layout.dtype
            and (scene.nodata or 0) < 2**scene.bits
        )
        return Encoding(dtype, scene.nodata, scene.bits if inherits else None)

    def format_for(self, name: str, encoding: Encoding) -> str:
        """The format that the name promises.

        Other programs go by the name, so it must not mislead them.
        """
        ending = os.path.splitext(name)[1][1:].lower()
        if ending == "jp2":
            if self.format != "GTiff":
                raise UsageError(
                    t"{name} is named like a JPEG 2000, but {flag('format', self.format)} is a "
                    t"TIFF; use .tif"
                )
            if encoding.dtype not in JP2_DTYPES and not encoding.bits:
                raise UsageError(
                    t"{name}: JPEG 2000 cannot hold {encoding.dtype}; "
                    t"name it .tif, or add {flag('dtype', 'uint16', '-t')}"
                )
            return "JP2"
        if ending not in (*TIFF_ENDINGS, *VAGUE_ENDINGS) and ending in (
            *OTHER_ENDINGS,
            *_known_endings(),
        ):
            raise UsageError(
                f"{name}: nlb does not write .{ending} files; name the output .tif or .jp2"
            )
        return self.format


def _known_endings() -> list[str]:
    from rasterio.drivers import raster_driver_extensions

    return [ending.lower() for ending in raster_driver_extensions() if ending]
