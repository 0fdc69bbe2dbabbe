import pytest

from tests.firmware_iface.rig import Rig


@pytest.fixture(params=["float", "fixed"])
def rig(request, tool):
    return Rig(tool("cc"), fixed_point=request.param == "fixed")
