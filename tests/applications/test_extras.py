import subprocess
import sys

import pytest

import torchgomea_problems as problems


@pytest.mark.parametrize(
    ("factory", "modules", "package"),
    [
        (problems.registration, ["skimage"], "scikit-image"),
        (problems.two_task_network, ["sklearn", "sklearn.datasets"], "scikit-learn"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, factory, modules, package):
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{package}.*applications"):
        factory()


def test_importing_the_problems_needs_no_extra():
    hide = "import sys; sys.modules.update(skimage=None, sklearn=None, PIL=None)"
    hide += "; sys.modules.update(tifffile=None, imagecodecs=None)"
    code = f"{hide}; import torchgomea_problems as p; p.dose_planning(2, 2, 10)"
    subprocess.run([sys.executable, "-c", code], check=True)
