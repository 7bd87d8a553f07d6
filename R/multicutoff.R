#' The jump at each of many cutoffs
#'
#' Admission scores, income limits and class-size rules give many cutoffs, each with its own jump.
#' Stacking them at zero gives one average, with weights that nobody chose. This function estimates
#' every jump, and tests whether they are equal. [rd_multicutoff_ate()] then averages them with
#' weights of your choice, or predicts the effect of a new policy.
#'
#' @section Three ways to give the cutoffs:
#' * **A schedule**: a data frame with a row per cutoff, the column `cutoff`, the columns named in
#'   `group`, and optionally `dose_below` and `dose_above`. The cutoffs of a group cut its scores
#'   into segments, each with one assigned dose, so the dose above one cutoff must be the dose below
#'   the next. Rows whose group has no schedule are dropped. Further columns are kept, for
#'   `weighting` and `by` in [rd_multicutoff_ate()].
#' * **A vector**: the same cutoffs for everybody, or with `group` for each group separately.
#' * **`~column`**: each row faces one cutoff. Each distinct value, within `group` if that is given,
#'   marks a group of its own.
#'
#' Without doses, the dose is the number of cutoffs at which a row is on the assigned side: 0 or 1
#' with one cutoff per group.
#'
#' @section Assumptions:
#' In each group the mean potential outcomes are smooth in the score at each of its cutoffs.
#' Inference is conditional on the scores and the cutoffs. If `treatment` is given, the jumps are
#' still those in the outcome: the effects of the offer. The effect of the dose received needs a
#' formula as `model` in [rd_multicutoff_ate()].
#'
#' @section Method:
#' Each jump is the estimate of [rd_estimate()] on the rows of the cutoff's group, in a window that
#' never reaches past a neighbouring cutoff, not even one that is dropped. So
#' \eqn{B_j = \sum_i l_{ij} y_i}, with a bias-corrected twin \eqn{B^*_j = \sum_i l^*_{ij} y_i}. A
#' row can be above one cutoff and below the next, so neighbouring jumps are correlated:
#' \deqn{V_{jk} = \sum_i (l_{ij} e_{ij})(l_{ik} e_{ik}),}
#' with the residuals \eqn{e} of `vce`. The working variance \eqn{v_j = \sum_i l_{ij}^2} does not
#' depend on the outcome. It serves for weighting, and never as a standard error.
#'
#' **Bandwidths.** With at most 10 cutoffs, each with 500 rows or more in its window, \eqn{h} and
#' \eqn{b} are selected at each cutoff. Otherwise one \eqn{h} is selected on the pooled data and
#' \eqn{b = h}: noise averages out over cutoffs and bias does not, so bandwidths that are best for
#' each jump are too wide for an average. A selected bandwidth is widened on any side where it holds
#' fewer than 20 rows or `degree + 2` distinct scores. Every bandwidth is cut back at the edge of
#' the window. The pooled data reach only half-way to the next cutoff, so where cutoffs are close
#' together the selected bandwidth is narrower than it need be; `bandwidth = Inf` uses whole
#' segments.
#'
#' **Thin cutoffs.** A side needs 10 rows and `degree + 2` distinct scores within both bandwidths.
#' A cutoff without two such sides keeps its row in the table, with `NA` and the reason.
#'
#' **The pooled estimate** measures each score from the nearest cutoff of its group and fits one
#' jump at zero. It aims at the density-weighted average, and is there for comparison.
#'
#' **The test of equal effects** takes \eqn{T = \sum_j r_j^2 / v^*_j}, with \eqn{r} the residuals of
#' the corrected jumps from their precision-weighted mean, and refers it to the scaled chi-square
#' that has its mean and variance under \eqn{V^*} (Satterthwaite 1946). `tau` estimates the standard
#' deviation of the true jumps. With doses, a second test asks whether the jumps are proportional to
#' the changes in dose. The textbook Wald statistic inverts noisy variances, and rejects far too
#' often unless the cutoffs are few and thick. With hundreds of cutoffs any such test is weak; the
#' slope of a formula `model` in [rd_multicutoff_ate()] is a much stronger one.
#'
#' **Clusters** that cut across the windows are summed over, across sides and cutoffs, with the
#' small-sample correction of `vce` on each side. A cluster that holds a whole side of a cutoff (a
#' town, a school) leaves no variance there. Then the jumps themselves are clustered: cutoffs linked
#' by shared clusters form one cluster, and [rd_multicutoff_ate()] measures its standard errors from
#' the scatter of the jumps between these. That also allows for effects that vary at random by
#' group, and needs many groups. The errors of single jumps and the tests stay unclustered.
#'
#' @section Departures from the paper:
#' Bertanha ends windows half-way to the next cutoff, so that the jumps are independent, and gives
#' thin cutoffs a constant fit. `preset = "paper"` does both. The first wastes rows. The second has
#' a bias of the same sign at every such cutoff, so it comes with a warning. The exact weights above
#' replace the paper's estimates of densities and derivatives, and the tests are not in the paper.
#'
#' @section Control settings:
#' \describe{
#'   \item{`window`}{`"segment"`, up to the next cutoff, or `"midpoint"`, half-way to it.}
#'   \item{`selection`}{Where bandwidths are selected: `"auto"`, at `"each"` cutoff, or `"pooled"`.}
#'   \item{`widen_to`}{The rows per side that a selected bandwidth is widened to hold; 20.}
#'   \item{`min_rows`}{The rows that a side needs; 10, and never fewer than `degree + 3`.}
#'   \item{`thin`}{`"drop"`, or `"constant"` to compare the weighted means of the two sides.}
#'   \item{`at_cutoff`}{`"keep"`, or `"drop"` the rows exactly at their cutoff. Where the cutoff is
#'     the score of the last unit admitted, that unit is a complier by construction.}
#'   \item{`neighbours`, `mass_points`, `min_distinct`, `regularisation`}{As in [rd_estimate()].}
#' }
#'
#' @section Limits:
#' At most 200,000 cutoffs. Only `vcov()` builds a matrix with a row and a column for each.
#'
#' @inheritParams rd_estimate
#' @param formula Formula: `outcome ~ score`.
#' @param data Data frame. See [rdscope-input] for what is accepted.
#' @param cutoff A schedule (data frame), a vector, or `~column`: see the first section.
#' @param group One-sided formula of the columns that mark groups with their own cutoffs, such as
#'   `~ town + year`.
#' @param treatment One-sided formula, `~column`: the dose received, where it can differ from the
#'   one assigned.
#' @param bandwidth The name of a selector of [rd_bandwidth()]; one number; two (below and above);
#'   one per cutoff; or a matrix with a row per cutoff and one column, or two (below and above).
#'   Cutoffs are in the order of the result's table, which is the order in which they were given,
#'   or ascending for `~column`.
#' @param bias_bandwidth The bandwidth for the bias correction, in the same forms.
#' @param degree Whole number: the degree of the polynomial on each side.
#' @param vce String, the variance estimator: `"nn"`, `"hc0"` to `"hc3"`, or with clusters `"cr1"`
#'   to `"cr3"`. By default `"nn"`. With clusters it is `"cr1"`, but `"cr2"` for more than 10
#'   cutoffs, where the downward bias of `"cr1"` in small windows spoils the tests. Prefer `"hc2"`
#'   if the mean outcome is very steep in the score.
#' @param preset String: `"recommended"`, or `"paper"` for Bertanha's own procedure. Arguments and
#'   settings that are given override it.
#' @param threads Whole number of threads; by default `getOption("rdscope.threads")`, or else the
#'   cores available. Results do not depend on it.
#' @return A list of class `rd_multicutoff`, with the fields and methods in [rdscope-results] and:
#' \describe{
#'   \item{`cutoffs`}{A data frame with a row per cutoff: the group columns, `cutoff`, `dose_below`,
#'     `dose_above`; the rows within the bandwidth (`n.below`, `n.above`) and the four bandwidths,
#'     named as in `glance()`; the unscaled weights `density`, `count` and `precision`; `estimate`,
#'     `std.error`, `estimate.bc` and `std.error.bc`; with a `treatment`, its jump `first.stage`;
#'     and `status`, which is `"used"`, `"constant fit"` or the reason for dropping the cutoff.}
#'   \item{`pooled`}{The pooled estimate, in the columns of `tidy()`; `NULL` if it failed.}
#'   \item{`test`, `test_per_dose`}{The tests of equal jumps and of equal jumps per unit of dose:
#'     lists with `statistic`, `df`, `p.value`, `tau` and `wald`, or `NULL` with nothing to test.}
#'   \item{`first_stage`}{With a `treatment`, the precision-weighted slope of its jumps on the
#'     assigned changes in dose, in the columns of `tidy()`.}
#'   \item{`selector`, `method`, `control`, `preset`, `level`}{The settings used.}
#'   \item{`layout`, `jumps`, `units`}{What [rd_multicutoff_ate()] works from, the scores among it.}
#' }
#' `tidy()` has a row per cutoff, with the group columns, `cutoff` and `status` added. `glance()`
#' adds `n.groups` and the `statistic`, `df`, `p.value` and `tau` of the test of equal jumps.
#' @references
#' Bertanha, M. (2020). Regression discontinuity design with many thresholds. *Journal of
#' Econometrics*, 218, 216-241. "The paper" here is its working version of November 2014.
#'
#' Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components.
#' *Biometrics Bulletin*, 2, 110-114.
#' @seealso [rd_multicutoff_ate()], [rd_policy()], `vignette("many-cutoffs")`.
#' @examples
#' cuts <- rd_multicutoff(exam ~ score, students, cutoff = schools, group = ~town)
#' cuts
#' plot(cuts)
#' head(tidy(cuts))
#'
#' # One cutoff per row
#' set.seed(1)
#' sites <- rd_simulate("multicutoff_g", 6000, groups = 3, slope = 2)
#' rd_multicutoff(y ~ score, sites, cutoff = ~cutoff)
#' @export
rd_multicutoff <- function(formula, data, ..., subset = NULL, cutoff, group = NULL, rule = ">=",
                           treatment = NULL, cluster = NULL, weights = NULL, bandwidth = "mserd",
                           bias_bandwidth = NULL, kernel = "triangular", degree = 1, vce = NULL,
                           preset = "recommended", level = 0.95, threads = NULL, control = list()) {
  check_dots(...)
  level <- check_level(level)
  threads <- resolve_threads(threads)
  preset <- check_choice(preset, c("recommended", "paper"), "preset")
  control <- mc_check_control(check_control(control, mc_control(preset)))
  cutoff <- mc_cutoff_argument(cutoff)
  design <- read_design(
    formula, data, substitute(subset), parent.frame(),
    rule = rule, treatment = treatment, cluster = cluster, weights = weights,
    treatment_kind = "dose", one_cutoff = FALSE, extra = mc_wants(cutoff, group)
  )
  method <- local_method(design, kernel, degree, 0, vce, control)
  layout <- mc_layout(design, cutoff)
  units <- mc_units(design, layout, control)
  layout$unit_group <- NULL
  design$n <- length(units$score)

  places <- mc_places(units, layout$schedule, design$ties_above, control$window)
  mc_note_places(places, layout, design)
  pooled <- mc_pooled_design(units, places, design)
  chosen <- mc_bandwidths(bandwidth, bias_bandwidth, units, places, pooled, method, control)
  windows <- mc_windows(units, places, chosen, method, control, design)
  windows$method <- mc_jump_method(windows, !is.null(vce), design$log)
  jumps <- mc_first_step(units, windows, layout, design, threads)
  fields <- c(
    list(
      cutoffs = mc_table(layout, places, windows, jumps, design$info),
      pooled = mc_pooled(pooled, method, chosen, level),
      first_stage = mc_first_stage(jumps, design, level)
    ),
    mc_equality_tests(jumps),
    list(
      selector = chosen$selector, method = method, control = control, preset = preset,
      level = level, layout = layout, jumps = jumps, units = mc_kept_units(units, design)
    )
  )
  mc_note_thin(fields$cutoffs, fields$cutoffs$density, "density", design$log)
  new_result("rd_multicutoff", fields, design, match.call())
}

