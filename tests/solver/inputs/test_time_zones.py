import shutil
import zoneinfo
from datetime import datetime, timedelta
from importlib.resources import files

from solver.inputs import time_zones


def test_the_hosts_files_are_not_read(tmp_path):
    (tmp_path / "Europe").mkdir()
    shutil.copy(files("tzdata") / "zoneinfo/Asia/Tokyo", tmp_path / "Europe/Vienna")
    zoneinfo.reset_tzpath([tmp_path])
    time_zones.load.cache_clear()
    try:
        winter = datetime(2027, 1, 1)
        assert zoneinfo.ZoneInfo.no_cache("Europe/Vienna").utcoffset(winter) == timedelta(hours=9)
        assert time_zones.load("Europe/Vienna").utcoffset(winter) == timedelta(hours=1)
    finally:
        zoneinfo.reset_tzpath()


def test_every_name_loads():
    assert all(time_zones.load(name).key == name for name in time_zones.names())
    assert {"UTC", "Asia/Kolkata"} <= time_zones.names()
    assert not {"localtime", "Factory"} & time_zones.names()
