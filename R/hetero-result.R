# From the engine's reply to the fields of an rd_hetero_test() result.

#' The fields that hold the tests, the cells and what they rest on
#' @param fit List from `hetero_fit()`.
#' @param level Number.
#' @noRd
hetero_fields <- function(fit, level) {
  effects <- seq_len(ncol(fit$overall))
  ratio <- jump_ratios(fit$overall)
  overall <- effect_table(
    c("effect", "first_stage")[effects], ratio$estimate, ratio$std.error,
    level = level
  )
  # Each effect has five columns in the reply: the four nulls, then the band.
  columns <- list(if (fit$overall[2, 1] < 0) c(1, 2, 4, 3) else 1:4, 6:9)[effects]
  kappa <- vapply(effects, function(e) simulated_critical(fit$draws[, 5 * e], level), 0)
  bounds <- hetero_bounds(fit)
  terms <- join_parts(bounds$label, bounds$box, length(fit$twin))
  cells <- lapply(effects, function(e) hetero_cells(fit, e, columns[[e]], terms, kappa[e]))
  tests <- hetero_tests(fit, unlist(columns), terms, level)
  null_draws <- fit$draws[, unlist(columns)]
  null_draws[, is.na(tests$statistic)] <- NA
  colnames(null_draws) <- tests$term
  if (length(effects) == 2) note_hetero_first_stage(fit, tests)
  list(
    tests = tests, cells = cells[[1]], first_stage_cells = cells[2][[1]], bounds = bounds,
    overall = overall, null_draws = null_draws,
    band_critical = stats::setNames(kappa, overall$term),
    n_cells = c(tested = fit$cells_kept, distinct = nrow(cells[[1]]), dropped = fit$cells_dropped),
    counts = fit$counts, moderators = names(fit$design$moderators), settings = fit$settings
  )
}

#' The table of tests
#' @param fit List from `hetero_fit()`.
#' @param columns Integer vector: the engine's tests, in the order of the rows.
#' @param terms Character vector: each box in words.
#' @param level Number.
#' @noRd
hetero_tests <- function(fit, columns, terms, level) {
  statistic <- fit$statistic[columns]
  each <- function(summarise) {
    ifelse(is.na(statistic), NA_real_, vapply(columns, summarise, 0))
  }
  extreme <- each(function(column) {
    observed <- fit$observed[, column]
    # A cell and its complement tie, and rounding must not choose between them.
    which(observed > (1 - 1e-7) * max(0, observed, na.rm = TRUE))[1]
  })
  list2DF(list(
    term = c(hetero_nulls, paste0("first_stage_", hetero_nulls))[seq_along(columns)],
    statistic = statistic,
    p.value = each(function(column) simulated_p(fit$statistic[column], fit$draws[, column])),
    critical.value = each(function(column) simulated_critical(fit$draws[, column], level)),
    cell = terms[fit$twin[extreme]]
  ))
}

#' Tell of a first stage that is weak, negative or exact
#' @param fit List from `hetero_fit()`, fuzzy.
#' @param tests Data frame from `hetero_tests()`.
#' @noRd
note_hetero_first_stage <- function(fit, tests) {
  design <- fit$design
  name <- quoted(design$info$treatment$name)
  strength <- fit$overall[2, 1]^2 / fit$overall[5, 1]
  caution_if_weak(
    design, strength, "The test of constancy has little power, and the overall effect and the ",
    "direction of the one-sided tests are unreliable."
  )
  if (fit$overall[2, 1] < 0) {
    caution(
      design$log, "negative_first_stage", name, " is lower on the assigned side (",
      format_assignment(design$info), "). The one-sided tests were turned so as to be about the ",
      "effect of treatment, but check `rule`."
    )
  }
  if (anyNA(tests$statistic[-(1:4)])) {
    note(
      design$log, "no_variation", name, " is determined exactly within the bandwidth, so nothing ",
      "is left to test in the first stage."
    )
  }
  if (is.na(tests$statistic[1])) {
    note(
      design$log, "no_variation", quoted(design$info$outcome$name), " is an exact function of ",
      name, " and the covariates, so the test of constancy has no p-value."
    )
  }
}

#' The fields of an `htest`
#' @param tests Data frame from `hetero_tests()`.
#' @param null String.
#' @param fit List from `hetero_fit()`.
#' @noRd
hetero_headline <- function(tests, null, fit) {
  row <- match(null, tests$term)
  info <- fit$design$info
  list(
    null = null,
    statistic = stats::setNames(tests$statistic[row], hetero_statistics[[fit$settings$statistic]]),
    p.value = tests$p.value[row], method = "Test of effect heterogeneity at the cutoff",
    alternative = paste("the effect", hetero_findings[[null]]),
    data.name = paste(
      info$outcome$name, "~", info$score$name, "|",
      paste(names(fit$design$moderators), collapse = " + ")
    )
  )
}