#' The `control` settings of `rd_multicutoff()`, with their defaults
#' @param preset String.
#' @noRd
mc_control <- function(preset) {
  paper <- preset == "paper"
  c(
    list(
      window = if (paper) "midpoint" else "segment", selection = "auto", widen_to = 20,
      min_rows = 10, thin = if (paper) "constant" else "drop", at_cutoff = "keep"
    ),
    local_control()[c("neighbours", "mass_points", "min_distinct", "regularisation")]
  )
}

#' Check the settings that `local_method()` does not
#' @param control Named list.
#' @noRd
mc_check_control <- function(control) {
  check_choice(control$window, c("segment", "midpoint"), "window")
  check_choice(control$selection, c("auto", "each", "pooled"), "selection")
  check_choice(control$thin, c("drop", "constant"), "thin")
  check_choice(control$at_cutoff, c("keep", "drop"), "at_cutoff")
  check_count(control$widen_to, "widen_to", 0)
  check_count(control$min_rows, "min_rows", 0)
  control
}

#' What a fit keeps of its rows: enough to apply a policy and, if fuzzy, to take further jumps
#' @param units List from `mc_units()`.
#' @param design List from `read_design()`.
#' @noRd
mc_kept_units <- function(units, design) {
  fuzzy <- if (!is.null(units[["treatment"]])) c("y", "treatment", "cluster")
  c(units[c("score", "weights", "rows", "size", fuzzy)], design[c("n_data", "ties_above")])
}

