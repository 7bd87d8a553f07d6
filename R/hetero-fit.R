# The class of cells, and the engine's tests on it.

hetero_most_cells <- 2e5
hetero_most_grids <- 1e5
hetero_smaller_class <- "Use fewer moderators, or lower `order` or `resolution` in `control`."

#' The grids of cells, from the fewest moderators and intervals to the most
#' @param discrete Logical vector: which moderators are factors.
#' @param settings List from `hetero_settings()`, with a `resolution`.
#' @return What the engine reads as `grids`. `tables` has a column per set of `width` moderators.
#'   Per grid: a column of `axes` (its moderators, then zeros), its `level` q, and a `table` that
#'   holds its moderators.
#' @noRd
hetero_grids <- function(discrete, settings) {
  n <- length(discrete)
  full <- identical(settings$order, "full")
  width <- if (full) n else min(settings$order, n)
  sizes <- if (full) n else seq_len(width)
  if (sum(choose(n, sizes)) * settings$resolution > hetero_most_grids) {
    abort(
      "limit", count_of(n, "moderator"), " make more than the limit of ",
      count_of(hetero_most_grids, "grid"), " of cells. ", hetero_smaller_class
    )
  }
  sets <- unlist(lapply(sizes, utils::combn, x = n, simplify = FALSE), recursive = FALSE)
  if (settings$whole_sample) sets <- c(list(integer()), sets)
  tables <- sets[lengths(sets) == width]
  filled <- lapply(sets, function(set) {
    if (length(set) == width) set else sort.int(union(set, seq_len(n))[seq_len(width)])
  })
  table <- match(vapply(filled, toString, ""), vapply(tables, toString, ""))
  levels <- vapply(sets, function(set) if (all(discrete[set])) 1L else settings$resolution, 0L)
  axes <- matrix(
    vapply(sets, function(set) c(set, integer(width - length(set))), integer(width)), width
  )
  list(
    width = width, tables = matrix(unlist(tables), width), table = rep(table, levels),
    axes = axes[, rep(seq_along(sets), levels), drop = FALSE], level = sequence(levels)
  )
}

#' Refuse a request whose regression, blocks or draws would not fit in memory
#' @param inside List from `read_design()`: the window's rows.
#' @param grids List from `hetero_grids()`.
#' @param resolution,draws,threads Integers.
#' @noRd
check_hetero_memory <- function(inside, grids, resolution, draws, threads) {
  check_memory(200 * draws, "Lower `draws`.")
  pieces <- vapply(
    inside$moderators, function(x) if (is.factor(x)) nlevels(x) else resolution^2 + 1, 0
  )
  blocks <- min(inside$n, 2 * prod(pieces))
  slots <- sum(pmin(blocks, exp(colSums(matrix(log(pieces)[grids$tables], grids$width)))))
  per_row <- 160 + 8 * length(inside$covariates) + 36 * length(pieces)
  check_memory(
    inside$n * per_row + 4 * blocks * ncol(grids$tables) + (24 + 4 * resolution) * slots +
      200 * threads * (2 * blocks + slots),
    paste(hetero_smaller_class, "A narrower `bandwidth` helps too.")
  )
}

