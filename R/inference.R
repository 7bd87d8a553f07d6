# Covariances, intervals and p-values that several methods share.

#' Effects in broom's columns, with normal or t inference
#'
#' With a bias correction, the statistic, p-value and interval are the robust ones.
#' @param term Character vector.
#' @param estimate,se Numeric vectors.
#' @param estimate_bc,se_bc Numeric vectors, or `NULL`.
#' @param level Number.
#' @param df Numeric vector of degrees of freedom.
#' @noRd
effect_table <- function(term, estimate, se, estimate_bc = NULL, se_bc = NULL, level = 0.95,
                         df = Inf) {
  centre <- estimate_bc %||% estimate
  spread <- se_bc %||% se
  statistic <- ifelse(spread > 0, centre / spread, NA_real_)
  margin <- stats::qt((1 + level) / 2, df) * spread
  columns <- list(
    term = term, estimate = estimate, std.error = se, statistic = statistic,
    p.value = 2 * stats::pt(-abs(statistic), df), conf.low = centre - margin,
    conf.high = centre + margin, estimate.bc = estimate_bc, std.error.bc = se_bc
  )
  list2DF(lapply(Filter(Negate(is.null), columns), unname))
}

#' The Wald test that contrasts of some estimates are zero
#' @param estimate Numeric vector.
#' @param vcov Its covariance matrix, which may be singular.
#' @param contrasts Numeric matrix with a row per contrast. By default, each against the first.
#' @return A list: `statistic`, `df` and `p.value`; `NA` if no contrast has a variance.
#' @noRd
wald_test <- function(estimate, vcov, contrasts = cbind(-1, diag(length(estimate) - 1))) {
  none <- list(statistic = NA_real_, df = 0L, p.value = NA_real_)
  if (missing(contrasts) && length(estimate) < 2) return(none)
  cov <- contrasts %*% vcov %*% t(contrasts)
  varies <- which(diag(cov) > 0)
  if (!length(varies)) return(none)
  z <- drop(contrasts %*% estimate)[varies] / sqrt(diag(cov)[varies])
  parts <- eigen(stats::cov2cor(cov[varies, varies, drop = FALSE]), symmetric = TRUE)
  kept <- parts$values > 1e-10 * parts$values[1]
  statistic <- sum(crossprod(parts$vectors[, kept, drop = FALSE], z)^2 / parts$values[kept])
  df <- sum(kept)
  list(statistic = statistic, df = df, p.value = stats::pchisq(statistic, df, lower.tail = FALSE))
}

#' The covariance of estimates from their influence terms
#' @param psi Numeric matrix with a row per unit and a column per estimate.
#' @param cluster Integer vector of the rows' clusters, or `NULL`.
#' @noRd
influence_cov <- function(psi, cluster = NULL) {
  engine("influence_cov", list(psi = psi, columns = NCOL(psi), cluster = cluster))$cov
}

#' The covariance of estimates on disjoint rows, which only clusters link
#' @param psi List with each estimate's influence terms.
#' @param cluster Integer vector: the clusters of those rows, end to end; or `NULL`.
#' @noRd
grouped_cov <- function(psi, cluster = NULL) {
  engine("grouped_cov", list(
    psi = unlist(psi, use.names = FALSE), group = rep(seq_along(psi), lengths(psi)),
    groups = length(psi), cluster = cluster
  ))$cov
}

#' The factor on a clustered variance: C / (C - 1) for "cr1", and otherwise 1
#' @param clusters Integer or `NULL`.
#' @param vce String.
#' @noRd
cluster_factor <- function(clusters, vce = "cr1") {
  if (is.null(clusters) || vce != "cr1") 1 else clusters / (clusters - 1)
}

#' Draws of the largest element of a normal vector with mean zero
#' @param cov Numeric covariance matrix, which may be singular.
#' @param draws Integer.
#' @param absolute Logical: whether to take absolute values first.
#' @param threads Integer.
#' @noRd
gaussian_maxima <- function(cov, draws, absolute = TRUE, threads = 1L) {
  engine("gaussian_maxima", list(
    cov = cov, size = NROW(cov), draws = draws, absolute = absolute, seed = draw_seed(),
    threads = threads
  ))$largest
}

#' The p-value of a statistic among its draws under the null; never zero
#' @param statistic Number.
#' @param draws Numeric vector.
#' @noRd
simulated_p <- function(statistic, draws) {
  (1 + sum(draws >= statistic)) / (length(draws) + 1)
}

#' The critical values that go with `simulated_p()`; infinite where the draws are too few
#' @param draws Numeric vector.
#' @param level Numeric vector of confidence levels.
#' @noRd
simulated_critical <- function(draws, level) {
  c(sort(draws), Inf)[ceiling(level * (length(draws) + 1) - 1e-9)]
}

#' Which p-values reject. The margin is there because 1 - 0.9 is under 0.1 in floating point
#' @param p Numeric vector.
#' @param level Number, the confidence level.
#' @noRd
is_rejected <- function(p, level) {
  !is.na(p) & p <= 1 - level + 1e-12
}

#' The confidence set for a ratio that inverts the test of numerator - t denominator = 0
#' @param jumps Numeric vector: the numerator and the denominator.
#' @param vcov Their covariance matrix.
#' @param level Number.
#' @return A matrix with a row per piece: an interval, two rays, or the whole line.
#' @noRd
ratio_set <- function(jumps, vcov, level) {
  # The set is where a t^2 - 2 g t + c <= 0.
  form <- outer(jumps, jumps) - stats::qnorm((1 + level) / 2)^2 * vcov
  a <- form[2, 2]
  discriminant <- form[1, 2]^2 - a * form[1, 1]
  roots <- sort((form[1, 2] + c(-1, 1) * sqrt(max(discriminant, 0))) / a)
  ends <- if (a > 0) roots else if (a < 0 && discriminant > 0) c(-Inf, roots, Inf) else c(-Inf, Inf)
  matrix(ends, ncol = 2, byrow = TRUE, dimnames = list(NULL, c("conf.low", "conf.high")))
}
