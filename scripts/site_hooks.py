"""MkDocs hooks that bring files from outside docs/ into the site, so that none needs a copy.

Links are written as paths in the repository, which GitHub follows. Here they are pointed to where
each file lies in the site. A link to any other file outside docs/ fails the strict build.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
SITE_PATHS = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "app/worldlink/worlds/g20/README.md": "g20-world.md",
    "app/worldlink/worlds/global/README.md": "global-sources.md",
    "protocol/worldlink_protocol/openapi/coordinator.json": "openapi/coordinator.json",
    "protocol/worldlink_protocol/openapi/node.json": "openapi/node.json",
    "tests/release/README.md": "frozen-releases.md",
    "tests/generated/README.md": "generated-worlds.md",
}
_SOURCES = {site_path: source for source, site_path in SITE_PATHS.items()}
_LINKED_FILE = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, site_path in SITE_PATHS.items():
        files.append(File.generated(config, site_path, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    site_path = page.file.src_uri
    folder = posixpath.dirname(_SOURCES.get(site_path, f"docs/{site_path}"))

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        # Every page lies at the top of the site, so this path is also relative to the page.
        return SITE_PATHS.get(target, target.removeprefix("docs/"))

    return _LINKED_FILE.sub(in_site, markdown)
