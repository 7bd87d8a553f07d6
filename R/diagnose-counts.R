# Manipulation of a coarse score: whether the counts at its mass points step at the cutoff.

#' The width of the cell around each mass point: halfway to its neighbours
#' @param x Numeric vector, ascending, with at least 2 values on each side.
#' @param last_below Integer: the position of the last value below the cutoff.
#' @noRd
cell_widths <- function(x, last_below) {
  gaps <- diff(x)
  beside <- gaps[last_below + c(-1, 1)]
  # A scale that skips the cutoff itself, such as -2, -1, 1, 2, has no cell there.
  if (gaps[last_below] > 1.5 * max(beside)) gaps[last_below] <- mean(beside)
  (c(gaps[1], gaps) + c(gaps, gaps[length(gaps)])) / 2
}

#' The test on a coarse score: a step in the counts at the mass points next to the cutoff
#'
#' Their heights are regressed on one polynomial through the cutoff and a step. The step is a
#' weighted sum of the counts, so each row's term is its point's weight.
#' @param design List, the part of a sorted design that `diagnose_density()` keeps.
#' @param points List from `score_points()`.
#' @param h Numeric vector: the bandwidths below and above, widened here to hold 3 points.
#' @param kernel String.
#' @return As `density_jump()`, with the `points` used per side and whether their counts are
#'   `uneven`.
#' @noRd
count_jump <- function(design, points, h, kernel) {
  side <- points$side
  have <- tabulate(side, 2)
  if (min(have) < 2) {
    abort(
      "thin", "The test of the counts needs 2 distinct scores on each side, and has ",
      format_sides(format_count(have)), "."
    )
  }
  width <- cell_widths(points$x, have[1])
  middle <- mean(points$x[have[1] + 0:1])
  x <- points$x - middle
  third <- have[1] + c(1 - min(3, have[1]), min(3, have[2]))
  h <- pmax(pmin(h, abs(range(x))), abs(x[third]) + width[third] / 4)
  k <- kernel_weights(x / h[side], kernel)
  used <- which(k > 0)
  degree <- min(4, length(used) - 2)
  basis <- function(x, side) cbind(side == 1, side == 2, outer(x / max(h), seq_len(degree), `^`))
  regressors <- basis(x[used], side[used])
  solver <- qr.coef(qr(sqrt(k[used]) * regressors, tol = 0), diag(sqrt(k[used])))
  height <- diff(c(0, points$below)) / width
  coefficients <- drop(solver %*% height[used])

  rows <- seq(points$last[used[1]] - points$n[used[1]] + 1, points$last[used[length(used)]])
  share <- if (is.null(design$weights)) 1 / design$n else design$weights[rows] / sum(design$weights)
  psi <- share * (t(solver[1:2, ]) / width[used])[rep(seq_along(used), points$n[used]), ]
  clusters <- if (!is.null(design$cluster)) length(unique(design$cluster[rows]))
  if (isTRUE(clusters < 2)) check_status(list(status = "few_clusters"))
  cov <- influence_cov(psi, design$cluster[rows]) * cluster_factor(clusters)
  along <- list(seq(-h[1], 0, length.out = 60), seq(0, h[2], length.out = 60))
  at <- pmin(pmax(unlist(along), x[used[1]]), x[used[length(used)]])
  shown <- abs(x) <= 1.5 * max(h)
  score <- design$cutoff + points$x
  list(
    density = coefficients[1:2], variances = diag(cov), variance = sum(cov * c(1, -1, -1, 1)),
    h = h, points = tabulate(side[used], 2),
    uneven = is.null(design$weights) && is.null(design$cluster) &&
      counts_uneven(points$n[used], regressors * width[used]),
    bins = list2DF(list(
      side = side_names[side], left = score - 0.45 * width, right = score + 0.45 * width,
      density = height
    ))[shown, ],
    curves = list2DF(list(
      side = rep(side_names, each = 60), score = design$cutoff + middle + at,
      fitted = drop(basis(at, rep(1:2, each = 60)) %*% coefficients)
    ))
  )
}

#' Whether counts scatter about a smooth curve far more than sampling explains
#' @param counts Integer vector.
#' @param regressors Numeric matrix, whose span holds the expected counts.
#' @noRd
counts_uneven <- function(counts, regressors) {
  free <- length(counts) - ncol(regressors)
  misfit <- sum(qr.resid(qr(regressors / sqrt(counts)), sqrt(counts))^2)
  free > 0 && stats::pchisq(misfit, free, lower.tail = FALSE) < 0.001
}
