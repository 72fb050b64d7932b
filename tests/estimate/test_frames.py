"""Frames of any library and type give the fit of the plain frame, or an error that names why."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula
from numpy.testing import assert_allclose

import ioctrl as ioc

FORMULA = "y ~ 1 + w + [x ~ z1 + z2]"
ARROW_DATES = ["timestamp[ns][pyarrow]", "date32[pyarrow]"]
FORMS = {
    "nullable": pd.DataFrame.convert_dtypes,
    "arrow types": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "polars": pl.from_pandas,
    "arrow table": pa.Table.from_pandas,
}


def fitted(data, formula=FORMULA, **options):
    return ioc.LinearIV.from_formula(formula, data, **options).fit("2sls")


def by_names(data):
    return ioc.LinearIV("y", ["w", "x"], ["w", "z1", "z2"], constant=True, data=data).fit("2sls")


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    if not hasattr(statsmodels.formula, "options"):
        pytest.skip("this statsmodels has one formula engine")
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)


@pytest.mark.parametrize("first", [0, 1], ids=["whole", "with a missing row"])
def test_every_form_gives_the_plain_fit(D, engine, first):
    rng = np.random.default_rng(1)
    data = D.assign(b=D.w > 0, t=rng.choice(list("pqr"), 300), k=rng.integers(3, size=300))
    data["c"] = pd.Categorical(rng.choice(list("ab"), 300))
    data = data.assign(t=data.t[first:], z2=data.z2[first:])
    formula = FORMULA + " + b + t + C(k) + c"
    plain, named = fitted(data, formula), by_names(D[first:])
    for name, form in FORMS.items():
        fit = fitted(other := form(data), formula)
        pd.testing.assert_series_equal(fit.params, plain.params, obj=name)
        assert_allclose(fit.predict(other[5:7]), plain.fittedvalues.loc[5:6], err_msg=name)
        pd.testing.assert_series_equal(by_names(other).params, named.params, obj=name)


@pytest.mark.parametrize("kind", ARROW_DATES)
def test_arrow_dates_are_dates(D, P, kind):
    months = pd.date_range("1990", periods=300, freq="MS")
    data = D.set_axis(months.astype(kind))
    for fit in fitted, by_names:
        assert_allclose(fit(data).bse, fit(D).bse)
        with pytest.raises(ValueError, match="must increase"):
            fit(data.sample(frac=1, random_state=0))
        with pytest.raises(ValueError, match="gap between 1998-04-01"):
            fit(data.iloc[np.r_[:100, 140:300]])
    years = pd.date_range("2001", periods=10, freq="YS").astype(kind)
    newest_first = P.set_axis(P.index.set_levels(years, level=1))[::-1]
    assert_allclose(fitted(newest_first).resid[0], fitted(P).resid[0])


@pytest.mark.parametrize("fit", [fitted, by_names])
@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table])
def test_new_data_are_read_by_name(D, fit, kind):
    assert_allclose(fit(D).predict(kind({"x": [1.0], "w": [0.0]})), 2.9174, atol=1e-4)


def test_foreign_columns_keep_their_names_and_join_any_index(D, monkeypatch):
    def without_pyarrow(self):
        raise ModuleNotFoundError("pyarrow")

    frame = pl.from_pandas(D)
    for kind in pl.DataFrame, pl.Series:
        monkeypatch.setattr(kind, "to_pandas", without_pyarrow)
    y, instruments = D.y.set_axis(D.index + 1700), [frame["w"], frame["z1"], frame["z2"]]
    fit = ioc.LinearIV(y, frame["w", "x"], instruments, constant=True).fit("2sls")
    pd.testing.assert_series_equal(fit.params, by_names(D).params)
    assert_allclose(fitted(frame).params, fitted(D).params)


def test_decimals_are_numbers_and_text_is_refused(D, engine):
    text = D.w.round(1).astype(str)
    decimals = text.map(Decimal)
    mixed = decimals.mask(D.index < 9, text.astype(float))
    for w in decimals, mixed, decimals.astype(pd.ArrowDtype(pa.decimal128(3, 1))):
        assert fitted(D.assign(w=w)).params.w == pytest.approx(0.5435, abs=1e-4)
    for w in text, text.mask(D.index == 7, "n/a"), text.str.replace(".", ","):
        for formula in FORMULA, "y ~ [x ~ z1 + z2:w]", "y ~ `w` + [x ~ z1]", "y ~ [x ~ w.shift()]":
            with pytest.raises(ValueError, match="column 'w' holds numbers as text"):
                fitted(D.assign(w=w), formula)
    with pytest.raises(ValueError, match="column 'y' holds text"):
        fitted(D.assign(y=text))
    for term in "C(w)", "C(Q('w'))", "w.astype(float)":
        count = len(fitted(D.assign(w=text), f"y ~ {term} + [x ~ z1 + z2]").params)
        assert count == (text.nunique() + 1 if term[0] == "C" else 3)


def test_text_inside_an_expression_gets_no_silent_dummies(D):
    data = D.assign(t=D.w.round(1).astype(str), k=(D.index % 13).astype(str))
    for term in "I(t * 2)", "I(t + t)", "t.str.replace('.', ',')", "C(k):I(t + k)":
        with pytest.raises(ValueError, match="column 't' holds numbers as text"):
            fitted(data, f"{FORMULA} + {term}")
    with pytest.warns(ioc.IoctrlWarning, match="'k' holds numbers as text.*taken for codes"):
        fitted(data, FORMULA + " + I(k + '0000')")
    for term, dummies in ("I(t == '0.1')", 1), ("C(k + k)", 12), ("k.str[:1]", 9):
        assert len(fitted(data, f"{FORMULA} + {term}").params) == 3 + dummies


def test_a_few_codes_as_text_get_dummies_and_a_warning(D):
    data = D.assign(g=(D.index % 3).astype(str))
    with pytest.warns(ioc.IoctrlWarning, match=r"'g' holds numbers as text.*C\(g\)"):
        fit = fitted(data, FORMULA + " + g")
    assert_allclose(fit.params, fitted(data, FORMULA + " + C(g)").params)


def test_numbers_as_text_are_refused_however_printed(D):
    size = D.w.abs().round(1).astype(str)
    for g in (
        (D.index % 30).astype(str),
        size.mask(D.index % 4 > 0, "."),
        "(" + size + ")",
        "\N{MINUS SIGN}" + size,
        "$1," + size,
    ):
        with pytest.raises(ValueError, match=r"'g' holds numbers as text.*C\(g\)"):
            fitted(D.assign(g=g), FORMULA + " + g")
    for levels in ["0-9", "10-19", "20+"], ["1st", "2nd", "3rd"], ["1", "a", "b"]:
        assert len(fitted(D.assign(g=levels * 100), FORMULA + " + g").params) == 5


@pytest.mark.parametrize(
    "formula",
    ["b + [b ~ z1]", "[b ~ b]", "[C(b) ~ b + z1]", "w:b + [b:w ~ z1]", "t + [t ~ z1]", "[`b` ~ b]"],
)
def test_a_category_cannot_instrument_itself(D, engine, formula):
    data = D.assign(b=D.x > 0, t=np.where(D.x > 0, "up", "down"))
    with pytest.raises(ValueError, match="both endogenous and an instrument"):
        fitted(data, "y ~ " + formula)


def test_a_boolean_can_be_explained(D, engine):
    fits = [fitted(D.assign(y=(D.y > 0).astype(kind))) for kind in (bool, "boolean", float)]
    assert_allclose([fit.params for fit in fits[:2]], [fits[2].params] * 2)


def test_a_category_that_no_row_of_the_fit_has_gets_no_dummy(D, engine):
    labels = np.where(D.index % 2, "b", "c")
    expected = fitted(D.assign(g=labels).drop(9), FORMULA + " + g", missing="drop").params
    data = D.assign(g=pd.Categorical(labels, list("abcd")), k=1.0)
    data.loc[9, "g"] = "a"
    for spoilt in data.assign(z2=data.z2.drop(9)), data.assign(k=1.0 * (D.index != 9)):
        fit = fitted(spoilt, FORMULA + " + g", missing="drop", weights="k")
        pd.testing.assert_series_equal(fit.params, expected)
    assert_allclose(fit.predict(data[:1]), fit.fittedvalues[:1])
    with pytest.raises(ValueError, match="Cannot evaluate"):
        fit.predict(data[9:10])


@pytest.mark.parametrize("name", ["abs(z1)", "1 / 0", "a + b ~ [c]", "it's"])
def test_a_name_is_never_run(D, engine, name):
    data = D.rename(columns={"w": name})
    fit = fitted(data, f"y ~ 1 + `{name}` + [x ~ z1 + z2]")
    assert fit.params[name] == pytest.approx(0.546, abs=1e-3)
    assert_allclose(fit.predict(data[:3]), fit.fittedvalues[:3])
    assert name in fit.wald_test_terms().table.index
    with pytest.raises(ValueError, match="data has no column"):
        fitted(D, f"y ~ `{name}` + [x ~ z1]")
    with pytest.raises(ValueError, match="formula"):
        fitted(data, "y ~ .")
