"""The manual prints what it shows, and every example runs as a user would run it.

docs/refresh.py has the rules for a page, and rewrites the pages after a change that is meant.
"""

import ast
import re
import runpy
import sys
import warnings
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOL = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
PAGES, PARTS, refreshed = TOOL["PAGES"], TOOL["PARTS"], TOOL["refreshed"]
EXAMPLES = sorted(script.stem for script in (ROOT / "examples").glob("[a-z]*.py"))
DATA = {
    "fit_records": "records",
    "calibrate_us": "pwt1001_extract.csv",
    "tsurumi_canada": "pwt1001_extract.csv",
    "us_observer": "us_io_17_1947_2020.csv",
}


def page_id(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if PARTS.search(page.read_text("utf-8"))], ids=page_id
)
def test_a_page_prints_what_it_shows(page, tmp_path):
    assert refreshed(page, tmp_path) == page.read_text("utf-8")
    assert all((page.parent / drawn.name).exists() for drawn in tmp_path.iterdir())


@pytest.fixture
def refresh(tmp_path):
    """Refresh a page of one block, and return the text that it then shows."""

    def run(code, shown=None, folder="docs"):
        page, block = tmp_path / folder / "page.md", f"```python\n{code}\n```\n"
        page.parent.mkdir(exist_ok=True)
        page.write_text(block + ("" if shown is None else f"\n```text\n{shown}\n```\n"))
        return refreshed(page, tmp_path).removeprefix(f"{block}\n```text\n").removesuffix("\n```\n")

    return run


def test_a_stale_result_is_rewritten_and_a_shortened_one_is_kept(refresh):
    assert refresh("print(1 + 1)", "3") == "2"
    assert refresh("print(*range(9))", "0 1\n... 8") == "0 1\n... 8"
    assert refresh("print(*range(4))", "0 ... 8") == "0 1 2 3"


def test_a_tutorial_must_show_what_it_prints(refresh):
    refresh("print(2)")
    with pytest.raises(ValueError, match="no place"):
        refresh("print(2)", folder="tutorials")


def test_a_block_warns_or_fails_only_where_its_page_says_so(refresh):
    code = "import warnings\nwarnings.warn('Mind.')\nprint(2)\nraise KeyError(3)"
    assert refresh(code, "UserWarning:\nKeyError:") == "UserWarning: Mind.\n2\nKeyError: 3"
    with pytest.raises(KeyError):
        refresh(code, "UserWarning:")
    with pytest.raises(UserWarning):
        refresh(code, "KeyError:")


def test_a_command_is_run(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```console\n$ ioctrl table \\\n  absent.csv\n```\n")
    assert refreshed(page, tmp_path).count("absent.csv") > 1


@cache
def texts_of_the_package():
    trees = (ast.parse(file.read_text("utf-8")) for file in (ROOT / "ioctrl").rglob("*.py"))
    constants = (node for tree in trees for node in ast.walk(tree) if type(node) is ast.Constant)
    return "\n".join(" ".join(str(node.value).split()) for node in constants)


def misquoted(text):
    """Return the words of a page's block quotes that are in no text of the package.

    Numbers, 'names' and `...` stand for what a message fills in.
    """
    quotes = [re.sub(r"(?m)^>", "", quote) for quote in re.findall(r"(?m)(?:^>.*\n)+", text)]
    filled_in = r"\.\.\.|(?<!\w)'[^']*'|-?\d[\d.,e+%-]*|[.:;] "
    pieces = [piece for quote in quotes for piece in re.split(filled_in, " ".join(quote.split()))]
    return [piece for piece in pieces if piece.strip(" .,") not in texts_of_the_package()]


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_quoted_messages_are_in_the_source(page):
    assert misquoted(page.read_text("utf-8")) == []


def test_a_misquoted_message_is_found():
    quote = "> A solver did not reach 'this' accuracy\n> that it ... 1.5e-3. No such words.\n"
    assert misquoted(quote) == [" No such words."]


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.fixture
def pictures(tmp_path, monkeypatch):
    """Run an example, and return the pictures that it saves."""

    def run(name, *arguments):
        script = ROOT / "examples" / f"{name}.py"
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", list(map(str, [script, *arguments, "--out", tmp_path])))
        runpy.run_path(str(script), run_name="__main__")
        return list(tmp_path.glob("*.png"))

    return run


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_as_in_the_gallery(name, pictures, capsys):
    assert pictures(name)
    assert ("SIMULATED" in capsys.readouterr().out) == (name in DATA)


@pytest.mark.parametrize("name", DATA)
def test_an_example_runs_on_real_data(name, pictures, data, capsys):
    assert pictures(name, data / DATA[name])
    assert "SIMULATED" not in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore")
def test_the_gallery_refuses_an_example_that_warns_or_draws_nothing():
    hook = runpy.run_path(str(ROOT / "docs/_site/gallery.py"))["as_in_the_tests"]
    hook({}, "blank.py", "before")
    with pytest.raises(UserWarning):
        warnings.warn("Mind.", stacklevel=1)
    with pytest.raises(ValueError, match="drew nothing"):
        hook({}, "blank.py", "after")
    warnings.warn("The filters are restored.", stacklevel=1)
