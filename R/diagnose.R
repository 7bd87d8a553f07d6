#' Check a design in one call
#'
#' Runs the checks that a regression discontinuity paper reports, with the fit's own kernel, degree,
#' variance estimator, clusters and weights. A check can show that something is wrong; none can show
#' that the design is valid. Each is a test at `1 - level`, so with five of them a valid design
#' quite often has one finding. A check that cannot run says why, and the others go on.
#'
#' @section Density:
#' If units can choose their side, the score's density jumps at the cutoff. Following Cattaneo,
#' Jansson and Ma (2020), a local cubic is fitted to the empirical distribution function \eqn{F} on
#' each side. Its slope, \eqn{\sum_j l_j F(x_j)}, is the density, and the jackknife term of row
#' \eqn{i} is \eqn{\sum_{j \ne i} l_j 1\{x_i \le x_j\} / (n - 1)}. At given bandwidths the statistic
#' equals that of the rddensity package. Beyond the paper, weights enter \eqn{F} and the fit, the
#' terms are summed within clusters, and \eqn{F} runs from the unassigned side, so that mirroring
#' the score and `rule` changes nothing. The rows are those of the fit, so outcomes that are missing
#' more often on one side show as a jump too.
#'
#' The bandwidths minimise the mean squared error of a local quadratic. Each is the median of those
#' for its side's density, for the difference and for the sum, and holds at least 23 rows. Variances
#' come from a pilot fit at \eqn{4.21 s n^{-1/5}} and biases from a quartic at
#' \eqn{5.49 s n^{-1/9}}, the normal-reference values, with \eqn{s} = min(sd, IQR / 1.349).
#'
#' That test ignores the count at the first assigned score, which only shifts \eqn{F}. A heap there
#' is therefore reported apart. And on a **coarse score** (a fifth of the rows tied, and fewer than
#' 23 distinct values within the bandwidth on a side) the counts themselves are tested. Each mass
#' point's share of the rows, over the width of its cell, is regressed on a step at the cutoff and
#' one quartic through it, over at least 3 points per side (with fewer, the degree falls). As in
#' Frandsen (2017), the null is that the counts are smooth across the cutoff, so heaping at round
#' numbers or seasons can reject it too. With `deriv = 1` it is still the density's level that is
#' tested, not its slope.
#'
#' @section Balance:
#' Each covariate takes the outcome's place in the sharp fit, at the fit's bandwidths and without
#' `adjust`, on the rows where it is not missing. A factor gives an indicator per level. The joint
#' test is the Wald statistic \eqn{Q} of the \eqn{k} bias-corrected jumps. Its chi-squared form
#' rejects too often when few rows or clusters carry the fit, so \eqn{(\eta - k + 1) Q / (\eta k)}
#' is compared with \eqn{F(k, \eta - k + 1)}, after Tipton and Pustejovsky (2015). Here
#' \eqn{\eta} is Satterthwaite's \eqn{(\sum v_g)^2 / \sum v_g^2}, where \eqn{v_g} sums the squared
#' weights of the estimate over a row or cluster, or if that is less,
#' \eqn{k (k + 2) / \sum_g |z_g|^4} for the whitened influence terms \eqn{z_g}. If
#' \eqn{\eta \le k}, the smallest p-value after Holm's adjustment is used, with a note.
#' With only a few clusters per covariate within the bandwidth, the test rejects too seldom.
#'
#' @section Bandwidths, donut holes and placebo cutoffs:
#' The estimate is repeated with both bandwidths scaled, and again without the rows nearest to the
#' cutoff. Each repeat is compared with the fit itself: the difference of the bias-corrected
#' estimates has the variance \eqn{\sum (\psi^A - \psi^B)^2}, from their influence terms. Each
#' ratio is taken from the t scale, with Satterthwaite's degrees of freedom, to the normal. The
#' statistic is the largest \eqn{|z|}, and its p-value comes from draws of their joint normal law. A
#' difference at a wide bandwidth points to bias there, and need not condemn the fit's own.
#'
#' A placebo is the sharp fit of the outcome at a false cutoff, on the rows of one true side. Its
#' bandwidths are selected by the fit's rule or, if they were given, are that side's. The test is
#' again of the largest \eqn{|z|}.
#'
#' @section Fuzzy designs:
#' The first stage is a finding if its robust F is under 10. For a binary treatment and
#' `deriv = 0`, [rd_validity_test()] is run, at the fit's bandwidth if that was given and otherwise
#' with its own rule.
#'
#' @section Limits:
#' Balance takes up to 200 columns and leaves out factors with over 20 levels. `bandwidths`,
#' `placebos` and `donuts` take up to 100 values each. For a fit with moderators the checks are of
#' the overall effect.
#'
#' @param fit Result of [rd_estimate()].
#' @param data The data of the fit. By default they are looked up under the name in its call. Data
#'   that do not reproduce the fit give an error.
#' @param ... Must be empty, except for `conf.level` and the like in `tidy()`, which are ignored.
#' @param covariates One-sided formula of variables fixed before treatment; `~ .` is every column
#'   with no other role. By default the fit's `adjust` and moderators.
#' @param bandwidths Numbers: the bandwidths to try, as the mean of the two sides. By default from
#'   half to twice the fit's.
#' @param placebos Values of the score's type: the false cutoffs. By default the quartiles of each
#'   side.
#' @param donuts Numbers: the radii within which rows are left out. By default 5%, 10% and 20% of
#'   the bandwidth, or on a coarse score enough to leave out 1, 2 and 3 values per side.
#' @param density_bandwidth One number, or two (below and above), for the density test. By default
#'   selected.
#' @param level Number between 0 and 1: the confidence level. By default the fit's.
#' @param draws Whole number of simulation draws for the p-values.
#' @param threads Whole number of threads. By default `getOption("rdscope.threads")`, or else the
#'   cores available.
#' @return A list of class `rd_diagnose`, with the fields and methods in [rdscope-results] and:
#' \describe{
#'   \item{`checks`}{A list with an element for each of `density`, `balance`, `bandwidth`,
#'     `placebo`, `donut` and, if fuzzy, `first_stage` and `validity`. Each has its `status`
#'     (`"finding"`, `"no finding"` or `"not run"`), `statistic`, `p.value`, `reading`, and a
#'     `table` of its estimates. `density` adds which `test` was used, its `bandwidth`, and the
#'     `bins` and `curves` drawn; `balance` its `df`; `first_stage` its `picture`; and `validity`
#'     the whole `result`.}
#'   \item{`effect`}{The estimate that was checked, in the columns of `tidy()`.}
#'   \item{`bandwidth`, `bias_bandwidth`, `selector`, `method`, `level`, `draws`}{The settings
#'     used.}
#' }
#' `tidy()` has a row per check, with its name as `term`, and its `statistic`, `p.value`, `status`
#' and `reading`. With the name of a check as `type` it gives that check's `table`, in which `n`
#' counts the rows within the bandwidth. For balance, `adj.p.value` is Holm's and `sd` is the
#' covariate's standard deviation near the cutoff.
#' @references
#' Cattaneo, M. D., Jansson, M. and Ma, X. (2020). Simple local polynomial density estimators.
#' *Journal of the American Statistical Association*, 115, 1449-1455.
#'
#' Frandsen, B. R. (2017). Party bias in union representation elections: testing for manipulation in
#' the regression discontinuity design when the running variable is discrete. *Advances in
#' Econometrics*, 38, 281-315.
#'
#' Tipton, E. and Pustejovsky, J. E. (2015). Small-sample adjustments for tests of moderators and
#' model fit using robust variance estimation in meta-regression. *Journal of Educational and
#' Behavioral Statistics*, 40, 604-634.
#' @seealso [rd_report()] for the whole analysis as a document.
#' @examples
#' fit <- rd_estimate(vote ~ margin, senate)
#' set.seed(1)
#' checks <- rd_diagnose(fit, covariates = ~ presdemvoteshlag1 + demvoteshlag1 + dopen)
#' checks
#' tidy(checks, type = "balance")
#' plot(checks, type = "density")
#' plot(checks, type = "bandwidth")
#' @export
rd_diagnose <- function(fit, data = NULL, ..., covariates = NULL, bandwidths = NULL,
                        placebos = NULL, donuts = NULL, density_bandwidth = NULL, level = NULL,
                        draws = 1999, threads = NULL) {
  check_dots(...)
  if (missing(fit) || !inherits(fit, "rd_estimate")) {
    abort("argument", "`fit` must be a result of rd_estimate(). Fit the design first.")
  }
  check_result(fit)
  settings <- list(
    level = check_level(level %||% fit$level), draws = check_draws(draws),
    threads = resolve_threads(threads)
  )
  env <- parent.frame()
  extra <- list(covariates = want_covariates(covariates, fit$info, env))
  # The fit has given its warnings already.
  design <- without_warnings(rebuild_design(fit, data %||% find_fit_data(fit, env), env, extra))
  study <- without_warnings(diagnosis_study(fit, design, settings))
  bandwidths <- check_distances(bandwidths, "bandwidths", design)
  donuts <- check_distances(donuts, "donuts", design)
  placebos <- check_placebos(placebos, design)
  if (!is.null(density_bandwidth)) {
    density_bandwidth <- bandwidth_pair(density_bandwidth, "density_bandwidth", design, fit$method)
  }
  checks <- list(
    density = attempt_check(diagnose_density(study, density_bandwidth)),
    balance = attempt_check(diagnose_balance(study)),
    bandwidth = attempt_check(diagnose_bandwidths(study, bandwidths)),
    placebo = attempt_check(diagnose_placebos(study, placebos)),
    donut = attempt_check(diagnose_donuts(study, donuts))
  )
  if (!is.null(design[["treatment"]])) {
    checks$first_stage <- attempt_check(diagnose_first_stage(study))
    checks$validity <- attempt_check(diagnose_validity(study, "rule" %in% names(fit$call)))
  }
  fields <- list(
    checks = checks, effect = refit_table("effect", list(study$base), study$level),
    bandwidth = stats::setNames(study$h, side_names),
    bias_bandwidth = stats::setNames(study$b, side_names), selector = study$selector,
    method = study$method, level = study$level, draws = study$draws
  )
  design$log <- study$log
  new_result("rd_diagnose", fields, design, match.call())
}

