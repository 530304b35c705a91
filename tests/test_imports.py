import subprocess
import sys

SCRIPT = """
import sys
import torchgomea as tg
print(*{"scipy.linalg", "scipy.sparse", "tensorboard", "matplotlib"} & sys.modules.keys())
tg.igd([[i, -i] for i in range(100)], [[0, 0]])
print("scipy.spatial" in sys.modules)
"""


def test_importing_loads_no_heavy_package_until_it_is_used():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == ["", "True"]
