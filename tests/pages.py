"""The code blocks of the README and the docs."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", Path(page).read_text(), re.M | re.S)


def operations_block(language, containing):
    [block] = [each for each in blocks(ROOT / "docs/operations.md", language) if containing in each]
    return block