#' Run the tests
#' @param design List from `read_design()`.
#' @param settings List from `hetero_settings()`.
#' @param chosen List from `hetero_bandwidths()`.
#' @param draws,threads Integers.
#' @param loadings Logical: whether to add the root of the covariance of the moments' draws.
#' @return The engine's reply, with the window's `design` and `counts`, the `grids` and `settings`.
#' @noRd
hetero_fit <- function(design, settings, chosen, draws, threads, loadings = FALSE) {
  window <- hetero_window(design, settings, chosen)
  inside <- window$design
  if (is.null(settings$resolution)) {
    settings$resolution <- if (length(inside$moderators) == 1) 5L else 3L
  }
  grids <- hetero_grids(vapply(inside$moderators, is.factor, NA), settings)
  check_hetero_memory(inside, grids, settings$resolution, draws, threads)
  reply <- engine("hetero_test", c(
    settings[c("residualise", "resolution", "min_n", "studentise", "variance_floor")],
    list(
      design = inside, window = window, moderators = inside$moderators, grids = grids,
      assigned_above = design$sign > 0, degree = if (is.null(chosen$b)) 1L else 2L,
      scaling = match(settings$scaling, hetero_scalings) - 1L, most_cells = hetero_most_cells,
      critical = match(settings$critical, hetero_criticals) - 1L, cvm = settings$statistic == "cvm",
      loadings = if (loadings) TRUE, draws = draws, seed = draw_seed(), threads = threads
    )
  ), progress = "Drawing")
  fit <- c(reply, list(design = inside, counts = window$counts, grids = grids, settings = settings))
  check_hetero_fit(fit)
  note_adjustment(inside, list(dropped = fit$dropped, saturated = FALSE))
  if (settings$residualise) caution_overfit(inside)
  note_unused_moderators(fit)
  fit
}

#' Stop for too many or too few cells, or for variables that leave nothing to test
#' @param fit List, as `hetero_fit()` returns.
#' @noRd
check_hetero_fit <- function(fit) {
  inside <- fit$design
  if (fit$cells_kept > hetero_most_cells) {
    abort(
      "limit", "The moderators make more than the limit of ", count_of(hetero_most_cells, "cell"),
      ". ", hetero_smaller_class
    )
  }
  if (fit$status == "thin") {
    abort(
      "thin", "No subgroup by ", list_of(quoted(names(inside$moderators)), last = "or"), " has ",
      count_of(fit$settings$min_n, "row"),
      " on each side and leaves some rows out. The window holds ",
      format_sides(format_count(fit$counts["window", ])), ", and ",
      count_of(fit$cells_dropped, "cell is", "cells are"), " too thin. Use a wider `bandwidth`, ",
      "coarser moderators, or a lower `min_n` in `control`."
    )
  }
  check_status(fit)
  treatment <- inside[["treatment"]]
  if (!is.null(treatment) && abs(fit$overall[2, 1]) <= 1e-10 * diff(range(treatment))) {
    check_local_status(list(status = "no_first_stage"), inside)
  }
  if (is.na(fit$statistic[match("zero", hetero_nulls)])) {
    abort(
      "no_variation", quoted(inside$info$outcome$name), " is constant on each side within the ",
      "bandwidth, or is fitted exactly by the score and the covariates, so there is no p-value. ",
      "Check the outcome, and that it is not among the moderators or in `adjust`."
    )
  }
}

#' Warn if residualising takes so many coefficients that the residuals understate the noise
#' @param inside List from `read_design()`: the window's rows.
#' @noRd
caution_overfit <- function(inside) {
  factors <- c(Filter(is.factor, inside$moderators), lapply(inside$factors, drop_unused))
  cubics <- sum(!vapply(inside$moderators, is.factor, NA))
  count <- sum(vapply(factors, nlevels, 0L) - 1) + 3 * cubics + length(inside$covariates)
  if (count <= 0.1 * inside$n) return(invisible())
  caution(
    inside$log, "many_covariates", "The moderators and `adjust` take up to ",
    count_of(count, "coefficient"), " for ", count_of(inside$n, "row"), " within the bandwidth, ",
    "so the p-values are too small. Use fewer variables or categories, or a wider `bandwidth`."
  )
}

#' Warn of moderators that no cell uses
#' @param fit List, as `hetero_fit()` returns.
#' @noRd
note_unused_moderators <- function(fit) {
  unused <- setdiff(seq_along(fit$design$moderators), fit$grids$axes[, unique(fit$grid)])
  if (!length(unused)) return(invisible())
  caution(
    fit$design$log, "moderators", "The tests say nothing of ",
    list_of(quoted(names(fit$design$moderators)[unused])), ": no subgroup has ",
    count_of(fit$settings$min_n, "row"), " on each side. Merge categories, or lower `min_n`."
  )
}
