import json

import pytest


@pytest.fixture
def scenario(tmp_path):
    def write(file, axes=("device", "antenna"), conjugated=True, more="", **keys):
        keys = {"file": file, "axes": axes, "conjugated": conjugated} | keys
        lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
        path = tmp_path / "own.toml"
        path.write_text(f"uav.count = 2\ncloud.bs_count = 2\ncloud.bs_antennas = 2\n[channels]\n{lines}{more}")
        return path

    return write
