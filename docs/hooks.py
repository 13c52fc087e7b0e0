"""For MkDocs: the README is the first page, and the reference shows the names that each package exports."""

import re
from importlib import import_module
from inspect import ismodule
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
OUTSIDE = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
RESULTS = re.compile(
    r"Analysis|Posterior|Estimate|System|Chain|Run|Excess|Measure|\w*(Fits?|Forecast|Result)"
)
NO_CONSTRUCTOR = "\n    options: { merge_init_into_class: false }"  # users get results, and never make them


def on_files(files: Files, config: Any) -> Files:
    for page, source in OUTSIDE.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
        files.append(
            File.generated(config, page, content=text.replace("](CONTRIBUTING.md", "](contributing.md"))
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = markdown.replace("](../CONTRIBUTING.md", "](contributing.md")
    markdown = re.sub(
        r"\[([^]]+)\]\((?:\.\./|LICENSE|CITATION)[^)]*\)", r"\1", markdown
    )  # files that the site lacks
    shown: dict[int, str] = {}
    return re.sub(r"^::: (\S+)$", lambda found: _exports(found[1], shown), markdown, flags=re.MULTILINE)


def on_page_content(html: str, **_: Any) -> str:
    """Without attributes' types: one that has no annotation would show that of the one before."""

    def untyped(found: re.Match) -> str:
        return re.sub(r"</b>\s*\(<code>.*?</code>\)", "</b>", found[0])

    return re.sub(r">Attributes:</th>.*?</td>", untyped, html, flags=re.DOTALL)


def _exports(package: str, shown: dict[int, str]) -> str:
    """Each thing once, under the first package that exports it."""
    module, own, again = import_module(package), [], []
    for name in sorted(module.__all__, key=str.lower):
        thing, path = getattr(module, name), f"{package}.{name}"
        if hasattr(thing, "__path__") or (package == "seir" and ismodule(thing)):  # it has a section
            continue
        if callable(thing) and shown.setdefault(id(thing), path) != path:
            again.append(f"[`{name}`][{shown[id(thing)]}]")
        else:
            own.append(f"::: {path}" + NO_CONSTRUCTOR * bool(RESULTS.fullmatch(name)))
    return "\n\n".join([f"## {package}", *([f"Also here: {', '.join(again)}."] if again else []), *own])