#' The table of cutoffs, in the order in which they were given
#' @param layout List from `mc_layout()`.
#' @param places List from `mc_places()`.
#' @param windows List from `mc_windows()`.
#' @param jumps List from `mc_first_step()`.
#' @param info A design's `info`.
#' @noRd
mc_table <- function(layout, places, windows, jumps, info) {
  schedule <- layout$schedule
  spread <- function(x) if (!is.null(x)) x[match(schedule$row, jumps$row)]
  sides <- function(name, x) stats::setNames(list(x[1, ], x[2, ]), paste0(name, ".", side_names))
  own <- c(
    list(cutoff = from_scale(schedule$cutoff, info$score)), schedule[c("dose_below", "dose_above")],
    sides("n", windows$inside), sides("bandwidth", windows$h), sides("bias.bandwidth", windows$b),
    list(
      density = places$density, count = colSums(windows$mass),
      precision = spread(1 / jumps$plain$working),
      estimate = spread(jumps$plain$jump), std.error = spread(sqrt(mc_variances(jumps$plain))),
      estimate.bc = spread(jumps$bc$jump), std.error.bc = spread(sqrt(mc_variances(jumps$bc))),
      first.stage = spread(jumps$received$plain$jump), status = windows$status
    )
  )
  groups <- take_rows(layout$groups, schedule$group)
  names(groups) <- mc_group_columns(layout)
  columns <- take_rows(c(groups, own[lengths(own) > 0]), order(schedule$row))
  list2DF(c(columns, layout$others[setdiff(names(layout$others), names(columns))]))
}

