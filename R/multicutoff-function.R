# A parametric effect function, sharp or fuzzy. The terms are first made orthonormal over the
# cutoffs, by the matrix `transform`, because raw powers of the score are badly conditioned.

#' Fit an effect function, and the effects of any policies under it
#' @param fit Result of `rd_multicutoff()`.
#' @param applied List of results of `policy_apply()`.
#' @param request List of the arguments of `rd_multicutoff_ate()`.
#' @return An answer, as `mc_ate_fields()` takes it.
#' @noRd
mc_effect_function <- function(fit, applied, request) {
  jumps <- mc_dose_jumps(fit$jumps)
  if (!length(jumps$row)) {
    abort("few_cutoffs", "The dose changes at no usable cutoff. Check the schedule's doses.")
  }
  env <- environment(request$model) %||% globalenv()
  model <- mc_read_basis(request$model, jumps, fit$info)
  scheduled <- mc_basis_change(model, mc_cutoff_rows(jumps), jumps, env)
  model$transform <- mc_orthonormaliser(scheduled)
  system <- mc_system(scheduled %*% model$transform, model, jumps, fit, env, request$threads)
  weighting <- mc_function_weighting(fit, request)
  least_squares <- system$fuzzy && request$control$estimator == "least_squares"

  first <- lapply(c(plain = "plain", bc = "bc"), mc_solve_system, system, "precision")
  solved <- first
  if (weighting != "precision" || least_squares) {
    solved <- Map(mc_solve_system, names(first), list(system), weighting, least_squares, first)
  }
  if (!is.null(jumps$cluster) && nrow(scheduled) == ncol(scheduled)) {
    mc_stop_clustered(ncol(scheduled))
  }
  clusters <- mc_cluster_counts(cbind(jumps$plain$working), jumps$cluster)
  for (which in names(solved)) {
    one <- solved[[which]]
    residual <- drop(one$part$jump - system$w[[which]] %*% one$theta)
    solved[[which]]$influence <- mc_influence(one$part, one$gain, jumps$cluster, residual)
    model[[which]] <- list(theta = one$theta, vcov = crossprod(solved[[which]]$influence))
  }
  model[c("df", "least_squares")] <- list(max(clusters - 1, 1), least_squares)
  list(
    form = mc_function_form(model, solved, applied, jumps, env, request), jumps = jumps,
    model = model,
    weighting = weighting,
    test = mc_fit_test(first$bc$part, system$w$bc, if (system$fuzzy) system$z)
  )
}

#' The matrix that makes the columns of another orthonormal, with its rows named after them
#' @param z Numeric matrix: the scheduled jumps in the basis.
#' @noRd
mc_orthonormaliser <- function(z) {
  size <- apply(abs(z), 2, max)
  size[size == 0] <- 1
  parts <- qr(z / rep(size, each = nrow(z)), tol = 1e-10)
  if (parts$rank < ncol(z)) {
    abort(
      "collinear", "The term ", quoted(colnames(z)[parts$pivot[parts$rank + 1]]), " of `model` is ",
      "not identified: at the ", count_of(nrow(z), "usable cutoff"), " its jumps are zero or a ",
      "combination of those of the other terms. Remove it, or centre the score if that is far ",
      "from zero."
    )
  }
  matrix(backsolve(qr.R(parts), diag(ncol(z))) / size, ncol(z), dimnames = list(colnames(z), NULL))
}

#' The weighting of an effect function, with the warnings that go with the paper's choices
#' @param fit Result of `rd_multicutoff()`.
#' @param request List of the arguments of `rd_multicutoff_ate()`.
#' @noRd
mc_function_weighting <- function(fit, request) {
  weighting <- request$weighting %||% if (request$paper) "mse" else "precision"
  check_choice(weighting, c("precision", "equal", "covariance", "mse"), "weighting")
  if (weighting %in% c("covariance", "mse")) mc_note_inverse(weighting, fit, request$log)
  if (!is.null(fit$jumps$received) && request$control$estimator == "least_squares") {
    caution(
      request$log, "least_squares", "Least squares on estimated first stages is biased when ",
      "cutoffs are many, like two-stage least squares with many instruments. Prefer control = ",
      "list(estimator = \"instrumental\")."
    )
  }
  weighting
}

#' Warn if the covariance of the jumps is too noisy to weight by its inverse
#' @param weighting String.
#' @param fit Result of `rd_multicutoff()`.
#' @param log Environment from `new_log()`.
#' @noRd
mc_note_inverse <- function(weighting, fit, log) {
  used <- fit$cutoffs[fit$jumps$row, ]
  least <- min(used$n.below, used$n.above)
  part <- fit$jumps$bc
  clusters <- if (is.null(part$neighbour)) length(unique(part$root$row)) else Inf
  evidence <- c(
    if (least < 100) paste("the thinnest side of a cutoff has", count_of(least, "row")),
    if (clusters < 10 * nrow(used)) "there are fewer than 10 clusters per cutoff"
  )
  if (!length(evidence)) return(invisible())
  caution(
    log, "noisy_weights", "weighting = \"", weighting, "\" inverts estimated variances, and ",
    list_of(evidence), ". The estimate can be biased and its interval too short. Prefer ",
    "weighting = \"precision\"."
  )
}

