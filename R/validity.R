#' Do the data contradict a fuzzy design's assumptions?
#'
#' A fuzzy estimate needs no defiers at the cutoff, and types and potential outcomes whose
#' distribution does not jump there. Crossing to the assigned (eligible) side can then only add
#' treated units and remove untreated ones, in every range of the outcome. This test, following
#' Arai, Hsu, Kitagawa, Mourifie and Wan (2022), looks for a range where the opposite happens. It
#' complements the checks of the score's density and of covariates, which never look at the outcome.
#'
#' @section Reading the result:
#' A rejection says that one of the assumptions fails, not which. A pass proves nothing: with a
#' strong first stage, sizeable violations stay hidden. A weak first stage does no harm to the size,
#' provided that `rule` states the eligible side. With the wrong side stated, the test rejects.
#'
#' Without always-takers only the untreated can reveal a violation, and without never-takers only
#' the treated; in a sharp design nothing is left to test. A very skewed outcome crowds into few
#' ranges, so take its logarithm or its ranks: the hypothesis stays the same.
#'
#' @section Method:
#' For a range \eqn{I} of outcomes and an arm \eqn{w}, let \eqn{M_s(I, w)} be the limit at the
#' cutoff of \eqn{P(Y \in I, W = w)} on the eligible side \eqn{e} or the other side \eqn{o}. Both
#' \deqn{\nu(I, 1) = M_o(I, 1) - M_e(I, 1), \qquad \nu(I, 0) = M_e(I, 0) - M_o(I, 0)}
#' are minus a share of compliers, so the null hypothesis is that no \eqn{\nu} is positive.
#'
#' The ranges cut \eqn{\Phi((Y - \bar Y) / s)} into \eqn{q} equal parts, for every \eqn{q} up to
#' `grid`, with the mean and standard deviation taken within the bandwidth. If the outcome has no
#' more than `grid` values there, every run of consecutive values is a range. With `by`, each range
#' is tested for everyone and within each subgroup, which can expose violations that cancel overall.
#'
#' Each limit is a local polynomial's intercept, \eqn{M_s = \sum l_i g_i} for the indicator
#' \eqn{g_i}, with the influence terms \eqn{l_i (g_i - M_s)}. The statistic is the largest \eqn{\nu}
#' over its standard error, which is kept above `trim` over the root of the rows in the bandwidth.
#' Its null distribution comes from multiplying the influence terms by normal draws, one per row or
#' cluster. An inequality whose ratio is under \eqn{-\sqrt{0.3 \log n}} is slack, and its draws are
#' lowered by \eqn{\sqrt{0.4 \log n / \log \log n}} (Andrews and Shi 2013). Without clusters, rows
#' that enter the same inequalities share one draw of the same total variance, so the cost of the
#' draws does not grow with the rows.
#'
#' There is no bias correction. Instead, a bandwidth from an `"mse"` selector or `"ik"`, chosen for
#' the jump in the outcome, is shrunk by \eqn{n^{1/5 - 1/4.5}}. With `degree = 2` it is left as it
#' is, as are numbers and the results of [rd_bandwidth()]. From a database table of more than
#' `getOption("rdscope.max_fetch")` rows, a given bandwidth fetches only the rows near the cutoff,
#' and \eqn{n} then counts those.
#'
#' The inequalities and the multiplier bootstrap follow the paper. The tuning has not been checked
#' against the authors' code, so expect similar rather than equal numbers. Here the trimming does
#' not depend on the score's unit; clusters, weights and subgroups are additions. At most 500
#' subgroups, a `grid` of 50 and 10,000,000 draws.
#'
#' @section Control settings:
#' \describe{
#'   \item{`grid`}{The number of ranges in the finest division of the outcome; 15.}
#'   \item{`trim`}{The floor on the standard errors, times the root of the rows;
#'     `sqrt(0.0001 * 0.9999)`.}
#' }
#'
#' @inheritParams rd_external_test
#' @param by One-sided formula of discrete variables, fixed before treatment. Each combination of
#'   their values is a subgroup.
#' @param level Number between 0 and 1: the confidence level of the plot's intervals. The printout
#'   reads the test at `1 - level`.
#' @param draws Whole number of multiplier draws.
#' @return A list of classes `rd_validity_test` and `htest`, with the fields and methods in
#'   [rdscope-results] and:
#' \describe{
#'   \item{`statistic`, `p.value`}{The largest ratio, which may be negative, and its p-value; `NA`
#'     in a sharp design.}
#'   \item{`critical_values`}{Those at 10%, 5% and 1%.}
#'   \item{`inequalities`}{A data frame with a row per `subgroup` (`NA` for everyone), `arm` and
#'     range, from `lower` up to but without `upper` (with it, if `discrete`): its `rows`, the
#'     `estimate` of \eqn{\nu}, its `std.error` and trimmed `statistic`, and whether it was `tested`
#'     and was `slack`.}
#'   \item{`worst`}{The row of it with the largest statistic, or `NULL`.}
#'   \item{`tests`}{What `tidy()` gives: the worst inequality of all (the term `validity`), of each
#'     arm, and of each subgroup. Every p-value allows for the search over all the inequalities. The
#'     estimates do not, so they have no interval.}
#'   \item{`first_stage`}{Take-up on the eligible side minus that on the other, in the columns of
#'     `tidy()`.}
#'   \item{`eligible`, `n_window`}{`"below"` or `"above"`, and the rows within the bandwidth on each
#'     side.}
#'   \item{`bandwidth`, `selector`}{The bandwidths below and above, and how they were chosen.}
#'   \item{`discrete`}{Whether the ranges are runs of values.}
#'   \item{`method`, `settings`, `level`, `draws`, `data.name`}{The test's name, and the kernel,
#'     degree and other choices.}
#'   \item{`pictures`}{Where `plot()` draws the ranges.}
#' }
#' @references
#' Arai, Y., Hsu, Y.-C., Kitagawa, T., Mourifie, I. and Wan, Y. (2022). Testing identifying
#' assumptions in fuzzy regression discontinuity designs. *Quantitative Economics*, 13, 1-28.
#'
#' Andrews, D. W. K. and Shi, X. (2013). Inference based on conditional moment inequalities.
#' *Econometrica*, 81, 609-666.
#' @seealso [rd_external_test()], and `vignette("beyond-compliers")`.
#' @examples
#' set.seed(1)
#' rd_validity_test(
#'   home_ownership ~ qob_minus_kw, mortgages,
#'   treatment = ~vet_wwko, rule = "<", bandwidth = 12
#' )
#'
#' # A design with defiers
#' simulated <- rd_simulate("validity_defiers", 10000)
#' test <- rd_validity_test(y ~ score, simulated, treatment = ~treatment, rule = ">=")
#' test
#' plot(test)
#' @export
rd_validity_test <- function(formula, data, ..., subset = NULL, cutoff = 0, rule = ">=",
                             treatment = NULL, cluster = NULL, weights = NULL, by = NULL,
                             bandwidth = "mserd", kernel = "triangular", degree = 1, level = 0.95,
                             draws = 999, threads = NULL, control = list()) {
  check_dots(...)
  need_treatment(treatment)
  by <- want_terms(formula_side(by, "by"), "by", environment(by), convert = as_category)
  design <- sort_design(read_design(
    formula, data, substitute(subset), parent.frame(),
    cutoff = cutoff, rule = rule, treatment = treatment, cluster = cluster,
    weights = weights, treatment_kind = "binary", extra = list(by = by),
    window = validity_table_window(data, bandwidth)
  ))
  validity_from_design(
    design, !missing(rule), bandwidth, kernel, degree, level, draws, threads, control, match.call()
  )
}

