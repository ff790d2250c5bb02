"""The modules beside a plug-in that it imports. A change to one is a change to the algorithm."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

_NEVER_LOCAL = {"matbridge", "numpy", "scipy", *sys.stdlib_module_names}
_digests_in_use: dict[str, str] = {}


def local_imports(source: str, folder: Path) -> dict[str, str]:
    """A digest of each, by name. Nothing is run."""
    digests: dict[str, str] = {}
    pending = set(_imported_names(source))
    while pending:
        name = pending.pop()
        is_package = (folder / name / "__init__.py").is_file()
        files = sorted((folder / name).rglob("*.py") if is_package else folder.glob(f"{name}.py"))
        if files and name not in digests and name not in _NEVER_LOCAL:
            sources = [file.read_bytes() for file in files]
            digests[name] = hashlib.sha256(b"".join(sources)).hexdigest()[:12]
            pending.update(*map(_imported_names, sources))
    return digests


def _imported_names(source: str | bytes) -> Iterator[str]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # running it will say where
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def forget_outdated(digests: Mapping[str, str]) -> None:
    """Python would keep using a module as it was when this process first imported it."""
    if any(_digests_in_use.get(name) != digest for name, digest in digests.items()):
        for module in [m for m in sys.modules if m.partition(".")[0] in digests]:
            del sys.modules[module]
        _digests_in_use.update(digests)