#' Positive distances along the score, sorted; `NULL` stays
#' @param x The value given.
#' @param name String, the argument's name.
#' @param design List from `read_design()`.
#' @noRd
check_distances <- function(x, name, design) {
  if (is.null(x)) return(NULL)
  unit <- score_unit(design$info$score)
  if (inherits(x, "difftime") && !is.null(unit)) x <- as.double(x, units = unit)
  if (!is.numeric(x) || !length(x) %in% 1:100 || !all(is.finite(x) & x > 0)) {
    abort(
      "argument", quoted(name), " must be 1 to 100 positive numbers in the score's units, not ",
      describe_value(x), "."
    )
  }
  sort(unique(as.double(x)))
}

#' False cutoffs on the score's scale, sorted; `NULL` stays
#' @param x The value given.
#' @param design List from `sort_design()`.
#' @noRd
check_placebos <- function(x, design) {
  if (is.null(x)) return(NULL)
  about <- design$info$score
  x <- on_scale(x, about, "`placebos`")
  ends <- design$score[c(1, design$n)]
  if (!length(x) %in% 1:100 || !isTRUE(all(x > ends[1] & x < ends[2] & x != design$cutoff))) {
    abort(
      "argument", "`placebos` must be 1 to 100 values of ", quoted(about$name), " between ",
      list_of(format_score(ends, about)), ", other than the cutoff."
    )
  }
  sort(unique(x))
}

#' The result of one check
#' @param statistic,p Numbers.
#' @param table Data frame of its estimates.
#' @param reading String.
#' @param flagged Logical: whether it is a finding.
#' @param ... Further fields.
#' @noRd
new_diagnosis <- function(statistic, p, table, reading, flagged, ...) {
  list(
    status = if (flagged) "finding" else "no finding", statistic = statistic, p.value = p,
    reading = reading, table = table, ...
  )
}

#' Run one check, or record why it cannot run
#' @param code Expression that gives the result of `new_diagnosis()`.
#' @noRd
attempt_check <- function(code) {
  tryCatch(without_warnings(code), rdscope_error = function(error) {
    list(
      status = "not run", statistic = NA_real_, p.value = NA_real_,
      reading = conditionMessage(error), table = NULL
    )
  })
}

#' Whether a p-value rejects at the level of the checks
#' @param study List from `diagnosis_study()`.
#' @param p Number.
#' @noRd
is_finding <- function(study, p) {
  is_rejected(p, study$level)
}
