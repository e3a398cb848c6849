"""Saving and loading code files."""

import pytest

from sparc_stream import InputError, OuterPart, SparcCode, load_code, save_code

TEXT = "# Größe\nversion = 1\nsections = 64\nsection_size = 16\nrate = 0.7\n"
VERSION_2 = TEXT.replace("version = 1", "version = 2")


@pytest.mark.parametrize(
    "code",
    [
        SparcCode(511, 64, 0.333, seed=2**64 - 1),
        SparcCode(64, 4, 1 / 3, operator="gaussian", coupling="4,2,1,0.3,1.1"),
        SparcCode(300, 8, 1.7, power=[1 + 1e-7 / (k + 1) for k in range(300)]),
        SparcCode(300, 8, 1.7, power=[1e-7, 2e-7] * 100),
        SparcCode(64, 4, 1, signed=True),
        SparcCode(200, 4, 1, outer=[OuterPart(16), OuterPart(32, {1: 5, 12: 1}, [1, 2])]),
    ],
    ids=str,
)
def test_a_saved_code_is_the_same_code(code, tmp_path):
    save_code(code, tmp_path / "code.toml", comment="two\nlines")
    assert load_code(tmp_path / "code.toml") == code


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_how_an_editor_saved_it_does_not_matter(encoding, newline, tmp_path):
    (tmp_path / "code.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_code(tmp_path / "code.toml") == SparcCode(64, 16, 0.7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("version = 1", "version = 3"), "version is 3, and this release reads versions 1 and 2"),
        (TEXT + "signed = true", "signed needs version = 2"),
        (VERSION_2 + "[measured]\nsigned = true", "own keys go above the first table"),
        (
            VERSION_2 + "[[outer]]\nchecks = 16\nseed = 1",
            "own keys go above the first table",
        ),
        (TEXT.replace("sections", "sectons"), "unknown key 'sectons'; try sections"),
        (TEXT.replace("0.7", "0,7"), "not TOML.*line 5"),
        (TEXT.replace("0.7", "'0.7'"), "rate must be a finite number"),
        (TEXT.replace("16", "48"), "try 32 or 64"),
        (TEXT + "coupling = [4, 2]", "coupling must be"),
        ("", "lacks version, sections, section_size, rate"),
        ("#" * 2**21, "larger than the limit"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_named_with_its_fault(text, message, tmp_path):
    (tmp_path / "code.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"code.toml.*{message}"):
        load_code(tmp_path / "code.toml")


def test_no_break_spaces_are_spaces(tmp_path):
    (tmp_path / "code.toml").write_bytes(TEXT.replace(" ", "\xa0").encode())
    assert load_code(tmp_path / "code.toml") == SparcCode(64, 16, 0.7)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="no code file"):
        load_code(tmp_path / "absent")
    with pytest.raises(InputError, match="Is a directory"):
        load_code(tmp_path)
