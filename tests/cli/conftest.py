import pytest
from matplotlib.figure import Figure

from ioctrl.cli import main

TABLE = """\
,{0},{1},Households,Gross fixed capital formation,Changes in inventories,Total output
{0},20,30,28,20,2,100
{1},10,40,140,10,0,200
Compensation of employees,40,90,,,,
Operating surplus,30,40,,,,
"""


@pytest.fixture
def table():
    """The text of a small table, with places for its two sectors' labels."""
    return TABLE


@pytest.fixture
def rendered():
    """Ask for the picture's pixels, which take most of a small run. Without, it is only built."""


@pytest.fixture
def command(request, tmp_path, capsys, monkeypatch):
    """Run the command in a fresh folder, and return its status, report and complaints."""
    monkeypatch.chdir(tmp_path)
    if "rendered" not in request.fixturenames:
        monkeypatch.setattr(Figure, "savefig", lambda _, path, **options: path.touch())
    (tmp_path / "table.csv").write_text(TABLE.format("Goods", "Services"))

    def run(*arguments):
        status = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return run