#' The rows to fetch from a database. The tuning depends on the number of rows, so all are fetched
#' unless they are too many and the bandwidth is given
#' @param table A dbplyr table.
#' @param bandwidth The user's `bandwidth`.
#' @noRd
validity_table_window <- function(table, bandwidth) {
  if (is.null(bandwidth) || is.character(bandwidth)) return(NULL)
  if (count_rows(table) > getOption("rdscope.max_fetch", 5e6)) table_window(bandwidth)
}

#' The result of `rd_validity_test()` for a design that is already read
#' @param design List from `sort_design()`, with a treatment of zeros and ones. Its `extra$by`, if
#'   any, gives the subgroups, and its covariates are ignored.
#' @param rule_given Logical: whether the user gave `rule`.
#' @param bandwidth,kernel,degree,level,draws,threads,control As the user gives them.
#' @param call The user's call.
#' @noRd
validity_from_design <- function(design, rule_given = TRUE, bandwidth = "mserd",
                                 kernel = "triangular", degree = 1, level = 0.95, draws = 999,
                                 threads = NULL, control = list(), call = NULL) {
  level <- check_level(level)
  draws <- check_draws(draws)
  threads <- resolve_threads(threads)
  control <- check_control(control, list(grid = 15, trim = sqrt(0.0001 * 0.9999)))
  grid <- check_count(control$grid, "grid", 2, 50)
  trim <- check_number(control$trim, "trim", 0, open = TRUE)
  design$info[["adjust"]] <- NULL
  method <- compliance_method(design, kernel, degree)
  chosen <- validity_bandwidth(design, method, bandwidth)
  window <- compliance_window(design, method, chosen$h)
  if (min(window$counts$n_window) <= 30) {
    caution(
      design$log, "few_rows", "There are few rows within the bandwidth (",
      format_sides(format_count(window$counts$n_window)), "), so the p-value is unreliable."
    )
  }
  eligible <- eligible_side(window, rule_given)
  ranges <- outcome_ranges(window, grid)
  fit <- fit_inequalities(window, eligible, ranges, trim, design$n)
  first_stage <- validity_first_stage(window, eligible, rule_given, level)
  test <- test_inequalities(fit, design$n, draws, threads)
  fields <- c(test, list(
    method = "Validity of a fuzzy RD design", data.name = compliance_data_name(design$info),
    inequalities = fit$table, first_stage = first_stage, eligible = eligible,
    n_window = stats::setNames(window$counts$n_window, side_names),
    bandwidth = stats::setNames(chosen$h, side_names), selector = chosen$selector,
    discrete = ranges$discrete,
    settings = c(method[c("kernel", "degree")], list(grid = grid, trim = trim)), level = level,
    draws = draws, pictures = ranges[c("from", "to", "finest")]
  ))
  new_result(c("rd_validity_test", "htest"), fields, design, call)
}

