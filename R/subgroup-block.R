# One regression with moderators: a subgroup's rows, or all rows with a linear effect.

#' Fit one block at both orders
#' @param design List from `read_design()`.
#' @param method List from `local_method()`, whose `vce` is not "nn".
#' @param h Numeric vector: the bandwidths below and above.
#' @param moderators Numeric matrix of standardised moderators with a row per row, or `NULL`.
#' @return The engine's reply. If its `status` is "ok" it has the `cluster` of each of its `rows`,
#'   and `orders`: the results of `block_order()` for the conventional and the corrected fit.
#' @noRd
moderated_block <- function(design, method, h, moderators = NULL) {
  m <- if (is.null(moderators)) 1L else 1L + ncol(moderators)
  check_block_memory(design, method, h, m)
  block <- engine("moderated_jumps", list(
    design = design, method = method, h = h, moderators = moderators, columns = m
  ))
  if (block$status != "ok") return(block)
  block$cluster <- design[["cluster"]][block$rows]
  if (!is.null(block$cluster) && method$cluster_sides == "separate") {
    block$cluster <- 2L * block$cluster - is_above(design)[block$rows]
  }
  noise <- sqrt(max(colSums(block$weights^2))) * block$noise
  jumps <- design$sign * block$jumps
  inverse <- diag(m)
  effect <- NULL
  if (ncol(jumps) > 1) {
    weakest <- min(svd(jumps[, -1], 0, 0)$d)
    if (weakest <= 10 * noise[2]) return(replace(block, "status", "no_first_stage"))
    inverse <- solve(jumps[, -1], tol = 0)
    effect <- drop(inverse %*% jumps[, 1])
    noise <- noise / weakest
  }
  block$orders <- lapply(c("", "_bc"), block_order, block, design$sign, inverse, effect)
  spread <- vapply(block$orders, function(own) sqrt(max(colSums(own$psi^2))), 0)
  if (min(spread) <= noise[1]) block$status <- "no_variation"
  block
}

#' The effects of one order, and their influence terms
#'
#' In a fuzzy design let P hold the conventional jumps in the treatment times each column of
#' W = (1, moderators). The effects b solve P b = the jumps in y, and are linearised through
#' P^-1 (the jumps in y - d W'b). With one column this is the usual ratio.
#' @param suffix String: "" for the conventional fit, "_bc" for the corrected one.
#' @param block List, the engine's reply with `cluster`.
#' @param sign Number: 1 if those above are assigned, else -1.
#' @param inverse Numeric matrix, P^-1.
#' @param effect Numeric vector b, or `NULL` in a sharp design.
#' @return A list: `estimate` and `psi`. If fuzzy also `stages`, the jumps in the outcome and then
#'   in the treatment, their covariance `stages_vcov`, and the first stage's `strength` for each
#'   effect given the others. None has the factor for degrees of freedom.
#' @noRd
block_order <- function(suffix, block, sign, inverse, effect) {
  jumps <- sign * block[[paste0("jumps", suffix)]]
  weights <- sign * block[[paste0("weights", suffix)]]
  residuals <- block[[paste0("residuals", suffix)]]
  if (is.null(effect)) return(list(estimate = drop(jumps), psi = weights * drop(residuals)))
  solved <- weights %*% t(inverse)
  stage_psi <- solved * (residuals[, -1, drop = FALSE] %*% inverse)
  stage <- diag(inverse %*% jumps[, -1, drop = FALSE] %*% inverse)
  both <- cbind(weights * residuals[, 1], weights * residuals[, 2])
  list(
    estimate = effect + drop(inverse %*% jumps %*% c(1, -effect)),
    psi = solved * drop(residuals %*% c(1, -effect)),
    stages = as.vector(jumps[, 1:2]), stages_vcov = influence_cov(both, block$cluster),
    strength = stage^2 / diag(influence_cov(stage_psi, block$cluster))
  )
}

