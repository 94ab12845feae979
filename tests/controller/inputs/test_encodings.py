import pytest

from controller.field.gateway.map.loading import load_map
from controller.inputs.config import read_document
from controller.inputs.scenario import load_scenario
from controller.runtime.errors import InputError
from tests.support.reference import ROOT
from tests.support.scenarios import write_scenario


def test_a_scenario_saved_in_windows_1252_reads_and_says_so(tmp_path, caplog):
    path = write_scenario(tmp_path, {"name": "NAME"}, currency="MONEY")
    text = path.read_text().replace("NAME", "Bäckerei „Maß“").replace("MONEY", "€")
    path.write_bytes(text.encode("cp1252"))
    community = load_scenario(path)
    assert (community.members[0].name, community.currency) == ("Bäckerei „Maß“", "€")
    assert "Windows-1252" in caplog.text


def test_one_line_in_windows_1252_does_not_garble_the_others(tmp_path):
    (path := tmp_path / "mixed.toml").write_bytes('a = "é"\n'.encode() + b"# 90 \xb0C\n")
    assert read_document(path) == {"a": "é"}


def test_bytes_that_are_neither_are_refused_by_their_line(tmp_path):
    (path := tmp_path / "other.toml").write_bytes(b'a = 1\nb = "\x81"\n')
    with pytest.raises(InputError, match=r"line 2 .*UTF-8"):
        read_document(path)


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009"])
def test_no_break_spaces_are_spaces_except_in_quotes(space, tmp_path):
    text = "\n".join(
        [
            "~a~=~[1,~2]~# it's~\"open",
            'b~=~"x~\\"#~y"~',
            "c~=~'x~\\'~",
            'd~=~"""x~"\n~""""~',
            "e~=~'''~'\n~'''~",
            '"f~g"~=~""~',
        ]
    )
    (path := tmp_path / "pasted.toml").write_text(text.replace("~", space), encoding="utf-8")
    kept = {"b": 'x~"#~y', "c": "x~\\", "d": 'x~"\n~"', "e": "~'\n~", "f~g": ""}
    wanted = {key.replace("~", space): each.replace("~", space) for key, each in kept.items()}
    assert read_document(path) == {"a": [1, 2]} | wanted


def test_a_map_reads_with_both(tmp_path):
    text = (original := ROOT / "examples/modbus.toml").read_text()
    (path := tmp_path / "map.toml").write_bytes(text.replace(" = ", "\xa0= ").encode("cp1252"))
    assert load_map(path).tables == load_map(original).tables


@pytest.mark.long
def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, processes, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    check = processes.start("sorc", "check", write_scenario(tmp_path, {"name": "Café"}))
    assert check.wait(60) == 0
    assert "Caf\\xe9" in processes.log(check)
