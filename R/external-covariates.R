# What covariates add to the test of external validity: slopes by cell, their test, and the types'
# means.

#' The covariates' slopes, with a column per cell; `NULL` without covariates
#' @param layout List from `external_layout()`.
#' @param limits List, the engine's reply.
#' @noRd
cell_slopes <- function(layout, limits) {
  if (is.null(layout$rows[["v"]])) return(NULL)
  cells <- layout$cells
  slopes <- limits$slopes
  slopes[is.na(slopes) | !cells$adjusted[col(slopes)]] <- NA
  dimnames(slopes) <- list(colnames(layout$rows$v), paste(cells$arm, cells$side, sep = "_"))
  slopes
}

#' Tell of cells that were not adjusted, and of covariates dropped in a cell
#' @param log Environment from `new_log()`.
#' @param layout List from `external_layout()`.
#' @param slopes Matrix from `cell_slopes()`.
#' @noRd
note_slopes <- function(log, layout, slopes) {
  cells <- layout$cells
  for (j in which(!cells$adjusted & !cells$thin)) {
    note(
      log, "thin_cell", "Adjusting takes ", count_of(layout$min_rows + nrow(slopes), "row"),
      " in a cell, and ", cell_names(cells, j), " have ", format_count(cells$rows[j]),
      ". The adjusted terms that need them are NA."
    )
  }
  dropped <- is.na(slopes[, cells$adjusted, drop = FALSE])
  everywhere <- rowSums(dropped) == ncol(dropped) & ncol(dropped) > 0
  if (any(everywhere)) {
    note(
      log, "collinear", "Dropped ", list_of(quoted(rownames(slopes)[everywhere])), " from ",
      "`adjust`: within every cell, constant or collinear with the score or other covariates."
    )
  }
  for (j in which(cells$adjusted & colSums(is.na(slopes) & !everywhere) > 0)) {
    here <- rownames(slopes)[is.na(slopes[, j]) & !everywhere]
    caution(
      log, "collinear", "Dropped ", list_of(quoted(here)), " among ", cell_names(cells, j),
      ", where constant or collinear. That cell is not moved to the common mean of what was ",
      "dropped."
    )
  }
}

#' For each covariate, how many of a cell's rows differ from its least or its greatest value,
#' whichever are fewer: 0 for a constant, and the rarer category's count for an indicator
#' @param layout List from `external_layout()`.
#' @param j Integer, the cell.
#' @noRd
covariate_support <- function(layout, j) {
  v <- layout$rows$v[cell_rows(layout$cells$rows, j), , drop = FALSE]
  apply(v, 2, function(x) min(sum(x > min(x)), sum(x < max(x))))
}

#' Which of an arm's slopes mean the same on both sides, and whether any rests on few rows
#' @param arm Integer: 1 for the untreated, 2 for the treated.
#' @param layout List from `external_layout()`.
#' @param slopes Matrix from `cell_slopes()`.
#' @noRd
comparable_slopes <- function(arm, layout, slopes) {
  pair <- c(arm, arm + 2)
  if (!all(layout$cells$adjusted[pair])) return(list(kept = logical(nrow(slopes)), rare = FALSE))
  dropped <- is.na(slopes[, pair, drop = FALSE])
  support <- cbind(covariate_support(layout, pair[1]), covariate_support(layout, pair[2]))
  # A column that is collinear, not constant, on one side alone passes its slope on to the others.
  mixed <- any(dropped & support > 0 & rowSums(dropped) == 1)
  kept <- rowSums(dropped) == 0 & !mixed
  list(kept = kept, rare = any(support[kept, ] < layout$min_rows))
}

#' The Wald test that neither the adjusted means nor the slopes jump
#' @param log Environment from `new_log()`.
#' @param layout List from `external_layout()`.
#' @param fit List from `analytic_terms()`.
#' @param slopes Matrix from `cell_slopes()`.
#' @noRd
joint_slope_test <- function(log, layout, fit, slopes) {
  arms <- lapply(1:2, comparable_slopes, layout, slopes)
  jumps <- paste0("jump_", arm_names, "_adjusted")
  jumps <- jumps[!is.na(fit$estimate[jumps])]
  size <- length(fit$limits$value)
  contrasts <- rbind(
    cbind(t(fit$gradient[, jumps, drop = FALSE]), matrix(0, length(jumps), size - 12)),
    diag(size)[12 + which(c(arms[[1]]$kept, arms[[2]]$kept)), , drop = FALSE]
  )
  test <- wald_test(fit$limits$value, fit$limits$cov, contrasts)
  if (test$df == 0) return(test)
  units <- pmin(layout$cells$rows, layout$cells$clusters, na.rm = TRUE)[layout$cells$adjusted]
  if (test$df < sum(rowSums((contrasts %*% fit$limits$cov) * contrasts) > 0)) {
    note(
      log, "slope_test", "The slopes were not tested: there are too few rows or clusters to ",
      "estimate their covariance."
    )
    return(list(statistic = NA_real_, df = 0L, p.value = NA_real_))
  }
  if (arms[[1]]$rare || arms[[2]]$rare || min(units) < 10 * test$df) {
    note(
      log, "slope_test", "Some slopes rest on few rows or clusters, so the test with slopes may ",
      "reject too often."
    )
  }
  test
}

#' Each covariate's mean by type: the unadjusted analysis with the covariate as the outcome
#' @param layout List from `external_layout()`.
#' @param centre Named numeric vector: the covariates' means at the cutoff.
#' @return A data frame, or `NULL` without covariates.
#' @noRd
covariates_by_type <- function(layout, centre) {
  v <- layout$rows[["v"]]
  if (is.null(v)) return(NULL)
  means <- layout$rows$v_mean
  layout$rows[c("v", "v_mean")] <- list(NULL)
  layout$cells$adjusted <- logical(4)
  types <- c("always_takers", "treated_compliers", "untreated_compliers", "never_takers")
  gaps <- paste0("gap_", arm_names)
  table <- t(vapply(seq_len(ncol(v)), function(j) {
    layout$rows[c("y", "y_mean")] <- list(v[, j], means[[j]])
    fit <- analytic_terms(layout)
    c(
      fit$estimate[paste0("mean_", types)], rbind(fit$estimate[gaps], sqrt(diag(fit$vcov)[gaps])),
      joint_jump_test(fit)$p.value
    )
  }, numeric(9)))
  colnames(table) <- c(types, rbind(gaps, paste0(gaps, "_se")), "p.value")
  data.frame(term = colnames(v), at_cutoff = unname(centre), table)
}
