"""How an output is to be stored, and the creation options that follow."""

from dataclasses import dataclass, field

import numpy as np

from nlb_cli.errors import UsageError
from nlb_cli.limits import check_choice, check_whole
from nlb_cli.raster.encoding import DTYPES, Encoding
from nlb_cli.raster.opening import Input

FORMATS = ("GTiff", "COG")
PREDICTED = ("DEFLATE", "LZW", "ZSTD")
LOSSY_OPTIONS = ("DISCARD_LSB", "MAX_Z_ERROR")
LOSSY_CODECS = ("JPEG", "WEBP", "JXL")
BLOCK_SAMPLES = 1 << 22


@dataclass(frozen=True)
class Writing:
    dtype: str | None = None
    format: str = "GTiff"
    co: dict[str, str] = field(default_factory=dict)  # GDAL creation options, with keys in capitals

    def __post_init__(self) -> None:
        if self.dtype is not None:
            check_choice("dtype", self.dtype, DTYPES)
        check_choice("format", self.format, FORMATS)
        if "NBITS" in self.co:
            depth = self.co["NBITS"]
            check_whole("co NBITS", int(depth) if depth.isdecimal() else depth, 1, 64)

    def encoding(self, scene: Input) -> Encoding:
        dtype = self.dtype or scene.source.layout.dtype
        if "NBITS" in self.co:
            if np.dtype(dtype).kind != "u":
                raise UsageError(f"--co NBITS needs an unsigned integer output, not {dtype}")
            return Encoding(dtype, scene.nodata, int(self.co["NBITS"]))
        inherits = scene.bits and dtype == scene.source.layout.dtype and (scene.nodata or 0) < 2**scene.bits
        return Encoding(dtype, scene.nodata, scene.bits if inherits else None)

    @property
    def lossless(self) -> bool:
        return self.co.get("COMPRESS", "").upper() not in LOSSY_CODECS and not any(map(self.co.get, LOSSY_OPTIONS))

    def tiff_options(self, encoding: Encoding, count: int, tile: int) -> dict[str, str]:
        """For the file that the tiles go to. Before a COG, that is a quickly compressed intermediate."""
        given = self.co if self.format == "GTiff" else {"COMPRESS": "ZSTD", "ZSTD_LEVEL": "1"}
        # Blocks that divide the tiles are each compressed once.
        block = next((side for side in (256, 192, 128, 96, 64) if tile % side == 0), 128)
        options = {"TILED": "YES", "BLOCKXSIZE": str(block), "BLOCKYSIZE": str(block)}
        if given.get("TILED", "YES").upper() in ("NO", "FALSE", "OFF", "0"):
            options = {}
        if count > 4:
            options["INTERLEAVE"] = "BAND"
        return options | _compression(given, encoding, "ZLEVEL", "3" if np.dtype(encoding.dtype).kind == "f" else "2")

    def cog_options(self, encoding: Encoding, count: int) -> dict[str, str]:
        block = next((side for side in (512, 256) if side * side * count <= BLOCK_SAMPLES), 128)
        options = {"BLOCKSIZE": str(block), "OVERVIEW_RESAMPLING": "AVERAGE"}
        if "RESAMPLING" in self.co:
            del options["OVERVIEW_RESAMPLING"]
        return options | _compression(self.co, encoding, "LEVEL", "YES")


def _compression(given: dict[str, str], encoding: Encoding, level_option: str, predictor: str) -> dict[str, str]:
    codec = given.get("COMPRESS", "DEFLATE").upper()
    # The size of a compressed file is not known in advance, so BigTIFF is chosen by the uncompressed one.
    options = {"COMPRESS": codec, "BIGTIFF": "IF_SAFER"}
    if codec == "DEFLATE":
        options[level_option] = "1"
    if encoding.bits:
        options["NBITS"] = str(encoding.bits)
    elif codec in PREDICTED:
        options["PREDICTOR"] = predictor
    return options | given
