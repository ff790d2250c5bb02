"""The manual's examples run, its links lead somewhere, and it lists the whole API."""

import importlib
import inspect
import pkgutil
import re
import shlex

import pytest
from helpers import ROOT, plain_octave, write

import matbridge
from matbridge import problem
from matbridge.algorithms.registry import ALGORITHMS
from matbridge.experiment.planning.schema import json_schema
from matbridge.problem import registry

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:`(?P<file>[\w.]+)`:\n\n|(?P<skipped><!-- not run -->\n *))?"
    r"```(?P<language>\w+)\n(?P<code>.*?)```",
    re.DOTALL,
)


def examples(page):
    return [block for block in BLOCK.finditer(page.read_text("utf-8")) if not block["skipped"]]


@pytest.mark.octave
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, cli):
    for block in examples(page):
        if block["file"]:
            write(block["file"], block["code"])
        elif block["language"] == "python":
            exec(block["code"], {})
        elif block["language"] == "matlab":
            assert plain_octave(block["code"])
        else:
            for line in block["code"].splitlines():
                program, *arguments = shlex.split(line, comments=True)
                finished = cli(*arguments)
                assert (program, finished.status) == ("matbridge", 0), finished.err


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_model_page_lists_every_kind_under_names_that_exist():
    page = (ROOT / "docs/model.md").read_text("utf-8")
    names = {}
    for module in pkgutil.walk_packages(problem.__path__, "matbridge.problem."):
        names |= vars(importlib.import_module(module.name))
    mentioned = re.findall(r"`([A-Z]\w+)(?:\.(\w+))?`", page)
    for name, member in mentioned:
        assert not member or member in {*dir(names[name]), *names[name].__annotations__}
    tables = [table for name, table in vars(registry).items() if name.endswith("_KINDS")]
    kinds = {kind.__name__ for table in tables for kind in table.values()}
    assert kinds <= {name for name, _ in mentioned} <= set(names)


def plain_signature(function):
    signature = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in kept if p.name != "self"]))


def test_the_api_is_what_its_page_lists():
    actual = {"problem(x)"}
    for name in matbridge.__all__:
        value = getattr(matbridge, name)
        if inspect.isfunction(value):
            actual.add(name + plain_signature(value))
        elif issubclass(value, Exception):
            actual.add(name)
        else:
            for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())}:
                method = getattr(value, member, None)
                if not member.startswith("_"):
                    call = plain_signature(method) if inspect.isfunction(method) else ""
                    actual.add(f"{name}.{member}{call}")
    first_cells = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(re.findall(r"`(.*?)`", " ".join(first_cells))) == actual


def test_every_yaml_key_is_in_the_reference():
    keys = {key for kind in ALGORITHMS.values() for key in kind.model_fields}
    keys |= {key for part in json_schema()["$defs"].values() for key in part.get("properties", ())}
    pages = ("yaml", "studies", "planning", "networks", "scenarios", "own-code")
    words = {
        w
        for page in pages
        for w in re.findall(r"\w+", (ROOT / f"docs/{page}.md").read_text("utf-8"))
    }
    assert keys <= words
