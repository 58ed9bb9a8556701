"""Let a pickle of version 0.5 or earlier find its classes, which it names by their modules."""

import importlib
import re
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OLD_MODULES = re.compile(
    r"etamu_tf\.(_core|fading\._state|analytic\._(single|diversity)"
    r"|measure\._(counting|fitting|reader)"
    r"|sionna\._(channel|common|flat|link|stream|tdl|torch))(\.|$)"
)
# The private classes that public objects hold. Public ones are found in their package.
_PRIVATE = {
    "Domain": "_checks",
    "Family": "_family",
    "Parameter": "_family",
    "_DefaultFloat": "_family",
    "_DefaultInt": "_family",
    "LayerSettings": "_layer_settings",
    "MixingLog": "fading._channel",
    "Rows": "measure._run_lengths",
    "Scaled": "sionna._attributes",
    "Stream": "sionna._sionna1_stream",
}


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _OLD_MODULES.match(name) else None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> Any:
            home = _PRIVATE.get(name, module.__name__.split(".")[1])
            if name.startswith("__") or home == "_core":
                raise AttributeError(name)
            return getattr(importlib.import_module(f"etamu_tf.{home}"), name)

        vars(module)["__getattr__"] = find


def serve_old_modules() -> None:
    sys.meta_path.insert(0, _OldModules())