#' Refuse a block whose regressors would not fit in memory
#' @param design List from `read_design()`.
#' @param method List from `local_method()`.
#' @param h Numeric vector: the bandwidths below and above.
#' @param m Integer: the number of moderators' columns, plus 1.
#' @noRd
check_block_memory <- function(design, method, h, m) {
  levels <- vapply(design$factors, nlevels, 0L)
  absorbed <- if (m == 1 && !method$vce %in% c("cr2", "cr3")) max(levels, 0) else 0
  columns <- m * (2 * method$bias_degree + 8 + length(design$covariates) + sum(levels) - absorbed)
  rows <- if (columns * design$n > 1e7) sum(in_window(design, h, method$kernel)) else design$n
  check_memory(
    8 * columns * (rows + columns),
    "Use fewer moderators, fewer levels in `adjust`, or a narrower `bandwidth`."
  )
}

#' The factors for degrees of freedom, at both orders, of the regression that pools some blocks
#' @param blocks List of results of `moderated_block()` whose status is "ok".
#' @param vce String.
#' @noRd
pooled_factors <- function(blocks, vce) {
  n <- sum(vapply(blocks, function(block) length(block$rows), 0L))
  spare <- n - rowSums(vapply(blocks, `[[`, integer(2), "rank"))
  if (vce != "cr1") return(switch(vce, hc0 = rep(n / (n - 1), 2), hc1 = n / spare, c(1, 1)))
  clusters <- sum(tabulate(unlist(lapply(blocks, `[[`, "cluster"), use.names = FALSE)) > 0)
  (n - 1) / spare * clusters / (clusters - 1)
}

#' A fuzzy block's jumps in the outcome and the treatment, with their errors
#' @param block List from `moderated_block()`.
#' @param factors Numeric vector from `pooled_factors()`.
#' @param map Numeric matrix that takes the block's coefficients to those reported.
#' @return A list: the matrices `reduced_form` and `first_stage`, whose columns are the estimate,
#'   its error, the corrected estimate and its error; `strength`; and `vcov_bc`, for both jumps.
#' @noRd
block_stages <- function(block, factors, map = diag(1)) {
  both <- diag(2) %x% map
  vcovs <- lapply(1:2, function(j) factors[j] * both %*% block$orders[[j]]$stages_vcov %*% t(both))
  table <- do.call(cbind, lapply(1:2, function(j) {
    cbind(both %*% block$orders[[j]]$stages, sqrt(pmax(diag(vcovs[[j]]), 0)))
  }))
  outcome <- seq_len(nrow(map))
  strength <- block$orders[[2]]$strength / factors[2]
  # A treatment that the side determines leaves residuals that are only rounding error.
  if (min(strength) > 1e20) {
    strength[] <- Inf
    table[-outcome, c(2, 4)] <- 0
  }
  list(
    reduced_form = table[outcome, , drop = FALSE], first_stage = table[-outcome, , drop = FALSE],
    strength = strength, vcov_bc = vcovs[[2]]
  )
}

#' Why a block has no estimate, as the end of a sentence
#' @param block List from `moderated_block()`.
#' @param info A design's `info`.
#' @noRd
block_reason <- function(block, info) {
  side <- block$failure[1]
  where <- paste(side_names[side], "the cutoff within the bandwidth")
  switch(block$status,
    thin = if (is.null(side)) {
      "it has no more rows within the bandwidth than coefficients to estimate"
    } else {
      paste0(
        "it has ", count_of(block$n_distinct[side], "distinct value"), " of ",
        quoted(info$score$name), " in ", count_of(block$n_window[side], "row"), " ", where,
        ", and needs ", block$failure[2] + 1, " in ", block$failure[2] + 2
      )
    },
    few_clusters = paste("it has 1 cluster of", quoted(info$cluster$name), where),
    no_variation = paste(quoted(info$outcome$name), "is constant or fitted exactly on each side"),
    no_first_stage = paste(quoted(info$treatment$name), "does not change at the cutoff"),
    singular = paste("its polynomials in", quoted(info$score$name), "are collinear"),
    check_status(block)
  )
}
