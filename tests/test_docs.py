"""The manual's links resolve, and the pages about the code name only what exists. No product code is imported."""

import ast
import functools
import re
import tomllib
from collections import Counter, defaultdict
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ("service", "adapters", "algorithms")
ARCHITECTURE, GLOSSARY = ROOT / "docs/architecture.md", ROOT / "docs/glossary.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CODE_SPAN = re.compile(r"`([^`]+)`")
PATH = re.compile(r"[\w.-]*/[\w./-]*|[\w-]+\.(py|toml|txt|md|json|yaml)")
DOTTED_NAME = re.compile(r"[A-Za-z_]\w*(\.\w+)*")


def read(path):
    return path.read_text(encoding="utf-8")


def anchors_of(text):
    """As GitHub makes them from the headings, with a number after each repeat."""
    headings = re.findall(r"^#+ +(.*)", FENCED.sub("", text), re.MULTILINE)
    slugs = Counter(re.sub(r"\]\(.*?\)|[^\w -]", "", each.strip().lower()).replace(" ", "-") for each in headings)
    return {f"{slug}-{repeat}" if repeat else slug for slug, count in slugs.items() for repeat in range(count)}


def broken_links(page):
    def resolves(link):
        target = page.parent / unquote(link.path) if link.path else page
        if link.fragment and target.suffix == ".md" and target.is_file():
            return link.fragment in anchors_of(read(target))
        return target.exists()

    prose = CODE_SPAN.sub("", FENCED.sub("", read(page)))
    links = map(urlsplit, re.findall(r"\]\(([^)\s]+)[^)]*\)", prose))
    return [link.geturl() for link in links if not (link.scheme or link.netloc or resolves(link))]


def names_in(body):
    """What a module or a class defines, with the members of a class as `Class.member`."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        if isinstance(node, ast.ClassDef):
            yield from (f"{node.name}.{name}" for name in (*names_in(node.body), *attributes_of(node)))
        if isinstance(node, ast.Assign | ast.AnnAssign):
            yield from (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and is_stored(each))


def is_stored(node):
    return isinstance(node.ctx, ast.Store)


def attributes_of(class_node):
    stored = (each for each in ast.walk(class_node) if isinstance(each, ast.Attribute) and is_stored(each))
    return (each.attr for each in stored if ast.unparse(each.value) == "self")


@functools.cache
def tree_of(path):
    return ast.parse(read(path))


def defined_in(path):
    return set(names_in(tree_of(path).body)) if path.is_file() else set()


@functools.cache
def known_names():
    """Every module, definition and member in the three packages, and the model's words, such as `infeasible`."""
    names = set()
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        defined = defined_in(path)
        names |= defined | {name.rpartition(".")[2] for name in defined}
        names.add(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
    for path in ROOT.glob("algorithms/model/*.py"):
        literals = (each for each in ast.walk(tree_of(path)) if isinstance(each, ast.Subscript))
        for literal in (each for each in literals if ast.unparse(each.value) == "Literal"):
            names |= {each.value for each in ast.walk(literal) if isinstance(each, ast.Constant)}
    return names


def exists(span):
    """Judge `path`, `path::name` or `name`. Anything else, such as a command or a topic, passes."""
    path, has_name, name = span.partition("::")
    if has_name:
        return name in defined_in(ROOT / path)
    if PATH.fullmatch(span):
        return (ROOT / span).exists()
    return span in known_names() or not DOTTED_NAME.fullmatch(span)


def missing_imports(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in PACKAGES:
            place = ROOT / node.module.replace(".", "/")
            path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
            body = tree_of(path).body if path.is_file() else []
            passed_on = {alias.name for each in body if isinstance(each, ast.ImportFrom) for alias in each.names}
            offered = defined_in(path) | passed_on
            yield from (f"{node.module}.{alias.name}" for alias in node.names if alias.name not in offered)


def missing_names(text):
    in_prose = [span for span in CODE_SPAN.findall(FENCED.sub("", text)) if not exists(span)]
    examples = (code for language, code in FENCED.findall(text) if language == "python")
    return in_prose + [name for code in examples for name in missing_imports(code)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("page", [ARCHITECTURE, GLOSSARY], ids=lambda page: page.name)
def test_every_file_and_function_that_is_named_exists(page):
    assert missing_names(read(page)) == []


def test_the_tables_of_folders_are_in_the_enforced_order():
    section, listed = read(ARCHITECTURE).partition("## The folders")[2].partition("\n## ")[0], defaultdict(list)
    for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE):
        paths = [Path(span) for span in CODE_SPAN.findall(cell)]
        listed[paths[0].parts[0]].append(" | ".join(path.stem for path in paths))
    contracts = tomllib.loads(read(ROOT / "pyproject.toml"))["tool"]["importlinter"]["contracts"]
    assert listed == {each["containers"][0]: each["layers"] for each in contracts if "containers" in each}


@pytest.mark.parametrize(
    "span",
    [
        "algorithms/no_such_file.py",
        "algorithms/no_such_folder/",
        "no_such_file.toml",
        "algorithms/advise.py::no_such_function",
        "algorithms/no_such_file.py::advise",
        "algorithms/advise.py::Study",  # It is only imported there.
        "algorithms/advice/study.py::Study.no_such_method",
        "Study.ingest",  # Another class has it.
        "no_such_function",
        "algorithms.no_such_module",
    ],
)
def test_a_wrong_name_is_found(span):
    assert missing_names(f"`algorithms/advice/study.py::Study.plan` is right, and `{span}` is not.") == [span]


def test_a_wrong_import_in_an_example_is_found():
    example = "```python\nfrom algorithms.model import Policy, Polcy\n```"
    assert missing_names(example) == ["algorithms.model.Polcy"]


def test_a_broken_link_is_found(tmp_path):
    good = ["other.md", "other.md#the-auto-search", "other.md#twice-1", "#here", "https://example.org/#any"]
    broken = ["gone.md", "gone.md#here", "other.md#here", "other.md#a-comment", "#twice"]
    (tmp_path / "other.md").write_text("# The `auto` search\n## Twice\n## Twice\n```sh\n# A comment\n```\n")
    (page := tmp_path / "page.md").write_text("# Here\n" + " ".join(f"[text]({each})" for each in good + broken))
    assert broken_links(page) == broken
