import pytest

from judges.firmware.rig import Rig


@pytest.fixture(params=["float", "fixed"])
def rig(request, tool):
    return Rig(tool("cc"), fixed_point=request.param == "fixed")
