import subprocess
import sys


def test_only_a_detector_loads_rivers_drift_package():
    code = """
import sys
import operators.monitor
from operators.tail.schedule import Drift

print("river.drift" in sys.modules, "scipy.stats" in sys.modules)
detector = Drift().detector
print(isinstance(detector, sys.modules["river.drift"].PageHinkley))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False", "True"]
