#' Test whether the jumps fit W theta
#'
#' With N = diag(v^-1/2) and R the projection that removes the precision-weighted fit, the statistic
#' T = |R N B|^2 has mean t1 = trace(R G R') and variance 2 t2 = 2 trace((R G R')^2), G = N V N.
#' @param part List with the `jump`, their `working` variances and the `root` of their covariance.
#' @param w Numeric matrix of regressors.
#' @param z Numeric matrix of instruments, or `NULL` for the regressors themselves.
#' @return A list of `statistic`, `df`, `p.value`, `tau` and `wald`; `NULL` with nothing to test.
#' @noRd
mc_fit_test <- function(part, w, z = NULL) {
  spare <- nrow(w) - ncol(w)
  if (spare < 1) return(NULL)
  scale <- 1 / sqrt(part$working)
  regressors <- scale * w
  instruments <- scale * (z %||% w)
  gain <- t(solve(crossprod(instruments, regressors), t(instruments)))
  statistic <- sum((scale * part$jump - regressors %*% crossprod(gain, scale * part$jump))^2)

  root <- part$root
  size <- max(abs(root$value))
  if (size == 0) return(NULL)
  root$value <- root$value * scale[root$column] / size
  traces <- mc_traces(root, regressors, gain, clustered = is.null(part$neighbour))
  mean <- traces[1] * size^2
  df <- min(traces[1]^2 / max(traces[2], 0), spare)
  between <- sum(scale^2) - 2 * sum(scale^2 * regressors * gain) +
    sum(crossprod(regressors) * crossprod(scale * gain))
  list(
    statistic = statistic, df = df,
    p.value = stats::pchisq(statistic * df / mean, df, lower.tail = FALSE),
    tau = sqrt(max(0, statistic - mean) / between),
    wald = if (is.null(z)) mc_wald(part, w) else NA_real_
  )
}

#' The traces of R G R' and of its square, without a matrix of the size of G
#'
#' Here R = I - W A', so R G R' = G + U C U' with U = (W, G A). Estimating G by a sum over clusters
#' inflates the second trace by each cluster's products with itself. Those between different cutoffs
#' are taken out; those at one cutoff stay, as they do for single rows.
#' @param root Sparse root of G.
#' @param regressors,gain Numeric matrices: W and A.
#' @param clustered Logical.
#' @noRd
mc_traces <- function(root, regressors, gain, clustered) {
  q <- ncol(gain)
  along <- mc_multiply(root, gain)
  u <- cbind(regressors, mc_multiply(mc_transpose(root), along))
  middle <- rbind(cbind(crossprod(along), -diag(q)), cbind(-diag(q), matrix(0, q, q)))
  inner <- middle %*% crossprod(u)
  projected <- mc_multiply(root, u)
  first <- sum(root$value^2) + sum(diag(inner))
  second <- engine("mc_root_square", list(root = root))$total +
    2 * sum(middle * crossprod(projected)) + sum(inner * t(inner))
  if (!clustered) return(c(first, second))
  own <- mc_row_squares(root) +
    rowSums(along * (along %*% crossprod(regressors) - 2 * projected[, seq_len(q), drop = FALSE]))
  count <- length(unique(root$row))
  c(first, (second - sum(own^2) + sum(root$value^4)) * count / (count - 1))
}

#' The least value of (B - W theta)' V^-1 (B - W theta); `NA` with clusters or a singular V
#' @param part List as for `mc_fit_test()`.
#' @param w Numeric matrix.
#' @noRd
mc_wald <- function(part, w) {
  solved <- if (!is.null(part$neighbour)) mc_solve(part, cbind(part$jump, w))
  if (is.null(solved)) return(NA_real_)
  information <- crossprod(w, solved[, -1, drop = FALSE])
  if (rcond(information) < 1e-14) return(NA_real_)
  theta <- solve(information, crossprod(w, solved[, 1]))
  sum((part$jump - w %*% theta) * (solved %*% c(1, -theta)))
}

#' The tests of equal jumps, and of equal jumps per unit of dose where the two differ
#' @param jumps List from `mc_first_step()`.
#' @noRd
mc_equality_tests <- function(jumps) {
  dosed <- mc_dose_jumps(jumps)
  change <- dosed$to - dosed$from
  varies <- any(mc_differs(change, change[1], 1e-9))
  list(
    test = mc_fit_test(jumps$bc, matrix(1, length(jumps$cutoff))),
    test_per_dose = if (varies) mc_fit_test(dosed$bc, cbind(change / max(abs(change))))
  )
}

#' The slope of the jumps in the dose received on those in the dose assigned, with its notes
#' @param jumps List from `mc_first_step()`.
#' @param design List from `read_design()`.
#' @param level Number.
#' @return A data frame from `effect_table()`, or `NULL` in a sharp design.
#' @noRd
mc_first_stage <- function(jumps, design, level) {
  change <- jumps$to - jumps$from
  if (is.null(jumps$received) || all(change == 0)) return(NULL)
  slopes <- lapply(jumps$received, function(part) {
    weights <- cbind(change / part$working / sum(change^2 / part$working))
    slope <- sum(weights * part$jump)
    c(slope, sqrt(sum(mc_influence(part, weights, jumps$cluster, part$jump - slope * change)^2)))
  })
  name <- quoted(design$info$treatment$name)
  slope <- slopes$bc
  if (!isTRUE(slope[1]^2 > 10 * slope[2]^2)) {
    caution(
      design$log, "weak_first_stage", "The first stage is weak: ", name, " rises by ",
      format_number(slope[1], 3), " (robust SE ", format_number(slope[2], 3), ") per unit of ",
      "assigned dose. Effects of the dose received are unreliable; those of the offer, which need ",
      "no formula as `model`, are not affected."
    )
  } else if (slope[1] < 0) {
    note(
      design$log, "negative_first_stage", name, " falls where the assigned dose rises. Check ",
      "`rule` and the doses; effects of the dose received stand either way."
    )
  }
  effect_table("first_stage", slopes$plain[1], slopes$plain[2], slope[1], slope[2], level)
}
