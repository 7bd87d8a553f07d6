#' The probability of being encouraged: a constant, or a logit in the covariates
#' @param sample List from `iv_sample()`.
#' @param method List from `iv_settle_method()`.
#' @return A list: `residual`, the instrument less its probability; its `variance`, one value or one
#'   per row; the regressors `design`; `first_stage`; `poor_overlap`; and the covariates `dropped`.
#' @noRd
iv_assignment <- function(sample, method) {
  weights <- sample$weights
  average <- function(x) if (is.null(weights)) mean(x) else mean(weights * x) / mean(weights)
  logit <- !is.null(sample$covariates) && method$propensity == "logit"
  model <- if (logit) iv_logit(sample) else list(share = average(sample$encouraged))
  residual <- sample$encouraged - model$share
  variance <- model$share * (1 - model$share)
  list(
    residual = residual, variance = variance, design = model$design %||% matrix(1, sample$n),
    first_stage = average(sample$treatment * residual) / average(variance),
    poor_overlap = logit && any(abs(model$share - 0.5) > 0.49), dropped = model$dropped
  )
}

#' The logit of the instrument on the covariates
#' @param sample List from `iv_sample()`.
#' @return A list: the fitted `share`, the `design` and the names `dropped` from it.
#' @noRd
iv_logit <- function(sample) {
  check_memory(80 * length(sample$covariates), "Use fewer covariates or levels in `adjust`.")
  regressors <- iv_regressors(sample$covariates)
  weights <- if (!is.null(sample$weights)) sample$weights / mean(sample$weights)
  # Separation, which is all that glm.fit() warns of here, is reported as poor overlap.
  share <- suppressWarnings(stats::glm.fit(
    regressors$design, as.double(sample$encouraged), weights,
    family = stats::quasibinomial(), control = list(epsilon = 1e-10, maxit = 50)
  ))$fitted.values
  if (all(abs(share - sample$encouraged) < 0.01)) {
    abort(
      "overlap", "The covariates determine ", quoted(sample$info$instrument$name), ", so no rows ",
      "are comparable. Remove from `adjust` those that do."
    )
  }
  c(regressors, list(share = unname(share)))
}

#' A constant and standardised columns, without those that are constant or collinear
#' @param x Numeric matrix with column names.
#' @param at Numeric matrix with the same columns, or `NULL`.
#' @return A list: `design`, `at` transformed alike, and the names `dropped`.
#' @noRd
iv_regressors <- function(x, at = NULL) {
  centre <- colMeans(x)
  spread <- vapply(seq_len(ncol(x)), function(j) max(x[, j]) - min(x[, j]), 0)
  spread[spread <= 1e-14 * abs(centre)] <- Inf
  standardise <- function(rows) cbind(1, t((t(rows) - centre) / spread))
  design <- standardise(x)
  decomposed <- qr(design)
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])
  list(
    design = design[, kept, drop = FALSE], dropped = colnames(design)[-kept],
    at = if (!is.null(at)) standardise(at)[, kept, drop = FALSE]
  )
}
