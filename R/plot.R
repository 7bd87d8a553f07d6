#' The binned picture of a regression discontinuity design
#'
#' Plots the mean outcome in bins of the score, with a polynomial on each side of the cutoff. It is
#' a picture of the data, not an estimate: for the effect and its local fit, plot the result of
#' [rd_estimate()].
#'
#' @details
#' The rules for the number of bins are those of Calonico, Cattaneo and Titiunik (2015). Names that
#' start with `es` give evenly spaced bins, and with `qs` bins that hold equal shares of the rows.
#' Alone, these minimise the integrated squared error of the binned means, and trace the shape of
#' the mean with \eqn{\lceil (2 B n / V)^{1/3} \rceil} bins, where \eqn{B} measures the slope of a
#' quartic through the side and \eqn{V} the variance about the mean. With `mv` there are
#' \eqn{\lceil n \, \mathrm{var}(y) / (V \log^2 n) \rceil} bins, whose scatter mimics that of the
#' data. \eqn{V} comes from the differences between neighbouring rows, or with `pr` from quartics
#' for the outcome and its square. Mass points in the score switch every rule to its `pr` form.
#' Below that threshold, rows with equal scores are taken in the order of the data, which can move
#' the count by a little.
#'
#' Bins are closed on the left, and empty ones are left out. The dots and their intervals are
#' unweighted and unclustered; `weights` apply to the curves.
#'
#' @inheritParams rd_estimate
#' @param formula Formula: `outcome ~ score`.
#' @param bins String naming a rule: `"esmv"`, `"es"`, `"qsmv"`, `"qs"`, or one of these followed by
#'   `pr`. Or the number of bins: one whole number, or two for below and above.
#' @param spacing String, for a given number of bins: `"even"` or `"quantile"`.
#' @param degree Whole number: the degree of the curves.
#' @param bandwidth `NULL` to fit the curves to whole sides, or a bandwidth as for [rd_estimate()].
#' @param kernel String: `"uniform"`, `"triangular"` or `"epanechnikov"`.
#' @param level Number between 0 and 1 to draw a t interval for each bin's mean, or `NULL` for none.
#' @return A ggplot object. Its `data` has a row per bin, with `side`, `left`, `right`, `n`, `mean`,
#'   `sd` and the midpoint `score`. The attribute `n_bins` gives the number of bins below and above,
#'   empty ones included, and `notes` gives the notes, which also stand in the caption.
#' @references Calonico, S., Cattaneo, M. D. and Titiunik, R. (2015). Optimal data-driven regression
#'   discontinuity plots. *Journal of the American Statistical Association*, 110, 1753-1769.
#' @examples
#' rd_plot(vote ~ margin, senate)
#' rd_plot(vote ~ margin, senate, bins = 20, level = 0.95)
#' @export
rd_plot <- function(formula, data, ..., subset = NULL, cutoff = 0, rule = ">=", weights = NULL,
                    bins = "esmv", spacing = "even", degree = 4, bandwidth = NULL,
                    kernel = "uniform", level = NULL) {
  check_dots(...)
  design <- sort_design(read_design(
    formula, data, substitute(subset), parent.frame(),
    cutoff = cutoff, rule = rule, weights = weights
  ))
  by_quantile <- check_choice(spacing, c("even", "quantile"), "spacing") == "quantile"
  binned <- bin_design(design, check_bins(bins, by_quantile), by_quantile)
  table <- binned$bins
  if (!is.null(level)) {
    df <- ifelse(table$n > 1, table$n - 1, NA)
    margin <- stats::qt((1 + check_level(level)) / 2, df) * table$sd / sqrt(table$n)
    table[c("conf.low", "conf.high")] <- list(table$mean - margin, table$mean + margin)
  }
  if (binned$mass_points) {
    note(design$log, "mass_points", quoted(design$info$score$name), " has mass points.")
  }
  if (min(design$y) == max(design$y)) {
    note(design$log, "no_variation", quoted(design$info$outcome$name), " is constant.")
  }
  curves <- side_curves(design, local_method(design, kernel, degree), bandwidth)
  notes <- design$log$notes
  caption <- paste0(
    "Means in bins: ", format_sides(format_count(binned$count)), ". Curves of degree ", degree,
    ". ", paste(notes, collapse = " ")
  )
  plot <- plot_bins(table, curves, design$info, caption = caption)
  attr(plot, "n_bins") <- binned$count
  attr(plot, "notes") <- notes
  plot
}

#' Check the `bins` of `rd_plot()`
#' @param bins The value given.
#' @param by_quantile Logical: whether `spacing` is "quantile".
#' @noRd
check_bins <- function(bins, by_quantile) {
  if (is.numeric(bins) && length(bins) %in% 1:2) {
    return(vapply(bins, check_count, 0L, "bins", 1, 1e6))
  }
  rule <- check_choice(bins, bin_rules, "bins")
  if (by_quantile) sub("^es", "qs", rule) else rule
}

#' Points along a polynomial through each side
#' @param design List from `sort_design()`.
#' @param method List from `local_method()`.
#' @param bandwidth The user's `bandwidth`; `NULL` takes whole sides.
#' @noRd
side_curves <- function(design, method, bandwidth) {
  reach <- abs(design$score[c(1, design$n)] - design$cutoff)
  h <- resolve_bandwidths(design, method, bandwidth %||% pmax(reach, 1e-300))$h
  fit <- engine("side_curves", list(
    design = design, degree = method$degree, kernel = method$kernel_code, h = h, unit = max(reach)
  ))
  for (side in which(fit$orders < 0)) stop_thin(c(side, method$degree, h[side]), design, method)
  for (side in which(fit$orders < method$degree)) {
    note(
      design$log, "degree", "The curve ", side_names[side], " the cutoff has degree ",
      fit$orders[side], ", as there are too few distinct scores for more."
    )
  }
  if (!is.null(bandwidth) && all(h > reach)) {
    note(design$log, "wide_bandwidth", "The bandwidth is wider than the data: all rows are used.")
  }
  curve_points(fit$curves, max(reach), design$cutoff, pmin(h, reach))
}
