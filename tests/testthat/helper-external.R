# Slow, direct versions of rd_external_test() and rd_extrapolate(). Every estimate carries its
# influence terms, one per row of the data.

slow_ext_kernel <- function(u, kernel = "triangular") {
  switch(kernel,
    triangular = pmax(1 - abs(u), 0),
    epanechnikov = pmax(0.75 * (1 - u^2), 0),
    uniform = 0.5 * (abs(u) <= 1)
  )
}

# Weighted least squares on the rows with k > 0: coefficients and their influence terms.
slow_ext_wls <- function(z, y, k, vce) {
  rows <- which(k > 0)
  kept <- !is.na(lm.wfit(z[rows, , drop = FALSE], y[rows], k[rows])$coefficients)
  zk <- z[rows, kept, drop = FALSE]
  lean <- k[rows] * zk %*% solve(crossprod(zk, k[rows] * zk))
  b <- drop(crossprod(lean, y[rows]))
  room <- 1 - rowSums(lean * zk)
  inflate <- switch(vce,
    hc0 = 1,
    hc1 = sqrt(length(rows) / (length(rows) - sum(kept))),
    hc2 = 1 / sqrt(pmax(room, 1e-8)),
    hc3 = 1 / pmax(room, 1e-8)
  )
  psi <- matrix(0, length(y), ncol(z))
  psi[rows, kept] <- lean * ifelse(room < 1e-8, 0, inflate * drop(y[rows] - zk %*% b))
  list(coef = replace(numeric(ncol(z)), kept, b), psi = psi)
}

slow_ext_vcov <- function(psi, cluster = NULL, counted = TRUE) {
  if (is.null(cluster)) {
    return(crossprod(psi))
  }
  count <- length(unique(cluster[counted]))
  crossprod(rowsum(psi, cluster)) * count / (count - 1)
}

slow_ext_intercept <- function(r, y, k, vce) {
  fit <- slow_ext_wls(r, y, k, vce)
  list(value = fit$coef[1], psi = fit$psi[, 1])
}

# The mean of y at the covariates' local mean, which is fitted on the rows weighted by k_all.
slow_ext_adjusted <- function(r, v, y, k, k_all, vce) {
  means <- lapply(seq_len(ncol(v)), function(j) slow_ext_intercept(r, v[, j], k_all, vce))
  fit <- slow_ext_wls(cbind(r, sweep(v, 2, sapply(means, `[[`, "value"))), y, k, vce)
  slopes <- ncol(r) + seq_len(ncol(v))
  list(
    value = fit$coef[1],
    psi = fit$psi[, 1] + drop(sapply(means, `[[`, "psi") %*% fit$coef[slopes]),
    slopes = fit$coef[slopes], slopes_psi = fit$psi[, slopes, drop = FALSE]
  )
}

# Every reported quantity from the limits; the complier means are written as Wald ratios.
slow_ext_terms <- function(b) {
  with(as.list(b), {
    share <- p_e - p_o
    treated <- (p_e * m1_e - p_o * m1_o) / share
    untreated <- ((1 - p_o) * m0_o - (1 - p_e) * m0_e) / share
    compare <- function(t_e, t_o, u_e, u_o) {
      (p_e * t_e + p_o * t_o) / (p_e + p_o) -
        ((1 - p_e) * u_e + (1 - p_o) * u_o) / (2 - p_e - p_o)
    }
    exogenous <- compare(m1_e, m1_o, m0_e, m0_o)
    c(
      share_compliers = share, share_always_takers = p_o, share_never_takers = 1 - p_e,
      mean_treated_compliers = treated, mean_always_takers = m1_o,
      mean_untreated_compliers = untreated, mean_never_takers = m0_e,
      wald = (y_e - y_o) / share, late = treated - untreated, exogenous = exogenous,
      jump_untreated = m0_e - m0_o, jump_treated = m1_e - m1_o,
      gap_untreated = m0_e - untreated, gap_treated = treated - m1_o,
      hausman = treated - untreated - exogenous, angrist = treated - untreated - m1_o + m0_e,
      if ("a1_e" %in% names(b)) {
        c(
          jump_untreated_adjusted = a0_e - a0_o, jump_treated_adjusted = a1_e - a1_o,
          exogenous_adjusted = compare(a1_e, a1_o, a0_e, a0_o)
        )
      }
    )
  })
}

