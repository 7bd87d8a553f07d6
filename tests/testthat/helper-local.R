# The local polynomial estimate from its definition, with dense matrices and loops.

slow_neighbours <- function(x, u, wanted = 3) {
  vapply(seq_along(x), function(i) {
    gap <- abs(x[-i] - x[i])
    near <- gap <= sort(gap)[min(wanted, length(gap))]
    sqrt(sum(near) / (sum(near) + 1)) * (u[i] - mean(u[-i][near]))
  }, 0)
}

slow_projection <- function(x, k, order) {
  r <- outer(x, 0:order, `^`)
  list(r = r, k = k, coef = qr.coef(qr(r * sqrt(k), tol = 1e-13), diag(sqrt(k))))
}

slow_residuals <- function(fit, x, u, vce, cluster) {
  hat <- fit$r %*% fit$coef
  e <- drop(u - hat %*% u)
  n <- length(u)
  groups <- length(unique(cluster))
  switch(vce,
    nn = slow_neighbours(x, u),
    hc0 = e,
    hc1 = e * sqrt(n / (n - ncol(fit$r))),
    hc2 = e / sqrt(1 - diag(hat)),
    hc3 = e / (1 - diag(hat)),
    cr1 = e * sqrt((n - 1) / (n - ncol(fit$r)) * groups / (groups - 1)),
    cr3 = vapply(seq_len(n), function(i) {
      without <- stats::lm.wfit(fit$r, u, fit$k * (cluster != cluster[i]))$coefficients
      u[i] - sum(fit$r[i, ] * without)
    }, 0)
  )
}

# The sharp estimate, its correction and their standard errors, for a triangular kernel.
slow_estimate <- function(x, y, h, b = h, p = 1, q = p + 1, deriv = 0, vce = "nn", w = 1 + 0 * x,
                          cluster = seq_along(x)) {
  sides <- lapply(c(-1, 1), function(sign) {
    i <- which((x >= 0) == (sign > 0) & abs(x) < max(h, b))
    main <- slow_projection(x[i], w[i] * pmax(1 - abs(x[i]) / h, 0), p)
    bias <- slow_projection(x[i], w[i] * pmax(1 - abs(x[i]) / b, 0), q)
    a <- sign * factorial(deriv) * main$coef[deriv + 1, ]
    a_bc <- a - sum(a * x[i]^(p + 1)) * bias$coef[p + 2, ]
    cbind(
      cluster[i], a * y[i], a_bc * y[i], a * slow_residuals(main, x[i], y[i], vce, cluster[i]),
      a_bc * slow_residuals(bias, x[i], y[i], vce, cluster[i])
    )
  })
  terms <- do.call(rbind, sides)
  c(colSums(terms[, 2:3]), sqrt(colSums(rowsum(terms[, 4:5], terms[, 1])^2)))
}

four_numbers <- function(fit, row = 1) {
  unlist(tidy(fit)[row, c("estimate", "estimate.bc", "std.error", "std.error.bc")])
}

six_numbers <- function(fit) {
  c(fit$bandwidth[[1]], fit$bias_bandwidth[[1]], four_numbers(fit))
}

# A design with everything that a fit can use.
rich_design <- function(n = 1500) {
  data <- rd_simulate("estimate_fuzzy", n)
  data$z1 <- stats::rnorm(n)
  data$z2 <- stats::runif(n) + data$score
  data$site <- factor(sample(letters[1:6], n, TRUE))
  data$wave <- factor(sample(1:4, n, TRUE))
  data$school <- sample.int(n / 10, n, TRUE)
  data$w <- stats::runif(n, 0.2, 3)
  data$y <- data$y + data$z1 + as.integer(data$site) / 2 + stats::rnorm(n / 10)[data$school] / 2
  data
}