#' The names of the group columns in the table of cutoffs, kept clear of its other columns
#' @param layout List from `mc_layout()`.
#' @noRd
mc_group_columns <- function(layout) {
  taken <- c("term", "cutoff", "density", "count", "precision", "estimate", "status", "weight")
  names <- as.character(names(layout$groups))
  paste0(ifelse(names %in% taken, "group.", ""), names)
}

#' Tell once of the cutoffs that were dropped, and of their share of some weights
#' @param table A fit's `cutoffs`.
#' @param weight Numeric vector with an element per cutoff, or `NULL` if the target is unchanged.
#' @param name String that names the weights.
#' @param log Environment from `new_log()`.
#' @param warn_above Number: the share above which the note is also a warning.
#' @noRd
mc_note_thin <- function(table, weight, name, log, warn_above = Inf) {
  dropped <- is.na(table$estimate)
  if (!any(dropped)) return(invisible())
  reasons <- table(table$status[dropped])
  share <- sum(
    proportions(abs(replace(as.double(weight), is.na(weight), 0)))[dropped], na.rm = TRUE
  )
  tell <- if (share > warn_above) caution else note
  tell(
    log, "thin", "Dropped ", format_count(sum(dropped)), " of ", count_of(nrow(table), "cutoff"),
    " (", list_of(paste(format_count(reasons), "with", names(reasons))), "). ",
    if (is.null(weight)) "That leaves the target of the estimate as it is.",
    if (!is.null(weight)) {
      paste0(
        "That is ", format_percent(share, 2), " of the ", name, " weight; averages are over the ",
        "other cutoffs."
      )
    }
  )
}
