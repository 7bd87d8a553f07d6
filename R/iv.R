#' Test the validity of an instrument
#'
#' An IV estimate is the average effect for compliers only if the instrument is as good as random,
#' acts on the outcome only through the treatment, and moves nobody the wrong way. If so, the
#' compliers' outcome densities, treated and untreated, can be computed from the data, and a density
#' cannot be negative. This tests whether either is, and shows at which outcomes.
#'
#' @section Reading the result:
#' A rejection refutes the three assumptions jointly, without saying which fails. No rejection does
#' not prove them: a strong first stage hides moderate violations. The test can also reject merely
#' because the instrument affects whether the outcome is observed, or because the treatment is a
#' coarsened dose, such as 16 or more years of school. Without covariates, report `test = "ks"` as
#' well: it sees narrow violations, and those in the tails, that smoothing and trimming miss.
#'
#' The direction of the instrument is declared, never estimated, since a first stage of the wrong
#' sign is the plainest violation. There is a warning when the data contradict it.
#'
#' For a fuzzy discontinuity design use [rd_validity_test()]. Taking the side of the cutoff as the
#' instrument is right only under local randomisation: any slope of the outcome in the score looks
#' like a violation.
#'
#' @section Intersection bounds:
#' With outcome \eqn{Y}, treatment \eqn{D}, instrument \eqn{Z} and \eqn{c = P(Z = 1)}, let
#' \eqn{L_1 = D (c - Z)} and \eqn{L_0 = (1 - D)(Z - c)}. Mourifie and Wan (2017) show that validity
#' implies, and implies no more than,
#' \deqn{\theta(y, d) = E[L_d \mid Y = y] \le 0 \quad \textrm{for all } y \textrm{ and } d = 0, 1.}{
#' theta(y, d) = E[L_d | Y = y] <= 0 for all y and d = 0, 1.}
#' Each \eqn{\theta} is estimated on a grid of outcomes, and the statistic \eqn{T} is the largest
#' ratio of an estimate to its standard error. It is compared with draws of the maximum of a normal
#' vector that has the estimates' correlations (Chernozhukov, Lee and Rosen 2013). The maximum runs
#' over the points with \eqn{\hat\theta \ge \max(\hat\theta - k_0 s) - 2 k_0 s}, where \eqn{s} is
#' the standard error and \eqn{k_0} the \eqn{1 - 0.1 / \ln n} quantile of the maximum over all
#' points. The p-value is at most `1 - level` exactly when the band \eqn{\hat\theta - k s}, with
#' \eqn{k} the critical value, is positive somewhere.
#'
#' The estimators are tuned as in Chernozhukov, Kim, Lee and Rosen (2015), for each inequality:
#' * `"local"`: local linear, with the biweight kernel and a rule-of-thumb bandwidth from a global
#'   quartic, undersmoothed by the factor \eqn{n^{1/5 - 2/7}}.
#' * `"series"`: cubic B-splines with knots at quantiles. The dimension is cross-validated from 5 to
#'   20, multiplied by \eqn{n^{2/7 - 1/5}}, and lowered if the fit is then singular.
#' * `"discrete"`: the mean at each value. It also takes a factor or text as the outcome.
#' * `"linear"`: a straight line, for replication only. A line through a curve that is nowhere
#'   positive can cross zero, so this rejects valid instruments, and it always warns.
#' * `"auto"`: discrete if the outcome has at most 20 values, or at most 100 with 50 rows for each
#'   on average; otherwise, or if `bandwidth` is given, local. It is chosen once for all subgroups.
#'
#' **Standard errors.** The paper's come from the regression residuals and treat \eqn{c} as known.
#' They over-reject, badly when the instrument's arms are unequal, because a window with few units
#' of the rare arm shows a positive mean and a tiny variance together. The default departs from the
#' paper. Write an estimate as \eqn{\sum a_i (Z_i - c)} and let \eqn{e_i = a_i - \bar a}, which
#' allows for the estimation of \eqn{c}. The guarded variance is the larger of
#' \eqn{\sum e_i^2 (Z_i - c)^2} and \eqn{c (1 - c) \sum e_i^2}, its value when the inequality binds.
#' This is conservative with very unequal arms. With \eqn{N} clusters, the terms of the first sum
#' are added within clusters before squaring, times \eqn{N / (N - 1)}. Weights enter \eqn{c} and the
#' estimator, but not the grid or the tuning rules.
#'
#' **Covariates.** With `adjust`, \eqn{c} becomes a logit's fitted \eqn{P(Z = 1 \mid X)}, and
#' \eqn{e_i} the residual of \eqn{a_i} on the covariates. This tests the inequalities averaged over
#' the covariates, and misses violations that cancel; `by` tests them cell by cell.
#'
#' @section Kolmogorov-Smirnov test:
#' For an interval of outcomes and a treatment state, let \eqn{P} and \eqn{Q} be the shares of the
#' arms \eqn{Z = 1} and \eqn{Z = 0} that are in both. The gap is \eqn{Q - P} for the treated and
#' \eqn{P - Q} for the untreated, and \eqn{\sigma^2 = (1 - c) P (1 - P) + c Q (1 - Q)}. Kitagawa's
#' (2015) statistic is \eqn{\sqrt{n c (1 - c)}} times the largest gap over \eqn{\max(\xi, \sigma)},
#' found exactly over all intervals. The bootstrap draws both arms from the pooled sample. This test
#' takes no covariates, clusters or weights.
#'
#' @section Several tests:
#' Each subgroup, and each pair of adjacent values of the instrument in it, gets a test of its own.
#' The p-values are adjusted by Holm's method, and the smallest is the overall one. A test that
#' cannot be run is listed with the reason and not counted. If the treatment equals the instrument,
#' nothing is testable and the p-value is 1.
#'
#' The limits are 100 values of the instrument, 1,000 tests, 1,000 grid points or discrete outcomes,
#' 200 spline functions, 100 rows of `at` and 10,000,000 draws.
#'
#' @section Control settings:
#' \describe{
#'   \item{`grid_size`}{The number of equally spaced outcomes from the 2.5% to the 97.5% quantile of
#'     each test's rows; 100.}
#'   \item{`grid`}{The outcomes themselves, instead. A subgroup uses those within its range.}
#'   \item{`dimension`}{For `"series"`, the number of spline functions, in the form of `bandwidth`.}
#'   \item{`selection`}{Whether to leave clearly slack points out of the maximum; `TRUE`.}
#'   \item{`at`}{For `"linear"` with `adjust`, to condition on the covariates as the paper does: a
#'     data frame of their values at which to test, or `"distinct"` for all that occur, if at most
#'     20 do. The line then has the covariates as further regressors.}
#'   \item{`propensity`}{`"logit"`, or with `at`, `"constant"` for an instrument that is independent
#'     of the covariates too.}
#'   \item{`xi`}{For `"ks"`, one or more floors \eqn{\xi}; 0.07. The first gives the headline. Small
#'     ones favour narrow violations, and from 0.5 the test is unweighted.}
#'   \item{`min_arm`}{The fewest rows that each arm of a test must have; 20.}
#' }
#'
#' @inheritParams rd_estimate
#' @param formula Formula: `outcome ~ treatment | instrument`. The treatment is binary. The
#'   instrument is logical, numeric with few values, or a factor with its levels in order.
#' @param adjust One-sided formula of covariates given which the instrument is valid.
#' @param by One-sided formula of variables whose combinations are the subgroups to test.
#' @param direction String: `"increasing"` if higher values of the instrument encourage treatment,
#'   or `"decreasing"`.
#' @param test String: `"bounds"` for intersection bounds, or `"ks"` for Kitagawa's test.
#' @param estimator String, for `"bounds"`: `"auto"`, `"local"`, `"series"`, `"linear"` or
#'   `"discrete"`.
#' @param bandwidth For the local estimator, in the outcome's units: one number, or two for the
#'   treated and the untreated, in that order or by those names. By default, the rule of thumb.
#' @param preset String: `"recommended"` for guarded standard errors, or `"paper"` for those of
#'   Mourifie and Wan, which take no clusters or weights. Kitagawa's test is the same under both.
#' @param level Number between 0.5 and 1: the confidence level of the band and the verdict. The
#'   p-value does not depend on it.
#' @param draws Whole number of draws: by default 9,999 for `"bounds"` and 999 for `"ks"`.
#' @param threads Whole number of threads for the draws; by default the option `rdscope.threads`, or
#'   all cores. The result does not depend on it.
#' @return A list of class `iv_validity_test` and `htest`, with the fields and methods in
#'   [rdscope-results] and:
#' \describe{
#'   \item{`statistic`, `p.value`}{\eqn{T} of the test with the smallest p-value, and the overall
#'     p-value. `method`, `alternative` and `data.name` describe them in words.}
#'   \item{`tests`}{What `tidy()` returns, a row per test (and per `xi`): `term`, `statistic`,
#'     `p.value`, Holm's `adj.p.value`, the rows `n`, those in the arm that is less and more
#'     encouraged (`n.low`, `n.high`), the `first.stage` (given any covariates), the `inequality` at
#'     which \eqn{T} is attained (`"treated"` or `"untreated"`), and the `reason`, if any, why the
#'     test's columns are `NA`.
#'     For `"bounds"`, also the `outcome` at which \eqn{T} is attained, the `critical.value`, the
#'     `bound` (the band's highest point), the usable and selected points (`n.points`, `n.kept`),
#'     their range (`grid.low`, `grid.high`), and the `bandwidth.treated` and `bandwidth.untreated`
#'     or `dimension.treated` and `dimension.untreated`. For `"ks"`, also `xi` and the worst
#'     interval (`outcome.low`, `outcome.high`), which is `NA` if no gap is positive.}
#'   \item{`points`}{For `"bounds"`, a row per test and usable grid point: `term`, `inequality`,
#'     `outcome`, `covariates` (the row of `at` in words, or empty), `estimate`, `std.error`, the
#'     band `conf.low`, and whether selection `kept` it. A point is unusable if no unit in that
#'     treatment state is near it.}
#'   \item{`violations`}{For `"bounds"`, the ranges where the band is positive: `term`,
#'     `inequality`, `covariates`, `outcome.low` and `outcome.high`. They are not adjusted for the
#'     number of tests.}
#'   \item{`densities`}{For `"ks"`, what `plot()` draws: the `density` (or share, if `discrete`) of
#'     each `outcome` jointly with the treatment state, by `term`, `inequality` and `arm`.}
#'   \item{`rug`}{Up to 300 evenly ranked values of the `outcome` for each `term`.}
#'   \item{`instrument_levels`, `outcome_levels`}{The instrument's values from least to most
#'     encouraged; and the levels of a factor outcome, which the tables number from 1.}
#'   \item{`test`, `estimator`, `discrete`, `preset`, `level`, `draws`}{The settings used.}
#' }
#' `glance()` gives `nobs`, `statistic`, `p.value`, the number of tests run `n.tests`, `draws` and
#' `method`.
#' @references
#' Mourifie, I. and Wan, Y. (2017). Testing local average treatment effect assumptions. *Review of
#' Economics and Statistics*, 99, 305-313.
#'
#' Chernozhukov, V., Lee, S. and Rosen, A. M. (2013). Intersection bounds: estimation and inference.
#' *Econometrica*, 81, 667-737.
#'
#' Chernozhukov, V., Kim, W., Lee, S. and Rosen, A. M. (2015). Implementing intersection bounds in
#' Stata. *Stata Journal*, 15, 21-44.
#'
#' Kitagawa, T. (2015). A test for instrument validity. *Econometrica*, 83, 2043-2063.
#' @examples
#' set.seed(1)
#' # Is growing up near a college a valid instrument for finishing one?
#' result <- iv_validity_test(lwage ~ college | nearc4, card)
#' result
#' plot(result)
#' iv_validity_test(lwage ~ college | nearc4, card, test = "ks")
#'
#' # Given race and region, on average and cell by cell
#' iv_validity_test(lwage ~ college | nearc4, card, adjust = ~ black + south66 + smsa66)
#' iv_validity_test(lwage ~ college | nearc4, card, by = ~ black + south66 + smsa66)
#' @export
iv_validity_test <- function(formula, data, ..., subset = NULL, adjust = NULL, cluster = NULL,
                             weights = NULL, by = NULL, direction = "increasing", test = "bounds",
                             estimator = "auto", bandwidth = NULL, preset = "recommended",
                             level = 0.95, draws = NULL, threads = NULL, control = list()) {
  check_dots(...)
  method <- iv_method(test, estimator, bandwidth, preset, level, draws, threads, control)
  design <- iv_design(
    formula, data, substitute(subset), parent.frame(), adjust, cluster, weights, by, direction,
    categories = method$estimator == "discrete"
  )
  method <- iv_settle_method(method, design, parent.frame())
  family <- iv_run_family(design, method)
  headline <- family$tests[iv_headline(family$tests), ]
  roles <- vapply(design$info[c("outcome", "treatment", "instrument")], `[[`, "", "name")
  fields <- c(
    list(
      statistic = c(T = headline$statistic), p.value = headline$adj.p.value,
      method = paste0(
        "Test of instrument validity: ",
        if (method$test == "ks") "Kolmogorov-Smirnov" else "intersection bounds"
      ),
      alternative = "the compliers' outcome density is negative somewhere",
      data.name = paste(roles[1], "~", roles[2], "|", roles[3])
    ),
    family, design[c("instrument_levels", "outcome_levels")],
    method[c("test", "estimator", "discrete", "preset", "level", "draws")]
  )
  new_result(c("iv_validity_test", "htest"), fields, design, match.call())
}
