import h5py
import numpy as np
import pytest
import scipy.io
import xarray
import zarr

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.cube import open_cube, read_values

VALUES = np.random.default_rng(0).integers(1, 9999, (7, 6, 4), dtype="i2")
WAVELENGTHS = (500.0, 1400.0, 1600.0, 2200.0)


def opened(path, **options):
    with open_cube(path, **options) as cube:
        np.testing.assert_array_equal(cube.read(0, 99), VALUES)
        return cube


def test_neon(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        site = file.create_group("HARV/Reflectance")
        values = site.create_dataset("Reflectance_Data", data=VALUES, chunks=(3, 3, 2), compression="gzip")
        values.attrs.update(Scale_Factor=[1e4], Data_Ignore_Value=[-9999.0], Interleave=np.bytes_("BSQ"))
        site.attrs["Band_Window_1_Nanometers"] = [1340, 1445]
        site["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = np.zeros((7, 6, 3), "u1")
        site["Metadata/Spectral_Data/Wavelength"] = WAVELENGTHS
        site["Metadata/Coordinate_System/EPSG Code"] = b"32618"
        site["Metadata/Coordinate_System/Map_Info"] = (
            b"UTM,  1.000,  1.000,  726000.00,  4700000.0,  1.0000000e+000,  1.0000000e+000,  18,  North,  WGS-84,  "
            b"units=Meters, 0"
        )
    cube = opened(tmp_path / "x.h5")
    assert (cube.sensor.wavelengths, cube.sensor.gain[0], cube.sensor.nodata) == (WAVELENGTHS, 1e-4, -9999)
    assert cube.sensor.good_bands == (True, False, True, True)
    assert cube.georeference == Georeference((1, 0, 726000, 0, -1, 4700000), "EPSG:32618")


def test_emit_is_in_the_sensors_geometry(tmp_path):
    with h5py.File(tmp_path / "x.nc", "w") as file:
        file.attrs.update(geotransform=[10, 5e-4, 0, 50, 0, -5e-4], spatial_ref="EPSG:4326")
        values = file.create_dataset("reflectance", data=VALUES.astype("f4"))
        values.attrs["_FillValue"] = np.float32([-9999])
        for axis, name in enumerate(("downtrack", "crosstrack", "bands")):
            scale = file.create_dataset(name, (VALUES.shape[axis],), "f4")
            scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
            values.dims[axis].attach_scale(scale)
        file["sensor_band_parameters/wavelengths"] = WAVELENGTHS
        file["sensor_band_parameters/fwhm"] = [8.5] * 4
        file["sensor_band_parameters/good_wavelengths"] = [1.0, 0, 1, 1]
        file["location/glt_x"] = np.ones((9, 9), "i4")
        file["location/lat"] = np.full((7, 6), 49.123456789)
    cube = opened(tmp_path / "x.nc")
    assert (cube.sensor.wavelengths, cube.sensor.fwhm[0], cube.sensor.good_bands[1]) == (WAVELENGTHS, 8.5, False)
    assert cube.georeference is None
    with open_cube(f"{tmp_path}/x.nc#lat") as latitudes:
        assert latitudes.read(0, 1)[0, 0, 0] == 49.123456789


def test_matlab_73_is_read_as_matlab_shows_it(tmp_path):
    with h5py.File(path := tmp_path / "x.mat", "w", userblock_size=512) as file:
        for name, values in ("cube", VALUES), ("planes", VALUES.transpose(2, 0, 1)):
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("int16")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    opened(path, variable="cube")
    opened(f"{path}#planes:bands,lines,samples")


def test_mat_finds_its_cube_among_other_variables(tmp_path):
    others = {"map": VALUES[..., 0], "note": "text", "wavelength": np.array(WAVELENGTHS) / 1e3, "cell": {"a": 1}}
    scipy.io.savemat(tmp_path / "x.mat", {"data": VALUES.transpose(2, 0, 1), **others}, do_compression=True)
    assert opened(tmp_path / "x.mat").sensor.wavelengths == WAVELENGTHS


def test_several_cubes_are_listed_until_one_is_named(tmp_path):
    scipy.io.savemat(path := tmp_path / "x.mat", {"T1": VALUES + 1, "T2": VALUES})
    with pytest.raises(InputError, match=r"T1 \(7 x 6 x 4\), T2 .* x.mat#T1"):
        open_cube(path)
    with pytest.raises(InputError, match="no variable 'T3'"):
        open_cube(f"{path}#T3")
    opened(f"{path}#t2")


@pytest.mark.parametrize("kind", ["netcdf3", "zarr2", "zarr3"])
def test_cf_as_xarray_writes_it(tmp_path, kind):
    physical = VALUES * 0.5 + 1
    physical[2, 3, 1] = np.nan
    dataset = xarray.Dataset(
        {
            "packed": (("wavelength", "x", "y"), physical.T, {"grid_mapping": "utm"}),
            "floats": (("y", "x", "wavelength"), physical),
            "utm": ((), 0, {"crs_wkt": "EPSG:32632"}),
        },
        {"wavelength": list(WAVELENGTHS), "x": 500001 + 2.0 * np.arange(6), "y": 3999999 - 2.0 * np.arange(7)},
    )
    dataset["packed"].encoding = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 1, "_FillValue": -1}
    dataset["floats"].encoding = {"_FillValue": -2.0}
    if kind == "netcdf3":
        dataset.to_netcdf(tmp_path / "x", engine="scipy")
    else:
        dataset.to_zarr(tmp_path / "x", zarr_format=int(kind[-1]), consolidated=False)
    for name in "floats", "packed":
        with open_cube(tmp_path / "x", variable=name) as cube:
            np.testing.assert_array_equal(read_values(cube), physical)
    assert cube.sensor.wavelengths == WAVELENGTHS
    assert cube.georeference == Georeference((2, 0, 5e5, 0, -2, 4e6), "EPSG:32632")


def test_a_bare_zarr_array_and_a_damaged_chunk(tmp_path):
    zarr.create_array(path := tmp_path / "x.zarr", data=VALUES, chunks=(3, 6, 4))
    assert opened(path).sensor.nodata is None
    (path / "c/1/0/0").write_bytes(b"broken")
    with pytest.raises(InputError, match="damaged"):
        opened(path)
    with pytest.raises(InputError, match="not a Zarr store"):
        opened(tmp_path)
