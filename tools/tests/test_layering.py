"""Checks the rules of docs/architecture.md that the compiler does not."""

import graphlib
import re

import pytest
from conftest import ROOT

SOURCES = [ROOT / "src", *sorted(ROOT.glob("crates/*/src"))]


def code_of(path):
    """Returns a file's code without comments and tests."""
    text = re.split(r"#\[cfg\(test\)\]\n(?:pub )?mod tests \{", path.read_text())[0]
    return re.sub(r"^\s*//.*", "", text, flags=re.MULTILINE)


def paths_in(tree):
    """Returns the paths of a `use` tree whose braces are not nested."""
    start, _, rest = re.sub(r"\s+as\s+\w+|\s", "", tree).partition("{")
    return [(start + name).split("::") for name in rest.rstrip("}").split(",") if name or not rest]


def absolute(module, path):
    if path[:1] == ["crate"]:
        return tuple(path[1:])
    while path and path[0] == "super":
        module, path = module[:-1], path[1:]
    return module + tuple(path)


class Crate:
    def __init__(self, source):
        self.code = {}
        for path in source.rglob("*.rs"):
            parts = path.relative_to(source).with_suffix("").parts
            if path.stem not in ("tests", "schemas", "main"):
                self.code[parts[:-1] if path.stem in ("mod", "lib") else parts] = code_of(path)

    def defining_module(self, path):
        """Follows `pub use` to the file that defines what a path names."""
        module = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in self.code)
        for name in path[len(module) :][:1]:
            for tree in re.findall(r"pub use ([^;]+);", self.code[module]):
                for exported in paths_in(tree):
                    target = absolute(module, exported[:-1])
                    code = self.code.get(target, "") if target != module else ""
                    defines = re.search(rf"pub \w+ {re.escape(name)}\b", code)
                    if code and (exported[-1] == name or (exported[-1] == "*" and defines)):
                        return self.defining_module((*target, name))
        return module

    def imports_of(self, module):
        """A folder's mod.rs may call its files, so their use of what it defines does not count."""
        trees = re.findall(r"\b(?:crate|super)::[\w:*]*(?:\{[^}]*\})?", self.code[module])
        paths = [absolute(module, path) for tree in trees for path in paths_in(tree)]
        others = {self.defining_module(path) for path in paths}
        return {other for other in others if module[: len(other)] != other}


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.parent.name)
def test_no_files_import_each_other_in_a_cycle(source):
    crate = Crate(source)
    graphlib.TopologicalSorter({name: crate.imports_of(name) for name in crate.code}).prepare()


def test_a_module_of_the_toolchain_imports_only_from_rows_below_its_own():
    page = (ROOT / "docs/architecture.md").read_text()
    table = page.split("| Modules | Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines()[2:]]
    depth = {name: number for number, row in enumerate(rows) for name in row}
    crate = Crate(ROOT / "src")
    modules = [module for module in crate.code if module]
    assert set(depth) == {module[0] for module in modules}
    pairs = {(module[0], other[0]) for module in modules for other in crate.imports_of(module)}
    assert ("tune", "validate") in pairs
    assert {(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]} == set()
    assert not any("fit::" in crate.code[module] for module in modules if module[0] == "validate")


def test_only_the_cli_plan_and_export_modules_mention_flags():
    naming = {
        module[:1]
        for source in SOURCES
        for module, code in Crate(source).code.items()
        if re.search(r"[ (\"`]--[a-z]", code)
    }
    assert naming <= {("cli",), ("plan",), ("export",)}
