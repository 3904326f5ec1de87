import ctypes

import numpy as np
from support import write

from nlb_cli.io.gdal.library import gdal_library
from nlb_cli.io.gdal.texts import open_raster


def open_datasets():
    listed, count = ctypes.c_void_p(), ctypes.c_int()
    gdal_library().GDALGetOpenDatasets(ctypes.byref(listed), ctypes.byref(count))
    return count.value


def test_a_raster_is_opened_once_for_all_its_metadata(tmp_path):
    path = write(tmp_path / "in.tif", np.ones((8, 8), "uint16"))
    before = open_datasets()
    with open_raster(path):
        assert open_datasets() == before + 1
    assert open_datasets() == before
