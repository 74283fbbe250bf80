"""Finds the source files that a module's values can come from, by following its imports."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple


class _Import(NamedTuple):
    """Stands for `from module import name as alias`. For `import module`, the name and alias are None."""

    module: str
    name: str | None = None
    alias: str | None = None


class _Source(NamedTuple):
    digest: bytes
    imports: list[_Import]
    only_reexports: bool


@cache
def digest_of_sources(module: str) -> str:
    """Returns a hash that changes with any edit to the modules that `sources_of` names."""
    return hashlib.sha256(b"".join(source.digest for _, source in sorted(_follow(module).items()))).hexdigest()


def sources_of(module: str) -> set[str]:
    """Returns the module and those of its own top-level package that it imports, directly or through others.

    Where a module only re-exports names, as `messages` does, just the name that was asked for is followed. So a
    module that takes one constant from `messages` does not depend on the JSON codec.
    """
    return set(_follow(module))


def _follow(module: str) -> dict[str, _Source]:
    package = module.partition(".")[0]
    sources: dict[str, _Source] = {}
    seen: set[_Import] = set()
    waiting = [_Import(module)]
    while waiting:
        wanted = waiting.pop()
        if wanted in seen or wanted.module.partition(".")[0] != package or not (source := _read(wanted.module)):
            continue
        seen.add(wanted)
        sources[wanted.module] = source
        if wanted.name:
            waiting.append(_Import(f"{wanted.module}.{wanted.name}"))  # The name may be that of a submodule.
        origins = [each for each in source.imports if wanted.name and each.alias == wanted.name]
        waiting += origins if source.only_reexports and origins else source.imports
    return sources


@cache
def _read(module: str) -> _Source | None:
    """Parses a module, or returns None if there is none. It imports nothing, as it runs during other imports."""
    top, *below = module.split(".")
    # A script is in no package, and numba itself notices an edit to it.
    if not (folders := getattr(sys.modules[top], "__path__", None)):
        return None
    path = Path(folders[0], *below)
    if (file := path / "__init__.py").is_file():
        package = module
    elif (file := path.with_suffix(".py")).is_file():
        package = module.rpartition(".")[0]
    else:
        return None
    text = file.read_bytes()
    tree = ast.parse(text)
    return _Source(hashlib.sha256(text).digest(), list(_imports(tree, package)), not any(map(_defines, tree.body)))


def _imports(node: ast.AST, package: str) -> Iterator[_Import]:
    if isinstance(node, ast.Import):
        yield from (_Import(each.name) for each in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (_Import(module, each.name, each.asname or each.name) for each in node.names)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)


def _defines(statement: ast.stmt) -> bool:
    """Tells whether a statement is anything other than an import, a docstring or `__all__`."""
    match statement:
        case ast.Import() | ast.ImportFrom() | ast.Expr(ast.Constant()) | ast.Assign([ast.Name("__all__")]):
            return False
    return True
