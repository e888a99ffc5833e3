import pytest

from plnetworks._store.fit import check_key
from plnetworks._store.values import escaped_keys


@pytest.mark.parametrize("name", ["CON", "aux", "Nul", "PRN.1", "com3", "LPT9 .txt"])
def test_names_of_windows_devices_are_escaped_but_remain_allowed_as_key_added(name):
    assert escaped_keys([name, f"{name[:3]}trol"]) == [f"%{ord(name[0]):02X}{name[1:]}", f"{name[:3]}trol"]
    check_key(name)
