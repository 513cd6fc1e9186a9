import json
from types import SimpleNamespace

import pytest

from adc_generated.cli.main import main


@pytest.fixture
def adc(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        actual = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert actual == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def adc_json(adc):
    return lambda *words: json.loads(adc(*words, "--json", "-").out)
