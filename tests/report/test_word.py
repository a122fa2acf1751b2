"""The Word document says what the web page says, and hides what it hides."""

import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import bayes_gcost as bg
from bayes_gcost.report import page
from bayes_gcost.report.word import write_word
from tests.report.test_gate import DEAREST, OLDEST, numbers_in, released
from tests.report.test_report import HOSTILE, Page, hostile  # noqa: F401

WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"


def paragraphs(path):
    """Read from the XML itself, and not by the library that wrote it."""
    with zipfile.ZipFile(path) as archive:
        body = ElementTree.fromstring(archive.read("word/document.xml"))
    for sign in body.iter(f"{WORD}noBreakHyphen"):
        sign.tag, sign.text = f"{WORD}t", "-"
    return ["".join(x.text or "" for x in each.iter(f"{WORD}t")) for each in body.iter(f"{WORD}p")]


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    path = tmp_path_factory.mktemp("word") / "report.docx"
    write_word(released(3), path)
    return path


def test_it_has_the_text_and_the_pictures_of_the_page_and_nothing_else(document):
    html = page.render(released(3))
    # Word has a caption where the page has both a caption and a fold with the same title.
    folds = r"<summary>([^<]*)</summary>(?=\s*<div[^>]*><table>\s*<caption><b>[^<]*</b> \1<)"
    web = Page(re.sub(folds, "", html.partition("<body>")[2]))
    assert "".join("".join(paragraphs(document)).split()) == "".join(web.text.split())
    with zipfile.ZipFile(document) as archive:
        assert sum("media/" in name for name in archive.namelist()) == len(web.sources) > 3


@pytest.mark.parametrize("amount", ["-£660", "-CHF\N{NO-BREAK SPACE}1,200", "-0.5"])
def test_no_line_can_break_after_a_minus_sign(amount, tmp_path):
    report = replace(released(3), answer=f"A 30-day range ({amount} to 2).")
    assert f'A 30-day range (<span class="signed">{amount}</span> to 2).' in page.render(report)
    write_word(report, tmp_path / "report.docx")
    with zipfile.ZipFile(tmp_path / "report.docx") as archive:
        xml = archive.read("word/document.xml").decode()
    assert f"<w:noBreakHyphen/><w:t>{amount[1:]}</w:t>" in xml and "A 30-day range" in xml


def test_no_planted_value_is_in_it(document):
    text = " ".join(paragraphs(document))
    assert "Atlantis" not in text and "<11" in text
    assert not any(abs(x / DEAREST - 1) < 0.02 or x == OLDEST for x in numbers_in(text))


def test_every_table_and_picture_is_followed_by_how_to_read_it(document):
    starts = [
        re.match(r"(Table|Figure) \d+\.|How to read it\. \S", x) for x in paragraphs(document)
    ]
    is_caption = [bool(each[1]) for each in starts if each]
    assert len(is_caption) > 30 and is_caption == [True, False] * (len(is_caption) // 2)


def test_odd_characters_leave_it_whole(hostile, tmp_path):  # noqa: F811
    text = " ".join(paragraphs(hostile[1].report(tmp_path / "REPORT.DOCX")))
    assert HOSTILE in text and text.startswith("=1+$a_{$") and not re.search(r"987,?650", text)


def test_a_name_that_promises_another_format_gets_a_warning(hostile, tmp_path):  # noqa: F811
    with pytest.warns(bg.DataWarning, match="report.pdf will hold HTML"):
        assert "<!doctype html>" in hostile[1].report(tmp_path / "report.pdf").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("soffice") and shutil.which("pdftotext")), reason="no office")
def test_a_word_processor_opens_it_and_fits_the_summary_on_one_page(document, tmp_path):
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["soffice", profile, "--headless", "--convert-to", "pdf", "--outdir", tmp_path]
    subprocess.run([*convert, document], check=True, capture_output=True, timeout=300)
    text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
    first, second, *_ = text.split("\f")
    assert "What could overturn it" in first and second.startswith("Warnings, and the choice")
