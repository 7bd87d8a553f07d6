# Standard errors of the smoothers. Covariances are those of the sums of the basis functions,
# treated first; the smoothers' maps carry them to the grid.

#' A block-diagonal matrix
#' @param blocks List of two numeric matrices.
#' @noRd
iv_diagonal <- function(blocks) {
  a <- blocks[[1]]
  b <- blocks[[2]]
  rbind(cbind(a, matrix(0, nrow(a), ncol(b))), cbind(matrix(0, nrow(b), ncol(a)), b))
}

#' The variances at the grid points
#' @param cov Numeric matrix, a covariance of the sums.
#' @param map Numeric matrix, or `NULL` if the sums are the estimates.
#' @noRd
iv_point_variance <- function(cov, map) {
  if (is.null(map)) diag(cov) else rowSums((map %*% cov) * map)
}

#' Guarded errors, which allow for the estimated probability of encouragement and have a floor
#'
#' With a_i a unit's signed, weighted basis functions and x_i its weighted regressors in the model
#' of the instrument, its contribution is (a_i - g x_i) times its residual in that model.
#' @param sample List from `iv_sample()`.
#' @param fit List from `iv_smoothers()`, with the joint `map`.
#' @param signs List of two numeric vectors: each row's factor on its residual in each inequality.
#' @param model List from `iv_assignment()`.
#' @return A list: `cov`; and for each point its `variance`, its `floor` and whether it is `usable`.
#' @noRd
iv_guarded_errors <- function(sample, fit, signs, model) {
  bases <- lapply(fit$smoothers, `[[`, "basis")
  x <- model$design
  if (!is.null(sample$weights)) {
    signs <- lapply(signs, `*`, sample$weights)
    x <- x * sample$weights
  }
  binding <- iv_products(bases, fit$y, signs, x, model$variance)
  slopes <- if (is.null(sample$weights)) {
    binding$ax
  } else {
    iv_signed_sums(bases, fit$y, signs, model$variance * model$design)
  }
  g <- t(qr.coef(qr(crossprod(model$design, model$variance * x), tol = 1e-14), t(slopes)))
  g[is.na(g)] <- 0
  observed <- if (is.null(sample$cluster)) {
    iv_products(bases, fit$y, signs, x, model$residual^2)
  } else {
    iv_cluster_products(bases, fit$y, signs, x, model$residual, sample$cluster)
  }
  corrected <- function(products) {
    half <- tcrossprod(products$ax - g %*% products$xx / 2, g)
    products$aa - half - t(half)
  }
  cov <- corrected(observed)
  variance <- iv_point_variance(cov, fit$map)
  list(
    cov = cov, variance = variance, floor = iv_point_variance(corrected(binding), fit$map),
    # What is left after nearly complete cancellation is rounding error.
    usable = variance > 1e-10 * iv_point_variance(observed$aa, fit$map)
  )
}

#' The sums of a_i x_i', for the signed basis functions a of both inequalities
#' @param bases,signs Lists with an element per inequality.
#' @param y Numeric vector, ascending.
#' @param x Numeric matrix.
#' @noRd
iv_signed_sums <- function(bases, y, signs, x) {
  do.call(rbind, Map(function(basis, sign) iv_sums(basis, y, sign * x), bases, signs))
}

#' The sums of `u` times a a', a x' and x x'. No unit enters both inequalities
#' @param bases,signs Lists with an element per inequality.
#' @param y Numeric vector, ascending.
#' @param x Numeric matrix.
#' @param u Number or numeric vector.
#' @noRd
iv_products <- function(bases, y, signs, x, u) {
  weighted <- u * x
  list(
    aa = iv_diagonal(Map(function(basis, sign) iv_gram(basis, y, sign^2 * u), bases, signs)),
    ax = iv_signed_sums(bases, y, signs, weighted), xx = crossprod(x, weighted)
  )
}

#' `iv_products()` of the clusters' totals of a and x times the residuals, times N / (N - 1)
#' @param bases,signs Lists with an element per inequality.
#' @param y,residual Numeric vectors.
#' @param x Numeric matrix.
#' @param cluster Integer vector.
#' @noRd
iv_cluster_products <- function(bases, y, signs, x, residual, cluster) {
  count <- length(unique(cluster))
  gram <- count / (count - 1) * engine("iv_cluster_gram", list(
    y = y, u = residual * cbind(signs[[1]], signs[[2]], 1), cluster = cluster,
    treated = bases[[1]], untreated = bases[[2]], covariates = list(design = x)
  ))$gram
  a <- seq_len(nrow(gram) - ncol(x))
  list(aa = gram[a, a], ax = gram[a, -a, drop = FALSE], xx = gram[-a, -a, drop = FALSE])
}

#' The errors of Mourifie and Wan (2017), from the regressions' residuals
#'
#' As in the command of Chernozhukov, Kim, Lee and Rosen (2015), the local estimator's use the
#' kernel's shares in place of the local linear weights, and only they link the two inequalities.
#' @param fit List from `iv_smoothers()`, with the joint `map`.
#' @param signs List of two numeric vectors, zero outside the inequality's treatment state.
#' @param l Numeric matrix with a column per inequality.
#' @param estimator String.
#' @return As `iv_guarded_errors()`.
#' @noRd
iv_paper_errors <- function(fit, signs, l, estimator) {
  y <- fit$y
  local <- is.null(fit$map)
  bases <- lapply(fit$smoothers, function(smoother) {
    if (local) smoother$basis$slope[] <- 0
    smoother$basis
  })
  residuals <- lapply(1:2, function(j) l[, j] - iv_fitted(fit$smoothers[[j]], y, l[, j]))
  cov <- iv_diagonal(Map(function(basis, e) iv_gram(basis, y, e^2), bases, residuals))
  if (estimator == "local") {
    treated <- seq_along(fit$outcome)
    cov[treated, -treated] <- iv_gram(bases[[1]], y, residuals[[1]] * residuals[[2]], bases[[2]])
    cov[-treated, treated] <- t(cov[treated, -treated])
  }
  list(
    cov = cov, variance = iv_point_variance(cov, fit$map), floor = 0,
    usable = if (local) drop(iv_signed_sums(bases, y, signs, 1)) != 0 else TRUE
  )
}

#' A smoother's unweighted fitted values at the data
#' @param smoother List.
#' @param y Numeric vector, ascending.
#' @param l Numeric vector.
#' @noRd
iv_fitted <- function(smoother, y, l) {
  basis <- smoother$basis
  if (is.null(smoother$map)) {
    return(engine("iv_local_fitted", list(y = y, u = l, h = basis$h))$fitted)
  }
  coefficients <- smoother$inverse %*% iv_sums(basis, y, l)
  engine("iv_combine", list(basis = basis, y = y, coefficients = coefficients))$fitted
}
