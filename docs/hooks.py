"""For MkDocs: the README is the first page, and the reference shows the names that each package exports."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
OUTSIDE = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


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
    return re.sub(r"^::: (\S+)$", lambda found: _exports(found[1]), markdown, flags=re.MULTILINE)


def _exports(package: str) -> str:
    module = import_module(package)
    names = [
        name
        for name in sorted(module.__all__, key=str.lower)
        if not hasattr(vars(module).get(name), "__path__")
    ]
    return "\n\n".join([f"## {package}", *(f"::: {package}.{name}" for name in names)])
