"""A program that was written against the first release still passes. It is never edited."""

import runpy
from pathlib import Path

import pytest


def test_the_released_program_passes(capsys: pytest.CaptureFixture[str]) -> None:
    runpy.run_path(str(Path(__file__).with_name("released_program.py")))
    assert capsys.readouterr().out == "compatible\n"