#' The equations jump = W theta
#' @param z Numeric matrix: the scheduled jumps in the orthonormal basis.
#' @param model List from `mc_read_basis()`, with its `transform`.
#' @param jumps List from `mc_dose_jumps()`.
#' @param fit Result of `rd_multicutoff()`.
#' @param env Environment in which to find functions.
#' @param threads Integer.
#' @return A list: `z`; `w`, as `plain` and `bc`; `jumps`; `fuzzy`; and `part_at`, a function of
#'   "plain" or "bc" and of theta that gives the jumps with the covariance of their errors.
#' @noRd
mc_system <- function(z, model, jumps, fit, env, threads) {
  system <- list(
    z = z, w = list(plain = z, bc = z), jumps = jumps, fuzzy = !is.null(jumps$received)
  )
  if (!system$fuzzy) return(c(system, part_at = function(which, theta) jumps[[which]]))
  units <- fit$units
  rows <- mc_window_rows(jumps)
  check_memory(32 * as.double(length(rows)) * ncol(z), "Use fewer terms in `model`.")
  at_cutoff <- rep(jumps$cutoff, colSums(jumps$sides$count))
  basis <- mc_basis(model, at_cutoff, units$treatment[rows], env) %*% model$transform
  system$w <- lapply(mc_take_jumps(jumps, units, basis, threads), `[[`, "jump")
  if (min(vapply(system$w, function(w) min(svd(crossprod(z, w), 0, 0)$d), 0)) < 1e-9) {
    abort(
      "no_first_stage", "The jumps in ", quoted(fit$info$treatment$name), " do not identify every ",
      "term of `model`. Check `treatment` and the schedule's doses, or use fewer terms."
    )
  }
  c(system, part_at = function(which, theta) {
    part <- mc_take_jumps(jumps, units, units$y[rows] - drop(basis %*% theta), threads)[[which]]
    part$jump <- jumps[[which]]$jump
    part
  })
}

#' Solve the plain or the bias-corrected equations
#' @param which String: "plain" or "bc".
#' @param system List from `mc_system()`.
#' @param weighting String.
#' @param least_squares Logical: whether the regressors are their own instruments.
#' @param first The precision-weighted solution, whose covariance the inverse weightings use.
#' @return A list: `theta`; the `gain`, with theta = gain' jump; and the `part` at theta.
#' @noRd
mc_solve_system <- function(which, system, weighting, least_squares = FALSE, first = NULL) {
  w <- system$w[[which]]
  instruments <- if (least_squares) w else system$z
  jumps <- system$jumps
  weighted <- switch(weighting,
    precision = instruments / jumps[[which]]$working, equal = instruments,
    mc_inverse_weights(
      first$part, instruments,
      (weighting == "mse" && which == "plain") * (jumps$plain$jump - jumps$bc$jump)
    )
  )
  information <- crossprod(weighted, w)
  if (rcond(information) < 1e-13) {
    abort(
      "singular", "The equations of `model` are singular under this `weighting`. Use fewer terms ",
      "or another."
    )
  }
  gain <- t(solve(information, t(weighted)))
  theta <- drop(crossprod(gain, jumps[[which]]$jump))
  list(theta = theta, gain = gain, part = system$part_at(which, theta))
}

#' (V + a a')^-1 x, by the formula of Sherman and Morrison
#' @param part List with the covariance V.
#' @param x Numeric matrix.
#' @param bias Numeric vector: a.
#' @noRd
mc_inverse_weights <- function(part, x, bias) {
  solved <- mc_solve(part, cbind(bias, x))
  if (is.null(solved)) {
    abort(
      "singular", "The covariance of the jumps cannot be inverted: the outcome is constant around ",
      "some cutoff, or there are fewer clusters than cutoffs. Use weighting = \"precision\"."
    )
  }
  along <- solved[, 1]
  solved[, -1, drop = FALSE] - along %*% crossprod(along, x) / (1 + sum(bias * along))
}

#' The form of the policies' effects, their difference, and the coefficients
#' @param model List with the basis, its `transform` and `df`.
#' @param solved List of `plain` and `bc`, each with `theta`, `gain` and `influence`.
#' @param jumps List from `mc_dose_jumps()`.
#' @param env Environment in which to find functions.
#' @inheritParams mc_effect_function
#' @noRd
mc_function_form <- function(model, solved, applied, jumps, env, request) {
  names(applied) <- c("policy", "contrast")[seq_along(applied)]
  changes <- lapply(
    applied, function(one) mc_basis_change(model, one$rows, jumps, env) %*% model$transform
  )
  means <- Map(function(change, one) drop(crossprod(change, one$rows$mass)), changes, applied)
  targets <- do.call(cbind, c(means, list(t(model$transform))))
  form <- lapply(solved, function(one) {
    list(
      estimate = stats::setNames(drop(crossprod(targets, one$theta)), colnames(targets)),
      weights = one$gain %*% targets, influence = one$influence %*% targets
    )
  })
  form$df <- rep(model$df, ncol(targets))
  for (j in seq_along(applied)[request$control$sampled_policy]) {
    effects <- lapply(solved, function(one) drop(changes[[j]] %*% one$theta))
    form <- mc_add_sampling(form, j, applied[[j]]$rows$mass, effects)
  }
  for (term in names(applied)) mc_note_reach(applied[[term]]$rows, term, jumps, request$log)
  if (length(applied) == 2) mc_with_contrast(form) else form
}

#' Tell if much of a policy lies beyond the range of the cutoffs, where only the formula speaks
#' @param rows List of the policy's rows.
#' @param term String: "policy" or "contrast".
#' @param jumps List from `mc_dose_jumps()`.
#' @param log Environment from `new_log()`.
#' @noRd
mc_note_reach <- function(rows, term, jumps, log) {
  outside <- sum(rows$mass[rows$score < min(jumps$cutoff) | rows$score > max(jumps$cutoff)])
  if (outside <= 0.1) return(invisible())
  note(
    log, "support", format_percent(outside, 2), " of the ", term, " lies at scores beyond the ",
    "cutoffs, where its effect rests on the formula of `model` alone."
  )
}
