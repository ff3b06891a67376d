"""Add the README, the contributor guide, an example and the notebooks to the site.

Links are written for the repository, so that they work there too. Here they are
pointed at the places that their targets have in the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
NOTEBOOKS = {
    f"notebooks/{path.name}": f"notebooks/{path.stem}.md"
    for path in ROOT.glob("notebooks/*.ipynb")
}
PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "LICENSE": "license.md",
}
SCRIPTS = {"examples/minimal_adapter.py": "minimal_adapter.md"}
MOVED = PAGES | NOTEBOOKS | SCRIPTS


def on_files(files, config):
    contents = {
        page: (ROOT / source).read_text("utf-8") for source, page in PAGES.items()
    }
    for source, page in SCRIPTS.items():
        code = (ROOT / source).read_text("utf-8")
        contents[page] = f"# `{source}`\n\n```python\n{code}```\n"
    for source, page in NOTEBOOKS.items():
        resources = {"unique_key": Path(page).stem}
        text, resources = MarkdownExporter().from_filename(ROOT / source, resources)
        # The theme styles only tables that have no class.
        text = re.sub(r"<style scoped>.*?</style>", "", text, flags=re.DOTALL)
        contents[page] = text.replace('<table border="1" class="dataframe">', "<table>")
        for name, picture in resources["outputs"].items():
            contents[f"notebooks/{name}"] = picture
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    source = {new: old for old, new in MOVED.items()}.get(here, f"docs/{here}")

    def relink(match):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), match[1]))
        target = MOVED.get(target, target.removeprefix("docs/"))
        return "](" + posixpath.relpath(target, posixpath.dirname(here) or ".")

    return re.sub(r"\]\((?!http|#)([^)#]+)", relink, markdown)
