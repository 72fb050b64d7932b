"""The reasons to doubt a fit, in words. Each limit is about where 95% intervals cover 90%."""

from collections.abc import Iterator

import numpy as np

from .._numerics.scaling import ratio
from .covariance import Covariance, MovingAverage
from .first_stage import FirstStage, many_instrument_bias
from .gmm import GMMEstimate, sensitivity
from .specification import CumbyHuizinga, first_autocorrelation, hansen, heteroskedastic

_WEAK_BELOW = 10.0  # Staiger and Stock's (1997) rule of thumb
_MOST_BIAS = 0.4  # standard errors; the true bias is larger, since it shrinks the residuals too
_FEW_CLUSTERS = 20  # the low end of Cameron and Miller's (2015) range for "few"
_FEW_EFFECTIVE = 8.0  # a normal regressor leaves about that many of 20 equal clusters
_BLOCKS_PER_MOMENT = {True: 4, False: 10}  # with Windmeijer's correction, and without


def of_instruments(
    estimate: GMMEstimate, stage: FirstStage, covariance: Covariance, remedy: str
) -> Iterator[str]:
    """Say whether the instruments are too weak or too many."""
    _, wald, effective = stage.strength
    whose = " of the worst combination" * (len(stage.names) > 1)
    statistics = {"Kleibergen-Paap F": wald, f"effective F{whose}": effective}
    if weak := [f"the {k} is {F:.3g}" for k, F in statistics.items() if F < _WEAK_BELOW]:
        yield (
            f"The instruments are weak: {' and '.join(weak)}, below {_WEAK_BELOW:g}. The estimates "
            f"may be biased and their intervals too narrow. {remedy}"
        )
    elif stage.names and hansen(estimate).df > 1:
        bias = ratio(abs(many_instrument_bias(estimate, covariance)), np.diag(estimate.cov) ** 0.5)
        if bias.max() > _MOST_BIAS:
            yield (
                f"The instruments are too many for their strength, and bias "
                f"{estimate.names[bias.argmax()]!r} by about {bias.max():.1f} standard errors. "
                f"Use fewer. {remedy}"
            )


def of_residuals(estimate: GMMEstimate, covariance: Covariance, level: float) -> Iterator[str]:
    """Say which tests reject the efficient estimate at `level`."""
    if (test := hansen(estimate)).pvalue < level:
        yield f"Hansen's J rejects the model or its instruments ({test})."
    robust = "'cluster'" if len(covariance.panel.lengths) >= _FEW_CLUSTERS else "'hac'"
    if (order := covariance.order) is not None:
        test = (later := CumbyHuizinga(estimate, covariance)).test
        if not (rejects := test.pvalue < level) and covariance.fits_ma:
            rejects = (test := later.fading()).pvalue / 2 < level  # it has one side
        if rejects:
            yield (
                f"The residuals are more than MA({order}) ({test}), so the standard errors are "
                f"unreliable. Raise ma_order, or use cov_type={robust}."
            )
    if not covariance.is_robust and (name := heteroskedastic(estimate, covariance, level)):
        yield (
            f"The residuals are heteroskedastic, so the standard error of {name!r} is too small. "
            f"Use cov_type={robust if order else repr('HC1')}."
        )


def of_imposed_coefficient(estimate: GMMEstimate, whose: str, level: float) -> Iterator[str]:
    """Say whether the residuals contradict an MA(1) coefficient that was not fitted to them."""
    assert isinstance(estimate.errors, MovingAverage)
    found, implied, test = first_autocorrelation(estimate, estimate.errors.polynomial[1])
    if test.pvalue < level:
        kind = "differenced residuals" if estimate.panel.firm_effects else "residuals"
        yield (
            f"The {kind}' first autocorrelation is {found:.2f}, not {whose} {implied:.2f}, so the "
            "standard errors and tests are unreliable. Fit by GMM with cov_type='ma1' or 'hac'."
        )


def of_sandwich(estimate: GMMEstimate, covariance: Covariance, is_weighted: bool) -> Iterator[str]:
    """Say whether a robust covariance, or weights from it, rest on too little data."""
    blocks = min(covariance.n_clusters, len(covariance.panel.firm) / (covariance.maxlags + 1))
    # The count is to reflect the design alone, and GMM's own weights depend on the residuals.
    H = sensitivity(estimate.basis, estimate.regressors, np.eye(len(estimate.weight)))
    if covariance.n_clusters < _FEW_CLUSTERS:
        yield (
            f"There are only {covariance.n_clusters} clusters, so the standard errors are too "
            "small. If the series are long, use cov_type='hac'."
        )
    elif (counts := covariance.effective_count(H, estimate.resid)).min() < _FEW_EFFECTIVE:
        kind = "stretches of time" if covariance.maxlags else "rows"
        yield (
            f"The standard error of {estimate.names[counts.argmin()]!r} rests in effect on only "
            f"{counts.min():.1f} {'clusters' if covariance.groups else kind}, so it is unreliable "
            "and likely too small."
        )
    needed = _BLOCKS_PER_MOMENT[estimate.first is not None] * hansen(estimate).df
    if is_weighted and needed > blocks:
        yield (
            f"There are too few rows or clusters to weight {estimate.basis.shape[1]} moments "
            "robustly, so the standard errors are too small. Use fewer instruments."
        )
