"""Import a package that only some features need."""

from importlib import import_module
from types import ModuleType


def optional(module: str, feature: str, extra: str) -> ModuleType:
    """Return the module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}, from the extra lnstats[{extra}]: pip install {package}, "
            f'or ".[{extra}]" in a clone.'
        ) from error
