"""Self-contained HTML pages. Users' text is escaped, and pictures are embedded."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from .folder import write_text
from .units import amount, counted, labelled


def write_page(path: Path, package: str, template: str, **values: Any) -> None:
    """Fill a template from the ``templates`` folder of a package. It may extend ``page.html``."""
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    loader = ChoiceLoader([PackageLoader(package), PackageLoader(__package__)])
    # A template is used once, so optimising it would cost more than it saves.
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, optimized=False)
    templates.filters["source"] = lambda data: "data:image/png;base64," + b64encode(data).decode()
    templates.filters["figure"] = lambda value, digits=4: f"{value:.{digits}g}"
    templates.filters |= {each.__name__: each for each in (amount, counted, labelled)}
    write_text(path, templates.get_template(template).render(**values))
