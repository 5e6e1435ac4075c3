"""The file as text: how it may be saved, and how big it may be."""

import codecs

import pytest

from controller.errors import InputError
from controller.station.document import MAX_BYTES, MAX_CHARACTERS, MAX_DEPTH, MAX_VALUES, read_document

TEXT = "station: 东区\nlimits:\n  max_running: 3\n  speeds: [0.6, 1.0]\n"
DATA = {"station": "东区", "limits": {"max_running": "3", "speeds": ["0.6", "1.0"]}}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "s.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_document(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \t\n"),
        TEXT.replace("\n", "\t# why\n"),
        TEXT.replace(": ", ":\t"),
        TEXT.replace(" ", "\u00a0"),
        TEXT.replace("limits", "lim\u200bits"),
        TEXT + "\x1a",
    ],
)
def test_however_it_was_saved_it_reads_the_same(read, saved):
    document = read(saved)
    assert document.data == DATA
    assert document.place(("limits", "speeds", 1)).endswith("s.yaml:4")


def test_yaml_makes_no_guesses_of_its_own(read):
    assert read("a: [1e-6, no, on, 010, 1.10, 2026-01-02, 12:30]").data == {
        "a": ["1e-6", "no", "on", "010", "1.10", "2026-01-02", "12:30"]
    }


def test_a_python_tag_builds_no_object(read):
    assert read("a: !!python/object/apply:builtins.len [[1]]").data == {"a": [["1"]]}


def test_anchors_share_a_description_and_own_keys_win(read):
    assert read("a: &p {x: 1, y: 2}\nb: {y: 3, <<: *p}").data["b"] == {"x": "1", "y": "3"}


def test_an_old_code_page_does_no_harm_in_a_comment(read):
    assert read("# 泵站\na: 1".encode("gbk")).data == {"a": "1"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a: 1\nb:\n  c: 1\n  c: 2\n", r"s.yaml:4: b.c: repeated; it is also on line 3"),
        ("a: 1\nname: 泵站".encode("gbk"), r"s.yaml:2: .*Save the file as UTF-8"),
        ("a:\n\tb: 1\n", r"s.yaml:2: .*spaces, not tabs"),
        ("a: 1\nb：2\nc: 3\n", r"s.yaml:2: .*full-width"),
        ("a: 1\nb 2\n\n# c\nc: 3\n", r"s.yaml:2: .*each key has a colon"),
        ("a: 1\nb: 'x\nc: 3\n", r"s.yaml:2: .*Close the quote"),
        ("a: %MW20\n", r"s.yaml:1: .*in quotes"),
        ("a: [1, 2\nb: 3\n", r"bracket opened on line 1"),
        ("```yaml\na: 1\n```\n", r"s.yaml:1: .*Remove the lines of ```"),
        ("a: 1\n---\na: 2\n", r"s.yaml:2: .*one station"),
        ("a: 1\nb: [55, -1,38e-4]\n", r"s.yaml:2: b: is -1,38e-4 one number or two"),
        ("[1, 2]: 3\n", r"s.yaml:1: a key must be a plain name"),
        ("", r"starting with `version: 1`"),
        ("- 1\n", r"starting with `version: 1`"),
        (b"PK\x03\x04\x14\x01\x02", r"not a text file"),
    ],
)
def test_a_broken_file_is_refused_with_its_line_and_a_fix(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_document(tmp_path / "none.yaml")
    with pytest.raises(InputError, match="cannot be read"):
        read_document(tmp_path)


def nested(depth):
    return "a: " + "[" * (depth - 1) + "]" * (depth - 1)


def laughs():
    lines = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 9)}]" for n in range(1, 12)]
    return "\n".join(["l0: &l0 [x]", *lines])


def test_each_limit_admits_a_file_that_is_just_within_it(read):
    assert read("a:" + " " * (MAX_BYTES - 3) + "1").data == {"a": "1"}
    assert "a" in read(nested(MAX_DEPTH)).data
    assert len(read("a: " + "x" * MAX_CHARACTERS).data["a"]) == MAX_CHARACTERS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        pytest.param("#" * (MAX_BYTES + 1), "limit of 1 MB", id="bytes"),
        pytest.param(nested(MAX_DEPTH + 1), "levels deep", id="depth"),
        pytest.param(nested(200_000), "levels deep", id="great depth"),
        pytest.param("%YAML 1.3\n---\n" + nested(1000), "levels deep", id="depth that libyaml never sees"),
        pytest.param("a: [" + "1, " * 3 * MAX_VALUES + "]", "100000 values", id="values"),
        pytest.param(laughs(), "100000 values", id="aliases that multiply"),
        pytest.param("a: &a [*a]", "levels deep", id="an alias of itself"),
        pytest.param("a: " + "1" * (MAX_CHARACTERS + 1), "over 1000 characters", id="one value"),
    ],
)
def test_a_file_past_a_limit_is_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)
