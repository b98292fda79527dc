"""A hook for MkDocs, which shows the notebook with its stored output as a page of the site."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the page and its pictures to the site's files."""
    notebook = Path(config.docs_dir) / "notebook.ipynb"
    text, resources = MarkdownExporter().from_filename(str(notebook))
    for name, content in {"notebook.md": text, **resources["outputs"]}.items():
        files.append(File.generated(config, name, content=content))
    return files
