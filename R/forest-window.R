# The rows within the bandwidth, which are all that a forest keeps of the data.

forest_folds <- 5L
fewest_forest_units <- 4L * forest_folds

#' The window, as the engine reads it
#' @param design List from `sort_design()`, with only the rows within the bandwidth.
#' @param schema List from `feature_schema()`.
#' @param method List from `local_method()`.
#' @param h Numeric vector: the bandwidths below and above.
#' @return A list. With a value per row: `features`, `score`, `x` (the score less the cutoff),
#'   `above`, `weights`, `k` (these times the kernel), `y`, `t`, `unit` (the cluster, or the row, as
#'   a number from 1 to `units`) and `rows`. Also `levels`, `degree` and `deriv`.
#' @noRd
forest_window <- function(design, schema, method, h) {
  x <- design$score - design$cutoff
  above <- is_above(design)
  k <- kernel_weights(x / h[above + 1], method$kernel) * (design$weights %||% 1)
  id <- design$cluster %||% seq_len(design$n)
  # Numbering the units outwards makes the draws the same for shuffled rows or a mirrored score.
  ids <- unique(id[order(abs(x), design$y)])
  check_forest_units(length(ids), design$info)
  list(
    features = encode_features(design$moderators, schema), score = design$score, x = x,
    above = above, weights = design$weights, k = k / max(k), y = design$y - mean(design$y),
    t = if (!is.null(design$treatment)) design$treatment - mean(design$treatment),
    unit = match(id, ids), rows = design$rows, units = length(ids),
    levels = feature_levels(schema), degree = method$degree, deriv = method$deriv
  )
}

#' Stop if the window has too few units to deal into folds and halve twice
#' @param units Integer.
#' @param info A design's `info`.
#' @noRd
check_forest_units <- function(units, info) {
  if (units >= fewest_forest_units) return(invisible())
  if (is.null(info[["cluster"]])) {
    abort(
      "thin", "The bandwidth holds ", count_of(units, "row"), ", and a forest needs at least ",
      fewest_forest_units, ". Use a wider `bandwidth`, or rd_estimate()."
    )
  }
  abort(
    "few_clusters", quoted(info$cluster$name), " has ", count_of(units, "cluster"), " within the ",
    "bandwidth, and a forest, which draws whole clusters, needs at least ", fewest_forest_units,
    ". Use a finer `cluster` or a wider `bandwidth`."
  )
}

#' Some rows of a window, with their units numbered afresh
#' @param window List from `forest_window()`.
#' @param rows Integer vector.
#' @noRd
subset_window <- function(window, rows) {
  fields <- c("score", "x", "above", "weights", "k", "y", "t", "unit", "rows")
  window[fields] <- lapply(window[fields], `[`, rows)
  window$features <- lapply(window$features, `[`, rows)
  present <- tabulate(window$unit) > 0
  window$unit <- cumsum(present)[window$unit]
  window$units <- sum(present)
  window
}

#' A window as a design, for the local polynomial fits
#' @param window List from `forest_window()`.
#' @param info A result's `info`.
#' @param log Environment from `new_log()`.
#' @noRd
window_design <- function(window, info, log = new_log()) {
  list(
    y = window$y, score = window$score, treatment = window$t, weights = window$weights,
    cluster = if (!is.null(info[["cluster"]])) window$unit, covariates = NULL, factors = NULL,
    rows = window$rows, n = length(window$y), cutoff = info$cutoff,
    ties_above = info$rule %in% c(">=", "<"), sign = if (info$rule %in% c(">=", ">")) 1 else -1,
    log = log, info = info
  )
}

#' Subtract from the outcome, and from the treatment, what the moderators predict of them out of bag
#'
#' The regression forest learns the residuals of the pooled fit, so that neither the trend in the
#' score nor the average jump is noise to it.
#' @param window List from `forest_window()`.
#' @param settings List from `forest_settings()`.
#' @param seeds List of two seeds, `y` and `t`.
#' @param threads Integer.
#' @noRd
centre_window <- function(window, settings, seeds, threads) {
  powers <- outer(window$x / max(abs(window$x)), 0:window$degree, `^`)
  sides <- cbind(powers * window$above, powers * !window$above)
  plain <- window[c("features", "levels", "x", "above", "k", "unit", "units", "deriv")]
  bags <- seq_len(settings$centring_trees / 2)
  for (name in c("y", if (!is.null(window$t)) "t")) {
    plain$y <- stats::lm.wfit(sides, window[[name]], window$k)$residuals
    trees <- grow_bags(plain, settings, seeds[[name]], bags, threads, "Centring")
    level <- predict_bags(plain, trees, NULL, FALSE, threads, "Centring")$level
    window[[name]] <- window[[name]] - level
  }
  window
}
