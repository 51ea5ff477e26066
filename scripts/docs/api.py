"""The reference of `import tailwatch`, from the source's signatures and docstrings."""

import ast
import inspect
import itertools
import re
from collections.abc import Iterator
from importlib import import_module

import tailwatch
from estimators import spillover, spread, tail
from scripts.docs.markdown import table

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def reference() -> Iterator[str]:
    names = [name for listed in tailwatch._MODULES.values() for name in listed]
    yield table(
        ("Name", "Is for"),
        [(f"[`{n}`](#{n.lower()}{_repeat(n, names)})", _purpose(getattr(tailwatch, n))) for n in names],
    )
    for name in names:
        yield f"## `{name}`"
        node = ast.parse(inspect.getsource(getattr(tailwatch, name))).body[0]
        if isinstance(node, ast.FunctionDef):
            yield f"```python\n{_signature(node)}\n```"
        assert isinstance(node, ast.FunctionDef | ast.ClassDef)
        yield _EXAMPLE.sub(r"```pycon\n\g<0>\n```", ast.get_docstring(node) or "")
        if isinstance(node, ast.ClassDef) and (members := list(_members(node))):
            yield table(("Member", "Meaning"), members)
    yield "## Models"
    for family in (tail, spread, spillover):
        yield f"For `{family.__name__.rpartition('.')[2]}_model`:"
        places = {name: place.split(":") for name, place in family.MODELS.items()}
        models = {name: getattr(import_module(f"{family.__name__}.{at}"), cls) for name, (at, cls) in places.items()}
        yield table(
            ("Name", "Is", "Options"),
            [(f"`{name}`", _purpose(model), _options(model)) for name, model in models.items()],
        )


def _repeat(name: str, names: list[str]) -> str:
    """Anchors ignore case, so the second of `replay` and `Replay` is numbered."""
    return "-1" * (name.lower() in map(str.lower, names[: names.index(name)]))


def _purpose(thing: object) -> str:
    return _opening(inspect.getdoc(thing))


def _opening(text: str | None) -> str:
    return " ".join((text or "").partition("\n\n")[0].split())


def _options(model: type) -> str:
    return ", ".join(f"`{each.name}={each.default!r}`" for each in inspect.signature(model).parameters.values())


def _signature(node: ast.FunctionDef) -> str:
    arguments = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(node.args))
    return f"{node.name}({arguments}) -> {ast.unparse(node.returns) if node.returns else None}"


def _members(node: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for member, following in itertools.pairwise([*node.body, None]):
        if isinstance(member, ast.FunctionDef) and member.name[0] != "_":
            is_property = any("property" in ast.unparse(each) for each in member.decorator_list)
            yield (
                f"`{member.name if is_property else _signature(member)}`",
                " ".join(_EXAMPLE.sub("", ast.get_docstring(member) or "").split()),
            )
        elif isinstance(member, ast.AnnAssign) and (name := ast.unparse(member.target))[0] != "_":
            note = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
            yield f"`{name}: {ast.unparse(member.annotation)}`", " ".join(note.split())
