import io

import pytest

from instruments.errors import InstrumentError, SettingError
from instruments.generators.manual import ManualGenerator
from instruments.protocols import Drive, DriveLimits


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_user_is_asked_only_for_what_changes():
    said = []
    generator = ManualGenerator(said.append)
    generator.configure(DriveLimits(2.0))
    generator.set_drive(Drive(50, 1.0))
    generator.set_output(True)
    generator.set_drive(Drive(50, 1.0))
    generator.set_drive(Drive(4700, 1.0))
    generator.close()
    assert "a sine wave, 50 Hz, 1 Vpp, 0 V offset" in said[0]
    assert said[1:] == ["Set the generator to 4.7 kHz.", "Switch the generator's output off."]


def test_the_user_is_never_asked_to_exceed_the_limits():
    generator = ManualGenerator(pytest.fail)
    generator.configure(DriveLimits(2.0))
    with pytest.raises(SettingError, match="above the limit"):
        generator.set_drive(Drive(50, 2.1))


def test_without_a_terminal_nothing_prompts(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with pytest.raises(SettingError, match="needs a terminal"):
        ManualGenerator()


def test_the_end_of_input_stops_the_run_and_the_user_is_still_told_to_switch_off(
    monkeypatch, capsys
):
    monkeypatch.setattr("sys.stdin", Terminal("\n"))
    generator = ManualGenerator()
    generator.set_drive(Drive(50, 1.0))
    generator.set_output(True)
    with pytest.raises(InstrumentError, match="input ended"):
        generator.set_drive(Drive(60, 1.0))
    generator.close()
    out, err = capsys.readouterr()
    assert not out and err.endswith("output off.\n")
