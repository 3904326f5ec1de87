"""Tells rasters from other files where no vendor says which is which."""

import os

from nlb_cli.errors import NlbError
from nlb_cli.io.products import files
from nlb_cli.io.products.mosaic import opened
from nlb_cli.scene.radar_layers import COMPLEX_NAME, DIAGONAL_NAME, GEOMETRY_NAME, OFF_DIAGONAL_NAME

USUAL_RASTERS = (".tif", ".tiff", ".jp2", ".vrt", ".img", ".ntf", ".nitf")
PICTURES = (".jpg", ".jpeg", ".png", ".gif", ".bmp", ".webp")
OTHER_RASTERS = (
    *PICTURES,
    *(
        ".bil",
        ".bsq",
        ".bip",
        ".j2k",
        ".jpx",
        ".ecw",
        ".sid",
        ".pix",
        ".kea",
        ".cub",
        ".fits",
        ".gtiff",
        ".cog",
    ),
    *(".nc", ".nc4", ".hdf", ".hdf4", ".hdf5", ".h5", ".he5", ".grib", ".grib2", ".grb", ".grb2"),
)
# GDAL opens some of these, but as a table, as the address of a server, or as part of another
# raster.
NEVER_RASTERS = (
    *(
        ".xml",
        ".txt",
        ".json",
        ".geojson",
        ".csv",
        ".gml",
        ".kml",
        ".kmz",
        ".pdf",
        ".htm",
        ".html",
        ".md",
        ".log",
    ),
    *(
        ".hdr",
        ".ovr",
        ".msk",
        ".aux",
        ".rrd",
        ".prj",
        ".tfw",
        ".j2w",
        ".shp",
        ".shx",
        ".dbf",
        ".dim",
        ".safe",
    ),
    *(".imd", ".rpb", ".att", ".eph", ".geo", ".xsl", ".xsd", ".lbl"),
)
PREVIEW = (
    r"(.*[^a-z])?(browse|preview|thumb(nail)?|quick_?look|qlk?|icon|logo|tci|pvi)([^a-z].*)?"
    r"|.*_(br|th)\.\w+"
)
ANCILLARY = (
    r"(.*[^a-z])?(dem|dsm|dtm|elevation|heights?|aot|wvp|angles?|azimuth|zenith|[sv][az]a)"
    r"([-_]\d+m)?\.\w+"
    rf"|(.*[^a-z])?({GEOMETRY_NAME}|area)\.\w+"
    rf"|({COMPLEX_NAME}|{DIAGONAL_NAME}|{OFF_DIAGONAL_NAME})\.(img|bin|tiff?)"
)
GEOMETRY_FOLDERS = ("tie_point_grids",)


def is_raster(path: str) -> bool:
    """Whether a file is a raster, going by its ending.

    GDAL is asked about a local file with an ending that says nothing.
    """
    name = path.lower()
    if name.endswith((*USUAL_RASTERS, *OTHER_RASTERS)):
        return True
    if name.endswith(NEVER_RASTERS) or files.is_archive(path) or not os.path.isfile(path):
        return False
    try:
        with opened(path):
            return True
    except NlbError:
        return False


def is_ancillary(path: str) -> bool:
    """Whether a file is named like a layer that comes with imagery, and must not be filtered."""
    folder = os.path.basename(os.path.dirname(path))
    return folder.lower() in GEOMETRY_FOLDERS or bool(files.named(ANCILLARY, path))


def is_picture(path: str) -> bool:
    """Whether a file is named like a picture, which is for looking at and not measuring."""
    return path.lower().endswith(PICTURES) or bool(files.named(PREVIEW, path))
