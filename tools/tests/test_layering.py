"""Holds the Rust sources against the rules of docs/architecture.md."""

import re

from conftest import ROOT

SOURCE = ROOT / "src"


def code_of(path):
    """Without comments and tests."""
    text = re.split(r"#\[cfg\(test\)\]\n(?:pub )?mod tests \{", path.read_text())[0]
    return re.sub(r"^\s*//.*", "", text, flags=re.MULTILINE)


def module_of(path):
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


CODE = {
    module_of(path): code_of(path)
    for path in SOURCE.rglob("*.rs")
    if path.stem not in ("tests", "schemas", "main")
}


def spelled_out(tree):
    """The paths of a `use` tree whose braces are not nested."""
    start, _, rest = re.sub(r"\s+as\s+\w+|\s", "", tree).partition("{")
    return [(start + name).split("::") for name in rest.rstrip("}").split(",") if name or not rest]


def absolute(module, path):
    if path[0] == "crate":
        return tuple(path[1:])
    while path and path[0] == "super":
        module, path = module[:-1], path[1:]
    return module + tuple(path)


def defining_module(path):
    """Follows `pub use` to the file that defines what a path names."""
    module = next(path[:end] for end in range(len(path), -1, -1) if path[:end] in CODE)
    for name in path[len(module) :][:1]:
        for tree in re.findall(r"pub use ([^;]+);", CODE[module]):
            for exported in spelled_out(tree):
                target = absolute(module, exported[:-1])
                defines = re.search(rf"pub \w+ {re.escape(name)}\b", CODE.get(target, ""))
                if exported[-1] == name or (exported[-1] == "*" and defines):
                    return defining_module((*target, name))
    return module


def imports_of(module):
    trees = re.findall(r"\b(?:crate|super)::[\w:*]*(?:\{[^}]*\})?", CODE[module])
    paths = [absolute(module, path) for tree in trees for path in spelled_out(tree)]
    return {defining_module(path) for path in paths} - {module}


IMPORTS = {module: imports_of(module) for module in CODE if module}


def test_a_module_imports_only_from_rows_below_its_own():
    page = (ROOT / "docs/architecture.md").read_text()
    table = page.split("| Modules | Job |")[1].split("\n\n")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines()[2:]]
    depth = {name: number for number, row in enumerate(rows) for name in row}
    assert set(depth) == {module[0] for module in IMPORTS}
    pairs = {(module[0], other[0]) for module, others in IMPORTS.items() for other in others}
    assert ("tune", "validate") in pairs
    assert {(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]} == set()
    assert ("validate", "fit") not in pairs


def test_no_two_files_import_each_other():
    """A folder's mod.rs may call its files, and they may use what it defines."""
    assert ("locate", "query") in IMPORTS["locate", "engine"]
    mutual = {(a, b) for a, others in IMPORTS.items() for b in others if a < b and a in IMPORTS[b]}
    assert {(a, b) for a, b in mutual if b[: len(a)] != a} == set()


def test_only_the_command_line_and_what_it_alone_reaches_name_flags():
    library = {module: code for module, code in CODE.items() if module[:1] not in [("cli",)]}
    naming = {module[0] for module, code in library.items() if re.search(r"[ (\"`]--[a-z]", code)}
    assert naming <= {"plan", "export"}
