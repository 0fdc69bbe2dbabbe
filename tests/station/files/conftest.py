import numpy as np
import pytest


@pytest.fixture
def save(tmp_path):
    def save(heading, *columns, name="data.csv"):
        table = np.column_stack(columns)
        np.savetxt(tmp_path / name, table, "%.9g", ",", header=heading, comments="")
        return tmp_path / name

    return save
