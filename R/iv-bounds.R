# The intersection bounds test of Chernozhukov, Lee and Rosen (2013) on one sample.

#' Run the test
#' @param sample List from `iv_sample()`.
#' @param model List from `iv_assignment()`.
#' @param method List from `iv_settle_method()`.
#' @return A list: this test's columns of `tests`, `points` and `violations`; `lowered`; `dropped`.
#' @noRd
iv_bounds <- function(sample, model, method) {
  fit <- iv_estimates(sample, model, method)
  points <- fit$points
  ratio <- points$estimate / points$std.error
  worst <- which.max(ratio)
  null <- iv_selected_maxima(fit, sample$n, method)
  critical <- simulated_critical(null$largest, method$level)
  points$conf.low <- points$estimate - critical * points$std.error
  points$kept <- null$kept
  tests <- list(
    statistic = ratio[worst], p.value = simulated_p(ratio[worst], null$largest),
    inequality = points$inequality[worst], outcome = points$outcome[worst],
    critical.value = critical, bound = max(points$conf.low), n.points = as.double(length(ratio)),
    n.kept = as.double(sum(null$kept)), grid.low = min(points$outcome),
    grid.high = max(points$outcome)
  )
  tests[iv_tuning_names(method$estimator)] <- as.list(fit$tuning)
  c(
    list(tests = tests, points = points, violations = iv_violations(points, fit$position)),
    fit[c("lowered", "dropped")]
  )
}

#' Estimates and standard errors at the usable grid points
#' @param sample List from `iv_sample()`.
#' @param model List from `iv_assignment()`.
#' @param method List from `iv_settle_method()`.
#' @return A list: the columns `points`, and each one's `position` on the full grid; `cov` and
#'   `loadings` (`NULL` for the identity), such that loadings cov loadings' is the points'
#'   correlation; and `tuning`, `lowered` and `dropped`, as `iv_smoothers()` gives them.
#' @noRd
iv_estimates <- function(sample, model, method) {
  signs <- list(-sample$treatment, 1 - sample$treatment)
  l <- model$residual * do.call(cbind, signs)
  fit <- iv_smoothers(sample, l, method)
  maps <- lapply(fit$smoothers, `[[`, "map")
  if (!is.null(maps[[1]])) fit$map <- iv_diagonal(maps)
  bases <- lapply(fit$smoothers, `[[`, "basis")
  sums <- iv_signed_sums(bases, fit$y, signs, model$residual * (sample$weights %||% 1))
  errors <- if (method$preset == "paper") {
    iv_paper_errors(fit, signs, l, method$estimator)
  } else {
    iv_guarded_errors(sample, fit, signs, model)
  }
  usable <- which(errors$usable & errors$variance > 1e-20)
  if (!length(usable)) {
    abort(
      "no_variation", "No value of ", quoted(sample$info$outcome$name), " on the grid has an ",
      "estimate with a standard error. Use a wider `bandwidth`, fewer covariates or test = \"ks\"."
    )
  }
  size <- length(fit$outcome)
  points <- list(
    inequality = rep(iv_states, each = size), outcome = rep(fit$outcome, 2),
    covariates = rep_len(fit$covariates %||% "", 2 * size),
    estimate = drop(if (is.null(fit$map)) sums else fit$map %*% sums),
    std.error = sqrt(pmax(errors$variance, errors$floor, 0))
  )
  sd <- sqrt(errors$variance[usable])
  list(
    points = take_rows(points, usable), position = usable,
    cov = if (is.null(fit$map)) errors$cov[usable, usable] / tcrossprod(sd) else errors$cov,
    loadings = if (!is.null(fit$map)) fit$map[usable, , drop = FALSE] / sd,
    tuning = fit$tuning, lowered = fit$lowered, dropped = fit$dropped
  )
}

#' Draws of the maximum over the points that adaptive inequality selection keeps
#' @param fit List from `iv_estimates()`.
#' @param n Number of rows.
#' @param method List from `iv_settle_method()`.
#' @return A list: the draws `largest`, and the logical `kept`.
#' @noRd
iv_selected_maxima <- function(fit, n, method) {
  seed <- draw_seed()
  maxima <- function(kept) {
    largest <- engine("gaussian_maxima", list(
      cov = fit$cov, size = nrow(fit$cov), loadings = fit$loadings, kept = as.integer(kept),
      absolute = FALSE, draws = method$draws, seed = seed, threads = method$threads
    ), progress = "Drawing")$largest
    list(largest = largest, kept = kept)
  }
  estimate <- fit$points$estimate
  everywhere <- maxima(rep(TRUE, length(estimate)))
  if (!method$selection) return(everywhere)
  margin <- simulated_critical(everywhere$largest, 1 - 0.1 / log(n)) * fit$points$std.error
  kept <- estimate >= max(estimate - margin) - 2 * margin
  if (all(kept)) everywhere else maxima(kept)
}

#' The runs of neighbouring grid points at which the band is positive
#' @param points List of the columns of `points`.
#' @param position Integer vector: the points' places on the full grid.
#' @noRd
iv_violations <- function(points, position) {
  positive <- points$conf.low > 0
  points <- take_rows(points, positive)
  curve <- paste(points$inequality, points$covariates)
  gap <- diff(position[positive]) > 1 | curve[-1] != curve[-length(curve)]
  first <- which(c(any(positive), gap))
  list(
    inequality = points$inequality[first], covariates = points$covariates[first],
    outcome.low = points$outcome[first], outcome.high = points$outcome[which(c(gap, any(positive)))]
  )
}
