import re

import pytest

from pvscope_cli.wiring import SERVICES
from tools.generate_contracts import ROOT


@pytest.mark.parametrize("name", SERVICES)
def test_the_files_and_folders_that_a_readme_names_exist(name):
    folder = ROOT / "services" / name
    package = folder / SERVICES[name].partition(".")[0]
    named = re.findall(r"`(\w+(?:\.py|/))`", (folder / "README.md").read_text(encoding="utf-8"))
    assert "service.py" in named
    assert [each for each in named if not (package / each).exists()] == []
