# Effects by subgroup, or linear in moderators, at given bandwidths.

#' Fit effects by subgroup or linear in moderators
#' @param design List from `read_design()`.
#' @param moderators A factor for an effect per level, or a numeric matrix with column names, and
#'   no column of ones, for an intercept and slopes. One entry per row of the design.
#' @param method List from `local_method()`, whose `vce` is not "nn".
#' @param h Numeric vector: the bandwidths below and above. For a factor, also a matrix with such a
#'   row per level, which is `NA` to leave a level out.
#' @return A list: the named `estimate`, `estimate_bc`, `vcov` and `vcov_bc`; `blocks`, the results
#'   of `moderated_block()`; and if fuzzy `stages`, those of `block_stages()`. A subgroup without an
#'   estimate is `NA`, and its block's status says why. A linear fit stops if it cannot be made, and
#'   leaves out collinear columns with a note.
#' @noRd
moderated_fit <- function(design, moderators, method, h) {
  if (!is.factor(moderators)) return(linear_fit(design, moderators, method, h))
  if (!is.matrix(h)) h <- matrix(h, nlevels(moderators), 2, byrow = TRUE)
  subgroup_fit(split_design(design, moderators), method, h)
}

#' A design's rows by subgroup, as a named list of designs
#' @param design List from `read_design()`.
#' @param group Factor.
#' @noRd
split_design <- function(design, group) {
  design[c("moderators", "extra", "rows")] <- list(NULL)
  lapply(split(seq_len(design$n), group), subset_design, design = design)
}

#' `moderated_fit()` by subgroup
#'
#' No coefficient is shared, so the pooled regression is one regression per subgroup. Only the
#' degrees of freedom and the clusters join them.
#' @param designs List from `split_design()`.
#' @param method List from `local_method()`.
#' @param h Numeric matrix with a row per subgroup.
#' @noRd
subgroup_fit <- function(designs, method, h) {
  blocks <- Map(function(design, g) {
    if (anyNA(h[g, ]) || design$n == 0) return(list(status = "left_out"))
    moderated_block(design, method, h[g, ])
  }, designs, seq_along(designs))
  terms <- names(designs)
  fitted <- vapply(blocks, `[[`, "", "status") == "ok"
  estimate <- stats::setNames(rep(NA_real_, length(terms)), terms)
  vcov <- outer(estimate, estimate)
  fit <- list(
    estimate = estimate, vcov = vcov, estimate_bc = estimate, vcov_bc = vcov, blocks = blocks
  )
  if (!any(fitted)) return(fit)
  blocks <- unname(blocks[fitted])
  factors <- pooled_factors(blocks, method$vce)
  cluster <- unlist(lapply(blocks, `[[`, "cluster"))
  for (j in 1:2) {
    part <- function(name) lapply(blocks, function(block) block$orders[[j]][[name]])
    cov <- grouped_cov(part("psi"), cluster)
    fit[[c("estimate", "estimate_bc")[j]]][fitted] <- unlist(part("estimate"))
    fit[[c("vcov", "vcov_bc")[j]]][fitted, fitted] <- factors[j] * cov
  }
  if (!is.null(designs[[1]][["treatment"]])) {
    missing <- matrix(NA_real_, 1, 4)
    none <- list(reduced_form = missing, first_stage = missing, strength = NA_real_)
    fit$stages <- replace(
      rep(list(none), length(terms)), fitted, lapply(blocks, block_stages, factors)
    )
  }
  fit
}

