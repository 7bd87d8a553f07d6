# The effect by subgroup or linear in moderators as ONE textbook regression: dense design matrix,
# instrumental variables when fuzzy, and cluster-sized matrices for CR2 and CR3.

reference_kernel <- function(u, kernel) {
  switch(kernel,
    triangular = pmax(1 - abs(u), 0),
    epanechnikov = pmax(0.75 * (1 - u^2), 0),
    uniform = 0.5 * (abs(u) <= 1)
  )
}

row_products <- function(a, b) {
  do.call(cbind, lapply(seq_len(ncol(b)), function(j) a * b[, j]))
}

# Influence terms of the first `m` coefficients of a weighted regression of `y` on `regressors`.
reference_influence <- function(regressors, y, k, m, vce, cluster) {
  scaled <- regressors * sqrt(k)
  decomposition <- qr(scaled)
  scaled <- scaled[, sort(decomposition$pivot[seq_len(decomposition$rank)]), drop = FALSE]
  decomposition <- qr(scaled)
  basis <- qr.Q(decomposition)
  solver <- backsolve(qr.R(decomposition), t(basis))[seq_len(m), , drop = FALSE]
  e <- qr.resid(decomposition, y * sqrt(k))
  n <- length(y)
  free <- n - ncol(scaled)
  room <- pmax(1 - rowSums(basis^2), 1e-8)
  clusters <- length(unique(cluster))
  if (vce %in% c("cr2", "cr3")) {
    for (rows in split(seq_len(n), cluster)) {
      spectrum <- eigen(diag(length(rows)) - tcrossprod(basis[rows, , drop = FALSE]), TRUE)
      power <- pmax(spectrum$values, 1e-8)^(if (vce == "cr2") -0.5 else -1)
      e[rows] <- spectrum$vectors %*% (power * crossprod(spectrum$vectors, e[rows]))
    }
  }
  e <- e * switch(vce,
    hc0 = sqrt(n / (n - 1)),
    hc1 = sqrt(n / free),
    hc2 = 1 / sqrt(room),
    hc3 = 1 / room,
    cr1 = sqrt((n - 1) / free * clusters / (clusters - 1)),
    1
  )
  influence <- t(solver) * e
  list(
    coefficients = drop(solver %*% (y * sqrt(k))),
    influence = if (is.null(cluster)) influence else rowsum(influence, cluster)
  )
}

# `w` is the matrix of indicators or (1, moderators); `h` has one bandwidth, or one for each row.
reference_moderated <- function(y, x, w, h, treatment = NULL, z = NULL, weights = 1,
                                cluster = NULL, degree = 1, deriv = 0, kernel = "triangular",
                                vce = if (is.null(cluster)) "hc3" else "cr1") {
  k <- weights * reference_kernel(x / h, kernel)
  inside <- k > 0
  m <- ncol(w)
  jumps <- function(outcome, order) {
    powers <- outer(x, 0:order, "^")
    jump_first <- powers[, c(deriv + 1, seq_len(order + 1)[-(deriv + 1)]), drop = FALSE] * (x >= 0)
    regressors <- row_products(w, cbind(jump_first / factorial(deriv), powers, z))
    reference_influence(
      regressors[inside, , drop = FALSE], outcome[inside], k[inside], m, vce, cluster[inside]
    )
  }
  estimate <- numeric(m)
  inverse <- diag(m)
  if (!is.null(treatment)) {
    inverse <- solve(sapply(seq_len(m), function(j) jumps(treatment * w[, j], degree)$coefficients))
    estimate <- drop(inverse %*% jumps(y, degree)$coefficients)
    y <- y - treatment * drop(w %*% estimate)
  }
  at_order <- function(order) {
    fit <- jumps(y, order)
    list(estimate + drop(inverse %*% fit$coefficients), crossprod(fit$influence %*% t(inverse)))
  }
  stats::setNames(
    c(at_order(degree), at_order(degree + 1)),
    c("estimate", "vcov", "estimate_bc", "vcov_bc")
  )
}

subgroup_sample <- function(n = 900, seed = 1, ...) {
  set.seed(seed)
  data <- rd_simulate("subgroup_effects", n, step = 0.5, slope = 1, clustered = TRUE, ...)
  data$z <- data$y / 4 + stats::rnorm(n)
  data$weight <- stats::runif(n, 0.5, 2)
  data$site <- factor(sample.int(6, n, replace = TRUE))
  data$wave <- factor(sample.int(3, n, replace = TRUE))
  data
}

expect_moderated <- function(fit, reference, tolerance = 1e-8) {
  for (name in names(reference)) {
    expected <- reference[[name]]
    expect_close(fit[[name]], expected, tolerance, scale = max(abs(expected)) / 100)
  }
}
