# Manipulation of the score: whether its density jumps at the cutoff.

# A score with ties is coarse if the bandwidth holds fewer distinct values than this on a side.
least_distinct_scores <- 23

#' The density check
#' @param study List from `diagnosis_study()`.
#' @param bandwidth Numeric vector, below and above, or `NULL` to select it.
#' @noRd
diagnose_density <- function(study, bandwidth) {
  design <- study$design[c("score", "y", "weights", "cluster", "cutoff", "ties_above", "sign", "n")]
  kernel <- study$method$kernel
  args <- list(design = design, kernel = study$method$kernel_code)
  h <- bandwidth %||% engine("density_bandwidths", args)[["h"]]
  points <- score_points(design)
  inside <- abs(points$x) < (h %||% c(Inf, Inf))[points$side]
  distinct <- tabulate(points$side[inside], 2)
  rows <- c(sum(points$n[inside & points$side == 1]), sum(points$n[inside & points$side == 2]))
  coarse <- any(distinct < least_distinct_scores & distinct <= 0.8 * rows)
  if (!coarse && (is.null(h) || min(rows) < 10)) {
    abort(
      "thin", "The density test needs 10 rows on each side within its bandwidth, and has ",
      format_sides(format_count(rows)), "."
    )
  }
  test <- if (coarse) {
    count_jump(design, points, h %||% c(0, 0), kernel)
  } else {
    density_jump(design, points, c(args, list(h = h)))
  }
  table <- effect_table(
    c(side_names, "jump"), c(test$density, design$sign * diff(test$density)),
    sqrt(pmax(c(test$variances, test$variance), 0)),
    level = study$level
  )
  table[1:2, c("statistic", "p.value")] <- NA
  # Scores that mirror each other within clusters leave neither a jump nor an error.
  if (table$std.error[3] <= 1e-6 * max(table$std.error)) {
    table[3, c("statistic", "p.value")] <- c(0, 1)
  }
  heap <- if (!coarse) heap_at_cutoff(points, design$sign)
  new_diagnosis(
    table$statistic[3], table$p.value[3], table,
    read_density(study, table, test, heap),
    flagged = is_finding(study, table$p.value[3]) || !is.null(heap),
    test = if (coarse) "counts" else "density", bandwidth = stats::setNames(test$h, side_names),
    bins = test$bins, curves = test$curves
  )
}

#' The distinct scores of a sorted design
#' @param design List with `score`, `weights`, `cutoff` and `ties_above`.
#' @return A list with, for each: `x`, its distance from the cutoff; `side`; `n` and `last`, the
#'   number of its rows and the last of them; and `below`, the share of the weight up to it.
#' @noRd
score_points <- function(design) {
  last <- c(which(diff(design$score) != 0), design$n)
  x <- design$score[last] - design$cutoff
  running <- if (is.null(design$weights)) last else cumsum(design$weights)[last]
  list(
    x = x, side = 1L + if (design$ties_above) x >= 0 else x > 0, n = diff(c(0L, last)), last = last,
    below = running / running[length(last)]
  )
}

#' The test of Cattaneo, Jansson and Ma (2020)
#' @param design List, the part of a sorted design that `diagnose_density()` keeps.
#' @param points List from `score_points()`.
#' @param args List: the engine's arguments.
#' @return A list: each side's `density` and `variances`, the `variance` of their difference, the
#'   bandwidths `h`, and the `bins` and `curves` to draw.
#' @noRd
density_jump <- function(design, points, args) {
  fit <- check_status(engine("density_jump", args))
  reach <- pmin(args$h, abs(range(points$x)))
  list(
    density = fit$curves[1, ], variances = fit$variances, variance = fit$variance, h = args$h,
    bins = density_bins(design, points, reach),
    curves = curve_points(fit$curves, fit$unit, design$cutoff, reach)
  )
}

#' A histogram of the score around the cutoff, in which no bin straddles the cutoff
#' @param design List with `cutoff`, `ties_above` and `n`.
#' @param points List from `score_points()`.
#' @param reach Numeric vector: how far the test looks, below and above.
#' @return A data frame with `side`, `left`, `right` and `density`.
#' @noRd
density_bins <- function(design, points, reach) {
  near <- abs(points$x) <= max(reach)
  width <- max(reach) / min(max(sqrt(sum(points$n[near])) / 3, 5), 20)
  nudge <- 0
  # On a grid, each bin takes the same number of its points.
  if (sum(near) <= 0.8 * sum(points$n[near])) {
    gap <- stats::median(diff(points$x[near]))
    width <- gap * max(round(width / gap), 1)
    nudge <- gap / if (design$ties_above) -1000 else 1000
  }
  count <- pmax(floor(pmin(1.5 * max(reach), abs(range(points$x))) / width), 1)
  edges <- width * seq(-count[1], count[2])
  passed <- findInterval(edges + nudge, points$x, left.open = design$ties_above)
  share <- c(0, points$below)[1 + passed]
  list2DF(list(
    side = rep(side_names, count), left = design$cutoff + edges[-length(edges)],
    right = design$cutoff + edges[-1], density = diff(share) / width
  ))
}

#' A heap at the first assigned score, which shifts the distribution function but not its slope
#' @param points List from `score_points()`.
#' @param sign Number: 1 if those above are assigned, else -1.
#' @return The rows there and the most at any of the 5 scores on either hand, or `NULL` if no heap.
#' @noRd
heap_at_cutoff <- function(points, sign) {
  first <- sum(points$side == 1) + (sign > 0)
  around <- first + c(-5:-1, 1:5)
  counts <- c(points$n[first], max(points$n[around[around > 0]], na.rm = TRUE))
  if (stats::pbinom(counts[2], sum(counts), 0.5) < 0.001) counts
}

#' The reading of the density check
#' @param study List from `diagnosis_study()`.
#' @param table Data frame: the densities below and above, and their jump.
#' @param test List from `density_jump()` or `count_jump()`.
#' @param heap Result of `heap_at_cutoff()`.
#' @noRd
read_density <- function(study, table, test, heap) {
  name <- study$design$info$score$name
  levels <- paste0(" (", format_sides(format_number(table$estimate[1:2], 3)), ")")
  paste0(
    if (!is.null(test$points)) {
      paste0(
        name, " is too coarse for the usual test, so this one uses the counts at its nearest ",
        "values (", format_sides(format_count(test$points)), "). "
      )
    },
    if (is_finding(study, table$p.value[3])) {
      paste0("The density jumps at the cutoff", levels, ": units may have chosen their side.")
    } else {
      paste0("No jump in the density was found", levels, ".")
    },
    if (isTRUE(test$uneven)) " Counts are uneven elsewhere too, which can mislead the test.",
    if (!is.null(heap)) {
      paste0(
        " ", count_of(heap[1], "row"), " share the first assigned score, against at most ",
        format_count(heap[2]), " at the scores around it; the test cannot see such a heap."
      )
    }
  )
}