# Eligible at and above zero; all four cells must be well filled.
slow_external <- function(y, x, w, h, v = NULL, degree = 1, kernel = "triangular", vce = "hc3",
                          weights = 1, cluster = NULL) {
  if (!is.null(cluster)) vce <- "hc0"
  k <- weights * slow_ext_kernel(x / rep_len(h, 2)[1 + (x >= 0)], kernel)
  r <- outer(x, 0:degree, `^`)
  fits <- list()
  for (side in c("o", "e")) {
    k_side <- k * ((x >= 0) == (side == "e"))
    fits[[paste0("p_", side)]] <- slow_ext_intercept(r, w, k_side, vce)
    fits[[paste0("y_", side)]] <- slow_ext_intercept(r, y, k_side, vce)
    for (arm in 0:1) {
      k_cell <- k_side * (w == arm)
      fits[[paste0("m", arm, "_", side)]] <- slow_ext_intercept(r, y, k_cell, vce)
      if (!is.null(v)) {
        fits[[paste0("a", arm, "_", side)]] <- slow_ext_adjusted(r, v, y, k_cell, k, vce)
      }
    }
  }
  limits <- sapply(fits, `[[`, "value")
  estimate <- slow_ext_terms(limits)
  # Complex-step derivatives are exact to rounding.
  jacobian <- sapply(seq_along(limits), function(j) {
    Im(slow_ext_terms(limits + 1e-20i * (seq_along(limits) == j))) / 1e-20
  })
  psi <- sapply(fits, `[[`, "psi") %*% t(jacobian)
  chi_square <- function(d, psi) drop(d %*% solve(slow_ext_vcov(psi, cluster, k > 0), d))
  jumps <- c("jump_untreated", "jump_treated")
  tests <- c(joint = chi_square(estimate[jumps], psi[, jumps]))
  if (!is.null(v)) {
    jumps <- paste0(jumps, "_adjusted")
    across <- function(part) {
      list(fits$a0_e[[part]] - fits$a0_o[[part]], fits$a1_e[[part]] - fits$a1_o[[part]])
    }
    tests["joint_adjusted"] <- chi_square(estimate[jumps], psi[, jumps])
    tests["joint_slopes"] <- chi_square(
      c(estimate[jumps], unlist(across("slopes"))),
      cbind(psi[, jumps], do.call(cbind, across("slopes_psi")))
    )
  }
  list(estimate = estimate, std.error = sqrt(diag(slow_ext_vcov(psi, cluster, k > 0))), tests = tests)
}

# Treated minus untreated at each score in `at`; both arms must be well filled there.
slow_curve <- function(y, x, w, h, at, v = NULL, degree = 1, kernel = "triangular", vce = "hc3",
                       weights = 1, cluster = NULL) {
  if (!is.null(cluster)) vce <- "hc0"
  points <- lapply(at, function(x0) {
    k <- weights * slow_ext_kernel((x - x0) / h, kernel) * ((x >= 0) == (x0 >= 0))
    r <- outer(x - x0, 0:degree, `^`)
    arms <- lapply(0:1, function(arm) {
      if (is.null(v)) {
        slow_ext_intercept(r, y, k * (w == arm), vce)
      } else {
        slow_ext_adjusted(r, v, y, k * (w == arm), k, vce)
      }
    })
    list(value = arms[[2]]$value - arms[[1]]$value, psi = arms[[2]]$psi - arms[[1]]$psi)
  })
  list(
    estimate = sapply(points, `[[`, "value"),
    vcov = slow_ext_vcov(sapply(points, `[[`, "psi"), cluster)
  )
}

# The rows of each usable block on one side.
slow_blocks <- function(x, w, side, needed) {
  from <- max(tapply(x[side], w[side], min))
  to <- min(tapply(x[side], w[side], max))
  rows <- which(side & x >= from & x <= to)
  count <- max(1, floor(min(table(w[rows]))^(1 / 3) + 1e-9))
  cuts <- unique(sort(x[rows])[ceiling(seq_len(count - 1) * length(rows) / count)])
  Filter(function(i) {
    arms <- split(x[i], factor(w[i], 0:1))
    all(lengths(arms) >= needed) &&
      (length(unique(x[i])) == 1 || all(lengths(lapply(arms, unique)) >= 2))
  }, split(rows, cut(x[rows], c(-Inf, cuts, Inf), labels = FALSE)))
}

slow_overall <- function(y, x, w, v = NULL, vce = "hc3", weights = 1, cluster = NULL) {
  if (!is.null(cluster)) vce <- "hc0"
  weights <- rep_len(weights, length(y))
  z <- cbind(1, x, v)
  needed <- 10 + ncol(z) - 2
  blocks <- c(slow_blocks(x, w, x < 0, needed), slow_blocks(x, w, x >= 0, needed))
  used <- seq_along(y) %in% unlist(blocks)
  shares <- weights * used * cbind(ate = 1, att = w, ate_below = x < 0, ate_above = x >= 0)
  shares <- sweep(shares, 2, colSums(shares), `/`)
  effect <- numeric(length(y))
  psi <- 0 * shares
  for (i in blocks) {
    arms <- lapply(0:1, function(arm) slow_ext_wls(z[i, ], y[i], weights[i] * (w[i] == arm), vce))
    effect[i] <- z[i, ] %*% (arms[[2]]$coef - arms[[1]]$coef)
    psi[i, ] <- (arms[[2]]$psi - arms[[1]]$psi) %*% crossprod(z[i, ], shares[i, ])
  }
  estimate <- colSums(shares * effect)
  psi <- psi + shares * outer(effect, estimate, `-`)
  list(estimate = estimate, vcov = slow_ext_vcov(psi, cluster), rows = sum(used))
}