#' The bandwidth, undersmoothed if a selector chose it to be the most accurate for this degree
#' @param design List from `sort_design()`.
#' @param method List from `compliance_method()`.
#' @param bandwidth The user's `bandwidth`.
#' @noRd
validity_bandwidth <- function(design, method, bandwidth) {
  chosen <- compliance_bandwidth(design, method, bandwidth)
  selected <- is.null(bandwidth) || is.character(bandwidth)
  if (!selected || method$degree > 1 || startsWith(chosen$selector, "cer")) return(chosen)
  list(
    h = chosen$h * design$n^(1 / 5 - 1 / 4.5), selector = paste0(chosen$selector, ", undersmoothed")
  )
}

#' The first stage, with a warning if it puts the eligible side in doubt
#' @param window List from `compliance_window()`.
#' @param eligible String: "below" or "above".
#' @param rule_given Logical: whether the user gave `rule`.
#' @param level Number.
#' @noRd
validity_first_stage <- function(window, eligible, rule_given, level) {
  weighted <- window$l * window$treatment
  take_up <- c(sum(weighted[!window$above]), sum(weighted[window$above]))
  psi <- (weighted - window$l * take_up[window$above + 1L]) * (2 * window$above - 1)
  variance <- drop(influence_cov(psi, window[["cluster"]])) * cluster_factor(window[["clusters"]])
  jump <- diff(take_up) * if (eligible == "above") 1 else -1
  strength <- jump^2 / variance
  if (jump < 0 && strength >= 10) {
    caution_direction(window, jump, "With the wrong side the test rejects.")
  }
  if (!rule_given) {
    caution_if_weak(
      window, strength, "It cannot tell which side is assigned, and the result depends on the ",
      "side, so give `rule`."
    )
  }
  effect_table("first_stage", jump, if (variance > 1e-24) sqrt(variance) else 0, level = level)
}
