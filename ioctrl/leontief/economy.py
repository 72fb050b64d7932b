"""`Economy`, the public face of the dynamic model of Leontief (1970).

Its methods check arguments and label results. The numbers are in `arrays`, and each method's
mathematics is in a module of its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Self

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.checks import Array, Labels, aligned, as_matrix, as_vector, frozen
from .._core.errors import listing, warn
from .arrays import Arrays, Households, Roles
from .balance import FLOAT_ERROR, check_sales
from .flows import as_output, capital_matrix, per_unit
from .inverse import UnproductiveError, require_productive
from .labels import are_labels, by_category, rows_by_category, sectors_of
from .supply_use import symmetric_table
from .trade import Trade, named_trade


class Economy:
    """A dynamic input-output (Leontief) economy.

    Gross output x covers current inputs, investment for next period's output, and final demand h:

    .. math:: x(t) = A x(t) + B (x(t+1) - x(t)) + h(t)

    Pandas input is aligned by label, and anything else is taken by position. An economy never
    changes: the `with_` methods and `aggregate` return a new one.

    Parameters
    ----------
    A : (n, n) array_like
        Input of good i for each unit of output of sector j.
    B : (n, n) array_like, optional
        Stock of good i for each unit of output of sector j. It may be singular.
    demand : (n,) array_like, optional
        Final demand h, without the investment that B accounts for. Zero by default.
    output : (n,) array_like, optional
        Actual gross output.
    sectors : sequence, optional
        The sectors' labels, if the input has none.

    See Also
    --------
    read_economy : An economy from a published table.
    turnpike : Its path of balanced growth.
    plan_response : Its best feasible path.

    Examples
    --------
    >>> import ioctrl as ioc
    >>> economy = ioc.Economy([[0.3, 0.3], [0.2, 0.2]], sectors=["goods", "services"])
    >>> economy.multipliers().round(6).to_dict()
    {'goods': 2.0, 'services': 2.0}
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        demand: ArrayLike | None = None,
        output: ArrayLike | None = None,
        *,
        sectors: Labels | None = None,
    ) -> None:
        labels = sectors_of(A, "A", sectors, B, demand, output)
        inputs = frozen(as_matrix(A, "A", labels, labels))
        require_productive(inputs, labels)
        self._arrays = Arrays(
            labels,
            A=inputs,
            current_inputs=inputs,
            B=None if B is None else frozen(as_matrix(B, "B", labels, labels)),
            demand=np.zeros(len(labels)) if demand is None else as_vector(demand, "demand", labels),
            output=None if output is None else as_output(output, labels),
            investment=np.zeros(len(labels)),
        )

    @classmethod
    def from_flows(
        cls,
        flows: ArrayLike,
        output: ArrayLike | None = None,
        *,
        final_demand: ArrayLike | None = None,
        primary_inputs: ArrayLike | None = None,
        satellites: ArrayLike | None = None,
        sectors: Labels | None = None,
    ) -> Self:
        """Build an economy from the sales of sector i to sector j.

        Add capital with `with_capital`, which takes investment out of demand.

        Parameters
        ----------
        flows : (n, n) array_like
        output : (n,) array_like, optional
            Gross output. Give it, or `final_demand`, or both to have them checked.
        final_demand : array_like, optional
            Sector by category. Columns whose names say exports or imports give its `trade`.
        primary_inputs : array_like, optional
            Category by sector: wages, taxes, imported inputs and so on.
        satellites : array_like, optional
            Category by sector: what is counted beside the accounts, such as jobs or emissions.
        sectors : sequence, optional
            The sectors' labels, if the input has none.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150]).A.values.tolist()
        [[0.1, 0.2], [0.3, 0.1]]
        """
        labels = sectors_of(flows, "flows", sectors, output, final_demand)
        Z = as_matrix(flows, "flows", labels, labels)
        if final_demand is None:
            if output is None:
                raise ValueError("Flows need the sectors' output, or their final_demand.")
            final_demand = as_output(output, labels) - Z.sum(axis=1)
        final = by_category(final_demand, "final_demand", labels)
        demand = final.to_numpy().sum(axis=1)
        if output is None:  # sales that cancel, as for a good that is only imported, are no output
            sales = Z.sum(axis=1) + demand
            output = np.where(np.abs(sales) > FLOAT_ERROR * final.abs().sum(axis=1), sales, 0.0)
        x = as_output(output, labels)
        economy = cls(per_unit(Z, x, labels, "inputs"), None, demand, x, sectors=labels)
        check_sales(Z, final.to_numpy(), x, labels)
        rows = {"primary_inputs": primary_inputs, "satellites": satellites}
        tables = {k: rows_by_category(v, k, labels) for k, v in rows.items() if v is not None}
        return economy._with(final_demand=final, trade=named_trade(final), **tables)

    @classmethod
    def from_supply_use(
        cls,
        supply: ArrayLike,
        use: ArrayLike,
        final_demand: ArrayLike | None = None,
        primary_inputs: ArrayLike | None = None,
        by: str = "industry",
        *,
        satellites: ArrayLike | None = None,
    ) -> Self:
        """Build an economy from what each industry makes and uses of each product.

        Parameters
        ----------
        supply : (products, industries) array_like
            Domestic output at basic prices. A make table, as BEA has it, is its transpose.
        use : (products, industries) array_like
            Intermediate use, at the same prices.
        final_demand : array_like, optional
            Product by category. If use includes imports, they are a negative column. With use it
            must add up to each product's output, and by default it is the rest of that.
        primary_inputs : array_like, optional
            Category by industry.
        by : {"industry", "product"}, optional
            The economy's sectors. By industry, each product has the same buyers whichever industry
            makes it (fixed product sales, Eurostat's model D). By product, an industry uses the
            same inputs for all that it makes (industry technology, model B).
        satellites : array_like, optional
            Category by industry: jobs, emissions and the like.

        Returns
        -------
        Economy

        See Also
        --------
        read_economy : The same from files, which may be at purchasers' prices.

        References
        ----------
        Eurostat (2008), Manual of Supply, Use and Input-Output Tables, chapter 11.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> supply, use = [[90, 10], [0, 50], [0, 40]], [[9, 20], [18, 10], [0, 10]]
        >>> ioc.Economy.from_supply_use(supply, use).output.tolist()
        [90.0, 100.0]
        >>> ioc.Economy.from_supply_use(supply, use, by="product").output.tolist()
        [100.0, 50.0, 40.0]
        """
        rows = {"primary_inputs": primary_inputs, "satellites": satellites}
        return cls.from_flows(**symmetric_table(supply, use, final_demand, rows, by))

    @classmethod
    def from_pymrio(cls, system: Any) -> Self:
        """Build an economy from a pymrio `IOSystem`: from its `Z`, or else from its `A`.

        pymrio's `B` is the Ghosh matrix and not capital, so it is never read.

        Parameters
        ----------
        system : pymrio.IOSystem
            Or any object with its attributes `Z`, `A`, `Y` and `x`.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> from types import SimpleNamespace
        >>> system = SimpleNamespace(Z=[[10, 40], [30, 20]], Y=[50, 150])
        >>> ioc.Economy.from_pymrio(system).output.tolist()
        [100.0, 200.0]
        """
        Z, A, Y, x = (getattr(system, name, None) for name in ("Z", "A", "Y", "x"))
        if Z is not None and (x is not None or Y is not None):
            return cls.from_flows(Z, x, final_demand=Y)
        if A is None:
            raise ValueError("The pymrio system needs A, or Z with x or Y. Run its calc_all().")
        economy = cls(A, output=x)
        if Y is None:
            return economy
        final = by_category(Y, "Y", economy.sectors)
        demand = final.to_numpy().sum(axis=1)
        output = economy._arrays.inverse.solve(demand) if x is None else economy._arrays.output
        return economy._with(
            demand=demand, output=output, final_demand=final, trade=named_trade(final)
        )

    @property
    def sectors(self) -> pd.Index:
        """The sectors' labels."""
        return self._arrays.sectors.copy()

    @property
    def A(self) -> pd.DataFrame:
        """The input coefficients."""
        return self._frame(self._arrays.A)

    @property
    def B(self) -> pd.DataFrame | None:
        """The capital coefficients, if there are any."""
        return None if self._arrays.B is None else self._frame(self._arrays.B)

    @property
    def demand(self) -> pd.Series:
        """Final demand h, without what capital and households account for."""
        return self._arrays.series(self._arrays.demand, "demand")

    @property
    def output(self) -> pd.Series | None:
        """Actual gross output, if it is known."""
        arrays = self._arrays
        return None if arrays.output is None else arrays.series(arrays.output, "output")

    @property
    def final_demand(self) -> pd.DataFrame | None:
        """The table's whole final demand, sector by category."""
        return None if self._arrays.final_demand is None else self._arrays.final_demand.copy()

    @property
    def primary_inputs(self) -> pd.DataFrame | None:
        """The table's primary inputs, category by sector."""
        return None if self._arrays.primary_inputs is None else self._arrays.primary_inputs.copy()

    @property
    def satellites(self) -> pd.DataFrame | None:
        """What is counted beside the accounts, such as jobs or emissions: category by sector."""
        return None if self._arrays.satellites is None else self._arrays.satellites.copy()

    @property
    def trade(self) -> pd.DataFrame | None:
        """Gross `exports` and `imports` by product, if they are known."""
        trade = self._arrays.trade
        return None if trade is None else pd.DataFrame(trade._asdict(), self.sectors, copy=True)

    @property
    def closed(self) -> bool:
        """Whether consumption grows with income, as it does after `with_households`."""
        return self._arrays.households is not None

    def leontief_inverse(self) -> pd.DataFrame:
        """Return (I - A)^-1: the output of sector i that a unit of demand for j calls for."""
        inverse = self._arrays.inverse.solve(np.eye(len(self._arrays.A)))
        return pd.DataFrame(inverse, self.sectors, self.sectors, copy=False)

    def multipliers(self, of: Any = None) -> pd.Series:
        """Return the output of all sectors that a unit of demand for each one calls for.

        Parameters
        ----------
        of : label, list of labels or array_like, optional
            What to count in place of output: each sector's total of anything, such as jobs, or
            rows of `primary_inputs` or `satellites`. An economy that was read from a file also
            knows "wages", "value added" and "imported inputs".

        Returns
        -------
        Series
            One multiplier for each sector.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.multipliers(of=[60, 140]).round(6).tolist()  # value added
        [1.0, 1.0]
        """
        arrays = self._arrays
        direct: Array = np.ones(len(arrays.A))
        if of is not None:
            totals = arrays.totals(of, "of")
            output = arrays.require_output("A multiplier of anything but output")
            direct = per_unit(totals, output, arrays.sectors, "an amount to count")
        return arrays.series(arrays.inverse.solve(direct, transposed=True), "multiplier")

    def with_demand(self, demand: ArrayLike) -> Self:
        """Return the economy with another final demand h.

        Parameters
        ----------
        demand : (n,) array_like

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.with_demand([60, 150]).demand.tolist()
        [60.0, 150.0]
        """
        return self._with(demand=as_vector(demand, "demand", self._arrays.sectors))

    def with_trade(self, exports: Any, imports: Any) -> Self:
        """Return the economy with its gross exports and imports, by product.

        They say how far a plan can turn to trade in each good. Demand does not change: it holds
        net exports already.

        Parameters
        ----------
        exports, imports : label, list of labels or array_like
            Positive amounts, or columns of `final_demand`, where imports are negative. Give 0 for
            none. A few cells may have the other sign, as they do in published tables.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.with_trade(exports=[30, 0], imports=[20, 5]).trade.sum().to_dict()
        {'exports': 30.0, 'imports': 25.0}
        """
        sold = self._goods(exports, "exports").to_numpy()
        bought = self._goods(imports, "imports").to_numpy()
        if are_labels(imports):
            bought = bought * np.where(bought.sum(axis=0) < 0, -1, 1)
        trade = Trade(sold.sum(axis=1), bought.sum(axis=1))
        return self._with(trade=trade.checked(self._arrays.sectors))

    def with_capital(
        self,
        B: ArrayLike | None = None,
        *,
        investment: Any = None,
        stocks: ArrayLike | None = None,
        capital_output_ratio: ArrayLike | None = None,
    ) -> Self:
        """Return the economy with a capital matrix, and with `investment` taken out of demand.

        Parameters
        ----------
        B : (n, n) array_like, optional
            The capital matrix. Without it, B is estimated: every sector's capital is made of
            goods in the proportions of `investment`.
        investment : label, list of labels or array_like
            Columns of `final_demand`, or the investment goods that each sector delivers.
            Give 0 if demand holds no investment.
        stocks, capital_output_ratio : array_like, optional
            The capital that each sector holds, in all or per unit of gross output. One ratio may
            serve all sectors. For several kinds of capital, give a column of `investment` and a
            row of these for each kind.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.with_capital(investment=[20, 0], stocks=[100, 400]).B.values.tolist()
        [[1.0, 2.0], [0.0, 0.0]]
        """
        arrays = self._arrays
        if sum(given is not None for given in (B, stocks, capital_output_ratio)) != 1:
            raise ValueError("Give exactly one of B, stocks and capital_output_ratio.")
        if investment is not None:
            goods = self._goods(investment, "investment")
        else:
            goods = pd.DataFrame({"investment": arrays.investment}, arrays.sectors)
            if B is None and not arrays.investment.any():
                raise ValueError(
                    "To estimate B, give investment: the goods that capital is made of."
                )
            if arrays.final_demand is not None and not arrays.investment.any():
                warn(
                    "Final demand still holds the investment that B accounts for, so it counts "
                    "twice. Name it with investment=, or give investment=0 if it holds none."
                )
        if B is None:
            B = capital_matrix(goods, arrays.output, stocks, capital_output_ratio)
        taken = goods.to_numpy().sum(axis=1)
        return self._with(
            B=frozen(as_matrix(B, "B", arrays.sectors, arrays.sectors)),
            demand=arrays.demand + arrays.investment - taken,
            investment=taken,
        )

    def with_replacement(
        self, R: ArrayLike | None = None, *, depreciation: ArrayLike | None = None
    ) -> Self:
        """Return the economy with replacement investment R counted as an input: A + R.

        Parameters
        ----------
        R : (n, n) array_like, optional
            Replacement of good i for each unit of output of sector j.
        depreciation : float or (n,) array_like, optional
            In place of R, the share of capital that wears out in a period. It may differ by good.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy([[0.1, 0.2], [0.3, 0.1]], B=[[1, 2], [0, 0]], output=[100, 200])
        >>> economy.with_replacement(depreciation=0.1).A.values.tolist()
        [[0.2, 0.4], [0.3, 0.1]]
        """
        arrays = self._arrays
        if (R is None) == (depreciation is None):
            raise ValueError("Give exactly one of R and depreciation.")
        if depreciation is not None:
            rates = as_vector(depreciation, "depreciation", arrays.sectors, fill=True)
            if ((rates < 0) | (rates > 1)).any():
                raise ValueError("depreciation is a share of capital, between 0 and 1.")
            R = rates[:, None] * arrays.require_capital()
        assert R is not None
        added = as_matrix(R, "R", arrays.sectors, arrays.sectors)
        return self._with(A=arrays.A + added, R=added if arrays.R is None else arrays.R + added)

    def with_households(self, consumption: Any = None, compensation: Any = None) -> Self:
        """Return the closed economy, in which consumption c grows with wages: A + c l' / sum(w).

        Here l is w per unit of output. By default c and w are the lines that `read_economy` found.

        Parameters
        ----------
        consumption : label, list of labels or array_like, optional
            What households buy from each sector, c, or its columns of `final_demand`. It leaves h.
        compensation : label, list of labels or array_like, optional
            What each sector pays them, w, or its rows of `primary_inputs`.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.with_households([20, 80], [40, 60]).demand.tolist()
        [30.0, 70.0]
        """
        arrays = self._arrays
        if self.closed:
            raise ValueError("This economy is already closed with households.")
        if consumption is None:
            consumption = arrays.lines_of("consumption", "consumption")
        if compensation is None:
            compensation = arrays.lines_of("wages", "compensation")
        output = arrays.require_output("Closing with households")
        c = self._goods(consumption, "consumption").to_numpy().sum(axis=1)
        wages = arrays.totals(compensation, "compensation")
        if wages.sum() <= 0:
            raise ValueError("compensation must have a positive sum.")
        labor = per_unit(wages, output, arrays.sectors, "compensation")
        A = arrays.A + np.outer(c, labor / wages.sum())
        try:
            return self._with(A=A, demand=arrays.demand - c, households=Households(c, wages))
        except UnproductiveError:
            raise UnproductiveError(
                "The closed economy is not productive: consumption and the replacement of capital "
                "leave nothing to invest. Count less as consumption, or lower the depreciation or "
                "the stocks of capital."
            ) from None

    def aggregate(self, groups: Mapping[Hashable, Hashable] | Labels | pd.Series) -> Self:
        """Merge sectors, weighted by their output.

        Parameters
        ----------
        groups : mapping, Series or sequence
            Each sector's new label.

        Returns
        -------
        Economy

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy.from_flows([[10, 40], [30, 20]], final_demand=[50, 150])
        >>> economy.aggregate(["all", "all"]).output.to_dict()
        {'all': 300.0}
        """
        arrays = self._arrays
        output = arrays.require_output("Aggregation")
        series = pd.Series(groups if isinstance(groups, Mapping | pd.Series) else list(groups))
        series = aligned(series, "groups", arrays.sectors)
        if len(series) != len(output) or series.isna().any():
            raise ValueError(f"groups must give a group for each of the {len(output)} sectors.")
        codes, labels = pd.factorize(pd.Index(series.to_list()))
        S = np.eye(len(labels))[:, codes]
        shares = per_unit((S * output).T, S @ output, labels, "output")
        merging = pd.DataFrame(S, labels, arrays.sectors)
        households, final = arrays.households, arrays.final_demand
        matrices = {name: getattr(arrays, name) for name in ("A", "current_inputs", "B", "R")}
        rows = {"primary_inputs": arrays.primary_inputs, "satellites": arrays.satellites}
        return self._with(
            sectors=labels,
            demand=S @ arrays.demand,
            output=S @ output,
            investment=S @ arrays.investment,
            households=households and Households(*(S @ part for part in households)),
            trade=arrays.trade and Trade(*(S @ part for part in arrays.trade)),
            final_demand=None if final is None else merging @ final,
            **{name: frozen(S @ M @ shares) for name, M in matrices.items() if M is not None},
            **{name: table @ merging.T for name, table in rows.items() if table is not None},
        )

    def to_ss(self, *, name: str | None = None) -> ct.StateSpace:
        """Return the plant, with dt = 1 and a state for each independent kind of capital.

        Its inputs are `demand_<sector>`. Its outputs are `output_<sector>`, and then its states
        `capital_<sector>`, which a feedback reads: with a singular B, output depends on the same
        period's demand. Start it from `capital()`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.StateSpace

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy([[0.1, 0.2], [0.3, 0.1]], B=[[1, 2], [0, 0]], output=[100, 200])
        >>> economy.to_ss().nstates
        1
        """
        return self._arrays.realization.to_ss(name)

    def capital(self, output: ArrayLike | None = None) -> pd.Series:
        """Return the state of `to_ss()` that goes with `output`, by default the actual one.

        With a singular B, it holds the stocks of the goods that determine all other stocks. With
        an invertible B, capital is measured by the output that it supports.

        Parameters
        ----------
        output : (n,) array_like, optional

        Returns
        -------
        Series
            One value for each state.

        Examples
        --------
        >>> import ioctrl as ioc
        >>> economy = ioc.Economy([[0.1, 0.2], [0.3, 0.1]], B=[[1, 2], [0, 0]], output=[100, 200])
        >>> economy.capital().round(6).tolist()
        [500.0]
        """
        arrays = self._arrays
        if output is None:
            output = arrays.require_output("capital() with no argument")
        plant = arrays.realization
        return pd.Series(
            plant.W @ as_vector(output, "output", arrays.sectors), plant.goods, name="capital"
        )

    def __repr__(self) -> str:
        arrays = self._arrays
        capital = "no capital matrix" if arrays.B is None else "with capital"
        kind = "closed" if self.closed else "open"
        names = listing(arrays.sectors, 3)
        return f"<Economy of {len(arrays.A)} sectors ({names}), {kind}, {capital}>"

    def _with(self, **changes: Any) -> Self:
        """Return a copy with some of its arrays changed."""
        economy = copy(self)
        economy._arrays = arrays = replace(self._arrays, **changes)
        if "A" in changes:
            require_productive(frozen(arrays.A), arrays.sectors)
        return economy

    def _goods(self, given: Any, name: str) -> pd.DataFrame:
        """Return the columns of final demand that `given` names, or else `given` as columns."""
        return self._arrays.select(given, name, self._arrays.final_demand)

    def _frame(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, self.sectors, self.sectors, copy=True)


def arrays_of(economy: object) -> Arrays:
    """Return an economy's arrays. Refuse anything else, such as its plant or its matrix."""
    if not isinstance(economy, Economy):
        raise ValueError(f"economy must be an ioctrl.Economy, not {type(economy).__name__}.")
    return economy._arrays


def with_roles(economy: Economy, roles: Roles) -> Economy:
    """Return an economy that knows which of its lines are "wages", "consumption" and so on."""
    return economy._with(roles=roles)
