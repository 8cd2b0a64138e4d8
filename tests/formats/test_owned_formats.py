"""The files of statistical packages, spreadsheets and netCDF, written by their own libraries."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_tables import DAYS, HOURS, MONTHS, QUARTERS, X, advice, lengths
from numpy.testing import assert_array_equal

import bayesfrac as bf
from bayesfrac.data.recording import as_recording

pytestmark = pytest.mark.filterwarnings("ignore::bayesfrac.errors.DataNotice")
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "when": QUARTERS})


def by_readstat(writer, **options):
    return lambda path: getattr(pytest.importorskip("pyreadstat"), writer)(FRAME, str(path), **options)


def old_workbook(path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([FRAME.columns, *FRAME.values]):
        for j, value in enumerate(row):
            sheet.write(i + 1, j + 1, value, xlwt.easyxf(num_format_str="YYYY-MM-DD" if j == 2 else "General"))
    book.save(path)


WRITERS = {
    "x.dta": lambda path: FRAME.to_stata(path, convert_dates={"when": "tq"}, value_labels={"a": {1: "low"}}),
    "x.sav": by_readstat("write_sav", variable_value_labels={"a": {X.item(0): "first"}}),
    "x.zsav": by_readstat("write_sav", compress=True),
    "x.xpt": by_readstat("write_xport"),
    "x.feather": FRAME.to_feather,
    "x.orc": FRAME.to_orc,
    "x.ods": lambda path: FRAME.to_excel(path, index=False),
    "x.xls": old_workbook,
    "text.xls": lambda path: FRAME.to_csv(path, sep="\t", index=False),
    "x.nc": lambda path: FRAME.set_index("when").to_xarray().to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: FRAME.to_xarray().drop_vars("index").to_netcdf(path, engine="scipy"),
}


def check(data, dates, names=("a", "b")):
    assert_array_equal(data, X)
    assert_array_equal(data.time, dates)
    assert (data.channel.values.tolist(), lengths(data)) == (list(names), [120])


@pytest.mark.parametrize("name", WRITERS)
def test_a_table(tmp_path, name):
    WRITERS[name](tmp_path / name)
    check(bf.read(tmp_path / name), QUARTERS)
    assert_array_equal(bf.read(tmp_path / name, "b", 3, 9), X[3:9, 1:])


@pytest.mark.parametrize(("name", "module"), [("x.sav", "pyreadstat"), ("x.xls", "python_calamine")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(bf.DataError, match=f"pip install {module.replace('_', '-')}"):
        bf.read(tmp_path / name)


@pytest.mark.parametrize("dates", [DAYS, HOURS], ids=["days", "hours"])
@pytest.mark.parametrize("as_index", [False, True])
def test_zones_in_arrows_types(tmp_path, dates, as_index):
    plain = FRAME.assign(when=dates.tz_localize("Asia/Tokyo"))
    arrow = plain.convert_dtypes(dtype_backend="pyarrow").astype({"when": "timestamp[us, tz=Asia/Tokyo][pyarrow]"})
    arrow = arrow.set_index("when") if as_index else arrow
    arrow.to_parquet(tmp_path / "x.parquet")
    for data in (arrow, tmp_path / "x.parquet"):
        check(as_recording(data).to_xarray(), as_recording(plain).trials[0].time)


def stations(dims=("time", "station"), **more):
    flow = xr.DataArray(X, {"time": DAYS, "station": ["a", "b"]}, attrs={"units": "m3/s"})
    return xr.Dataset({"flow": flow.transpose(*dims), "area": ("station", [3.0, 4.0]), **more})


def named_by_a_variable():
    return (
        stations().drop_vars("station").assign(name=("station", np.array([b"a", b"b"]), {"cf_role": "timeseries_id"}))
    )


LAYOUTS = {
    "time by station": stations,
    "station by time": lambda: stations(("station", "time")),
    "names in a variable": named_by_a_variable,
    "one level": lambda: stations().expand_dims(level=[2.0]),
    "newest first": lambda: stations().isel(time=slice(None, None, -1)),
    "another name for time": lambda: stations().rename(time="valid"),
    "times beside their dimension": lambda: stations().rename_dims(time="obs"),
    "flags": lambda: stations(qc=(("time", "station"), np.ones((120, 2), "i1"), {"flag_meanings": "good"})),
    "a long table": lambda: stations()["flow"].to_dataframe().reset_index().rename_axis("obs").to_xarray(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_layouts(tmp_path, layout, engine):
    LAYOUTS[layout]().to_netcdf(tmp_path / "x.nc", engine=engine)
    data = bf.read(tmp_path / "x.nc")
    check(data, DAYS)
    assert layout == "a long table" or data.units == "m3/s"


def test_a_packed_grid_with_a_mask(tmp_path):
    values = np.stack([X, X + 1], axis=1)
    values[:, 1, 1] = np.nan
    grid = xr.Dataset({"sst": (("time", "lat", "lon"), values)}, {"time": DAYS, "lat": [1.5, 2.5], "lon": [10, 20]})
    grid.to_netcdf(tmp_path / "x.nc", encoding={"sst": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}})
    data = bf.read(tmp_path / "x.nc")
    np.testing.assert_allclose(data, values.reshape(120, 4)[:, :3])
    assert data.channel.values.tolist() == ["1.5 10", "1.5 20", "2.5 10"]


@pytest.mark.parametrize(
    ("counts", "attrs", "expected"),
    [
        (np.arange(120) + 0.5, {"units": "months since 2001-01-01"}, MONTHS),
        (30 * np.arange(120), {"units": "days since 2001-01-01", "calendar": "360_day"}, MONTHS),
        (np.arange(120), {"units": "days since 2019-11-20", "calendar": "noleap"}, np.arange(120)),
        (np.arange(120) / 4, {"units": "s"}, np.arange(120) / 4),
    ],
)
def test_netcdf_times(tmp_path, counts, attrs, expected):
    stations().assign_coords(time=("time", counts, attrs)).to_netcdf(tmp_path / "x.nc")
    check(bf.read(tmp_path / "x.nc"), expected)


def test_netcdf_asks(tmp_path):
    path = tmp_path / "x.nc"
    for dataset in (stations(rain=("time", X[:, 0])), stations().drop_vars("time").rename(time="n")):
        dataset.to_netcdf(path)
        with pytest.raises(bf.DataError) as asked:
            bf.read(path)
        assert_array_equal(bf.read(path, **advice(asked.value)[0]), X)


def test_trials_in_netcdf(tmp_path):
    xr.concat([stations(), stations() + 1], "subject").drop_vars("area").to_netcdf(tmp_path / "x.nc")
    data = bf.read(tmp_path / "x.nc")
    assert_array_equal(data, np.vstack([X, X + 1]))
    assert lengths(data) == [120, 120]
    data.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_equal(bf.read(tmp_path / "again.nc"), data)
