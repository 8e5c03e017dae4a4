import json
import os

import pytest

from fastpoll import Exponential, ModelError, Queue
from fastpoll._engine.system import System as Model
from fastpoll._files.output import whole_file
from fastpoll._model.validation import limits

EXPECTED = Model(
    [Queue("découpe 1", arrival_rate=0.2, service=Exponential(mean=1.5), discipline="gated")], routing=[[0.25]]
)
TOML = """# A line
[[queues]]
name = "découpe 1"
arrival_rate = 0.2
service = { type = "exponential", mean = 1.5 }
discipline = "gated"

[routing]
"découpe 1" = { "découpe 1" = 0.25 }
"""
JSON = json.dumps(EXPECTED.to_dict(), indent=1, ensure_ascii=False)


@pytest.fixture
def load(tmp_path):
    def load(contents, **options):
        path = tmp_path / "line.txt"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return Model.from_file(path, **options)

    return load


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
class TestBothFormats:
    @pytest.mark.parametrize("mark", ["", "\ufeff"])
    @pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
    def test_unicode(self, load, text, encoding, mark):
        assert load((mark + text.replace("\n", "\r\n")).encode(encoding)) == EXPECTED

    def test_western_code_page(self, load, text):
        assert load(text.encode("cp1252")) == EXPECTED

    @pytest.mark.parametrize(("name", "encoding"), [("резка", "cp1251"), ("切断", "cp932"), ("piła", "cp1250")])
    def test_other_code_pages_must_be_named(self, load, text, name, encoding):
        data = text.replace("découpe 1", name).encode(encoding)
        with pytest.raises(ModelError, match=r"line \d+: .*ambiguous.*encoding="):
            load(data)
        assert load(data, encoding=encoding).names == (name,)

    @pytest.mark.parametrize(
        "retype",
        [
            str.upper,
            lambda text: text.replace("\n", "\r"),
            lambda text: text.replace(" ", "\xa0"),
            lambda text: f"```text\n{text}\n```\n",
            lambda text: text.replace('"gated"', '" Gated "').replace("arrival_rate", "arrivalRate"),
            lambda text: text.replace("1.5", '" 1.5"').replace("0.25", '"0,25"'),
        ],
        ids=["capitals", "cr", "no-break spaces", "markdown", "spacing", "quoted numbers"],
    )
    def test_as_typed(self, load, text, retype):
        assert load(retype(text).replace("DÉCOUPE", "découpe", 1)) == EXPECTED


def test_any_code_page_in_comments(load):
    assert load("# резка 'x\n".encode("cp1251") + "# 切断\n".encode("cp932") + TOML.encode("cp1252")) == EXPECTED


def test_json_with_comments_and_last_commas(load):
    assert load("// a line\n" + JSON.replace('"gated"', '"gated", /* or\nnot */')) == EXPECTED


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (TOML.replace("arrival_rate", "arival_rate"), "découpe 1.arival_rate: .*Did you mean 'arrival_rate'"),
        (TOML.replace("mean", "maen"), "découpe 1.service.maen: .*Did you mean 'mean'"),
        (TOML.replace("type", "typ"), "Did you mean 'type'"),
        (TOML.replace("exponential", "exponental"), "Did you mean 'exponential'"),
        (TOML.replace("[routing]", "[routeing]"), "Did you mean 'routing'"),
        (TOML.replace("[[queues]]", "[queues]"), r"\[\[queues\]\]"),
        (TOML.replace('discipline = "gated"', ""), "discipline: this key is missing"),
        (TOML.replace("1.5", '"1,500"'), "ambiguous. Write 1.500 or 1500"),
        (TOML.replace("1.5", "nan"), "service.mean: nan"),
        (TOML.replace("1.5", "1.5, Mean = 2"), "given twice"),
        (TOML.replace("1.5", "1.5, mean = 2"), "line 5.*given twice"),
        (JSON.replace("1.5", '1.5, "mean": 2'), "given twice.*1.5 and 2"),
        (TOML.replace("= 0.2\n", "= 0,2\n"), "line 4.*decimal point"),
        (TOML.replace('"gated"', "gated"), "line 6.*in quotes"),
        (TOML.replace('"gated"', "“gated”"), "straight quotes"),
        (TOML.replace('"découpe 1" = {', "découpe = {"), "quotes around a name"),
        (JSON[:-5], "not valid JSON"),
        (JSON.replace("1.5", "9" * 5000), "digits"),
        ("a = " + "[" * 100_000, "limit of 20"),
        ('{"a":' * 100_000, "limit of 20"),
        ("a." * 100_000 + "a = 1", "limit of 20"),
        (" \n", "empty"),
        (b"PK\x03\x04\x00", "workbook"),
        (TOML.encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: ascii(value[-24:]),
)
def test_refusals_name_the_file_and_the_cause(load, contents, message):
    with pytest.raises(ModelError, match=rf"line\.txt: .*{message}"):
        load(contents)


def test_unreadable(load, tmp_path, monkeypatch):
    for path in tmp_path, tmp_path / "absent.toml":
        with pytest.raises(ModelError, match="cannot be read"):
            Model.from_file(path)
    with pytest.raises(ModelError, match="'klingon' is not known"):
        load(TOML, encoding="klingon")
    monkeypatch.setattr(limits, "MODEL_BYTES", 10**6)
    with pytest.raises(ModelError, match="limit of 1 MB"):
        load(TOML + " " * 10**6)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def write_half():
        with whole_file(path) as temporary:
            assert temporary.suffix == ".csv"
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and permission bits")
def test_writing_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "link.toml"
    real.touch(0o600)
    link.symlink_to(real)
    EXPECTED.to_file(link)
    assert Model.from_file(real) == EXPECTED
    assert real.stat().st_mode & 0o777 == 0o600


def test_bad_destinations(tmp_path):
    with pytest.raises(ModelError, match=r"\.toml or \.json"):
        EXPECTED.to_file(tmp_path / "line.yaml")
    with pytest.raises(FileNotFoundError, match=r"line\.toml"):
        EXPECTED.to_file(tmp_path / "absent" / "line.toml")
