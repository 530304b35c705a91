"""Running the user's own file."""

import sys
from importlib import import_module
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

# Not the file's own name, which might hide a library, as `random.py` or `signal.py` would.
_PREFIX = "_torchgomea_user_"


def load_object(source: str, default: str) -> Any:
    """What `FILE.py:NAME` or `package.module:NAME` names. `FILE.py` means `FILE.py:default`."""
    place, _, name = (source, "", "") if source.endswith(".py") else source.rpartition(":")
    if not place:
        raise ValueError(f"expected FILE.py:NAME, not {source!r}")
    module = load_file(Path(place)) if place.endswith(".py") else import_module(place)
    name = name or default
    if not hasattr(module, name):
        public = {key: value for key, value in vars(module).items() if key[0] != "_"}
        names = [k for k, v in public.items() if callable(v) or hasattr(v, "evaluate")]
        raise ValueError(f"{place} has no {name!r}; it has: {', '.join(names[:20]) or 'nothing'}")
    return getattr(module, name)


def load_file(path: Path) -> ModuleType:
    """Run a file once, as a module that can import its neighbours."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    path = path.resolve()
    files = user_files()
    if path in files:
        return files[path]
    loader = SourceFileLoader(f"{_PREFIX}{len(files)}", str(path))
    spec = spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = module_from_spec(spec)
    # At the end, so that a neighbour cannot hide a library that is yet to be imported.
    sys.path.append(str(path.parent))
    try:
        loader.exec_module(module)
    except BaseException:
        del sys.modules[loader.name]
        raise
    return module


def user_files() -> dict[Path, ModuleType]:
    """The files that have been run, in order."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(_PREFIX)]
    return {Path(str(module.__file__)): module for module in modules}
