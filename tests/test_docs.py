import re

import pytest

from roamsink.scenario.schema import KEYS

from .micropython import ROOT

EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_python_examples_run(example, capsys):
    exec(example, {})
    assert re.search(r"\d{3}", capsys.readouterr().out)


def test_every_scenario_key_is_documented():
    page = (ROOT / "docs" / "scenarios.md").read_text()
    assert [key for key in KEYS if f"`{key}`" not in page] == []
