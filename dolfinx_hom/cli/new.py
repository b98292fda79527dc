"""`dolfinx-hom new`."""

from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path

from ..errors import InputError, suggest
from ..files import replacing
from ..io.records.layout import header
from ..io.reports.layout import table
from ..parallel import on_root
from .session import Outcome, Session

_STARTER = "rods"


def execute(session: Session) -> Outcome:
    """Copy a case from the gallery, or list the gallery."""
    gallery = files("dolfinx_hom.gallery")
    name = session.options.name
    cases = {
        e.name.removesuffix(".toml"): e.read_text("utf-8")
        for e in gallery.iterdir()
        if e.name.endswith(".toml")
    }
    if name is None:
        summaries = {key: cases[key].splitlines()[0].lstrip("# ") for key in sorted(cases)}
        return header() | {"gallery": summaries}, lambda: table(
            ["name", "cell"], list(summaries.items())
        )

    path = session.options.output or Path(name if name.endswith(".toml") else f"{name}.toml")
    template = Path(name).name.removesuffix(".toml").lower()
    if template not in cases:
        if get_close_matches(template, cases, cutoff=0.85):
            raise InputError(f"the gallery has no '{name}'. {suggest(template, sorted(cases))}")
        template = _STARTER
    contents = {path: cases[template].encode()}
    for suffix in (".geo", ".png", ".step"):
        if (beside := gallery / f"{template}{suffix}").is_file():
            contents[path.with_name(beside.name)] = beside.read_bytes()

    def write() -> None:
        if taken := [str(target) for target in contents if target.exists()]:
            raise InputError(
                f"{taken[0]} exists already: remove it, or choose another name with -o"
            )
        for target, content in contents.items():
            with replacing(target) as draft:
                draft.write_bytes(content)

    on_root(session.comm, write)
    has_script = any(target.suffix == ".geo" for target in contents)
    command = f"dolfinx-hom run {path}" + " --allow-geo" * has_script
    names = " and ".join(map(str, contents))
    record = header() | {"template": template, "files": [str(target) for target in contents]}
    return (
        record,
        lambda: f"Wrote {names}, from the gallery's '{template}'. Next: {command}",
    )