#' Centre and scale moderators, without those that earlier ones explain
#' @param moderators Numeric matrix with column names.
#' @param log Environment from `new_log()`.
#' @return A list: the matrix `values`, and the `centre` and `spread` of its columns.
#' @noRd
standard_moderators <- function(moderators, log) {
  centre <- colMeans(moderators)
  values <- moderators - rep(centre, each = nrow(moderators))
  spread <- sqrt(colMeans(values^2))
  spread[spread <= 8 * .Machine$double.eps * abs(centre)] <- Inf
  values <- values / rep(spread, each = nrow(values))
  decomposition <- qr(cbind(1, values))
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])[-1] - 1
  if (!length(kept)) {
    abort(
      "moderators", "No moderator varies within the bandwidth: ",
      list_of(quoted(colnames(moderators))), ". Use others, or a wider `bandwidth`."
    )
  }
  if (length(kept) < ncol(values)) {
    note(
      log, "collinear", "Dropped ", list_of(quoted(colnames(values)[-kept])), " from the ",
      "moderators: within the bandwidth, constant or collinear with the others."
    )
  }
  list(values = values[, kept, drop = FALSE], centre = centre[kept], spread = spread[kept])
}

#' `moderated_fit()` for an effect that is linear in moderators
#' @param design List from `read_design()`.
#' @param moderators Numeric matrix.
#' @param method List from `local_method()`.
#' @param h Numeric vector: the bandwidths below and above.
#' @return As `moderated_fit()`, with `standard`: the result of `standard_moderators()`, and the
#'   estimates and covariances on that scale.
#' @noRd
linear_fit <- function(design, moderators, method, h) {
  rows <- which(in_window(design, h, method$kernel))
  if (length(rows) < 2) stop_thin(c(1, method$degree, h[1]), design, method)
  standard <- standard_moderators(moderators[rows, , drop = FALSE], design$log)
  block <- moderated_block(subset_design(design, rows), method, h, standard$values)
  terms <- c("(Intercept)", colnames(standard$values))
  check_linear_block(block, terms, design, method)
  above <- sum(is_above(design))
  block$n_side <- c(design$n - above, above)
  factors <- pooled_factors(list(block), method$vce)
  map <- diag(c(1, 1 / standard$spread))
  map[1, -1] <- -standard$centre / standard$spread
  rownames(map) <- terms
  fit <- list()
  for (j in 1:2) {
    names <- paste0(c("estimate", "vcov"), c("", "_bc")[j])
    estimate <- block$orders[[j]]$estimate
    vcov <- factors[j] * influence_cov(block$orders[[j]]$psi, block$cluster)
    standard[names] <- list(estimate, vcov)
    fit[names] <- list(drop(map %*% estimate), map %*% vcov %*% t(map))
  }
  stages <- if (!is.null(design[["treatment"]])) list(block_stages(block, factors, unname(map)))
  c(fit, list(blocks = list(block), stages = stages, standard = standard))
}

#' Stop, in the user's names, unless a linear fit was made
#' @param block List from `moderated_block()`.
#' @param terms Character vector: the intercept and the moderators' columns.
#' @param design List from `read_design()`.
#' @param method List from `local_method()`.
#' @noRd
check_linear_block <- function(block, terms, design, method) {
  if (block$status == "singular") {
    blamed <- if (block$blamed_column > 1) terms[block$blamed_column] else terms[-1]
    abort(
      "moderators", "The slope on ", list_of(quoted(blamed), last = "or"), " cannot be estimated: ",
      "on a side of the cutoff, within the bandwidth, it varies in too few rows or is a ",
      "function of ", quoted(design$info$score$name), " and the other moderators. Leave it out, ",
      "merge rare levels, or use a wider `bandwidth`."
    )
  }
  if (block$status == "thin" && is.null(block$failure)) {
    abort(
      "thin", "The ", count_of(sum(block$n_window), "row"), " within the bandwidth are no more ",
      "than the coefficients to estimate. Use fewer moderators or covariates, or a wider ",
      "`bandwidth`."
    )
  }
  if (block$status == "no_first_stage") {
    abort(
      "no_first_stage", "The treatment ", quoted(design$info$treatment$name), " does not change ",
      "at the cutoff, at least for some values of the moderators, so their effects are not ",
      "identified. Check `treatment` and `cutoff`, or fit by subgroup to see each first stage."
    )
  }
  check_local_status(block, design, method)
}
