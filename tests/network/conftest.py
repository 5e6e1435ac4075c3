import pytest

pytest.importorskip("epanet", reason="the epanet extra is not installed")
