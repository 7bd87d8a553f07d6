# What to report from a forest. All but the importance are local polynomial fits to the centred
# window, in which the forest at most supplies a moderator.

importance_depth <- 4

#' Each moderator's share of the splits near the root, with weight 1 / depth^2
#' @param trees List from `grow_bags()`.
#' @param names Character vector: the moderators.
#' @return A named numeric vector that sums to 1, or zeros if no tree has a split.
#' @noRd
forest_importance <- function(trees, names) {
  head <- seq_len(2^importance_depth - 1)
  feature <- abs(vapply(trees, function(tree) tree$feature[head], head))
  first <- (seq_along(trees) - 1) * length(head) + 1
  count <- rep(1, length(trees))
  total <- stats::setNames(numeric(length(names)), names)
  for (depth in seq_len(importance_depth)) {
    used <- feature[sequence(count, first)]
    total <- total + tabulate(used, length(names)) / max(sum(used > 0), 1) / depth^2
    first <- first + count
    count <- 2 * tabulate(rep(seq_along(trees), count)[used > 0], length(trees))
  }
  if (any(total > 0)) total / sum(total) else total
}

#' The effects that a forest grown on some folds predicts for another
#' @param task List: the folds `from`, the fold `to` and the `seed`.
#' @param fit List with a forest's `window`, `fold` and `settings`.
#' @param threads Integer.
#' @return A value for each row of that fold, above minus below; the median where there is none.
#' @noRd
predict_fold <- function(task, fit, threads) {
  window <- subset_window(fit$window, which(fit$fold %in% task$from))
  bags <- seq_len(fit$settings$fold_trees / 2)
  trees <- grow_bags(window, fit$settings, task$seed, bags, threads)
  features <- lapply(fit$window$features, `[`, fit$fold == task$to)
  effect <- predict_bags(window, trees, features, FALSE, threads)$estimate
  if (all(is.na(effect))) return(numeric(length(effect)))
  replace(effect, is.na(effect), stats::median(effect, na.rm = TRUE))
}

#' Predictions for some folds, each from a forest that has not seen it
#'
#' No two folds ever predict each other. If they did, each pair of their rows would enter a summary
#' twice, and its standard error would be too small.
#' @param fit A result of `rd_forest()`.
#' @param folds Integer vector.
#' @param sequential Logical: whether a fold's forest learns from the earlier folds only, or else
#'   from the next two, going round.
#' @param threads Integer.
#' @return A list of numeric vectors, assigned minus unassigned.
#' @noRd
predict_folds <- function(fit, folds, sequential, threads) {
  tasks <- lapply(folds, function(fold) {
    from <- if (sequential) seq_len(fold - 1) else (fold + 0:1) %% forest_folds + 1
    list(from = from, to = fold, seed = fit$seeds$folds[[fold]])
  })
  effects <- map_tasks(
    tasks, predict_fold,
    fit = unclass(fit)[c("window", "fold", "settings")], threads = threads,
    progress = "Predicting held-out folds"
  )
  lapply(effects, `*`, forest_sign(fit))
}

#' The robust t statistic of the effect's slope on a prediction; `NA` if there is no slope to fit
#' @param fit A result of `rd_forest()`.
#' @param fold Integer.
#' @param prediction Numeric vector, for the rows of that fold.
#' @noRd
fold_statistic <- function(fit, fold, prediction) {
  if (diff(range(prediction)) == 0) return(NA_real_)
  design <- window_design(subset_window(fit$window, which(fit$fold == fold)), fit$info)
  slope <- tryCatch(
    moderated_fit(design, cbind(prediction), fit$method, unname(fit$bandwidth)),
    rdscope_error = function(error) if (inherits(error, "rdscope_error_memory")) stop(error)
  )
  if (is.null(slope) || !isTRUE(slope$vcov_bc[2, 2] > 0)) return(NA_real_)
  slope$estimate_bc[[2]] / sqrt(slope$vcov_bc[2, 2])
}

#' The sequential test of heterogeneity (Wager 2024)
#' @param fit A result of `rd_forest()`.
#' @param threads Integer.
#' @return A list: `statistic`, `p.value` and the t statistics of the `folds`.
#' @noRd
forest_test <- function(fit, threads) {
  folds <- seq(2, forest_folds)
  predictions <- predict_folds(fit, folds, TRUE, threads)
  terms <- unlist(Map(fold_statistic, list(fit), folds, predictions))
  statistic <- if (all(is.na(terms))) NA_real_ else sum(terms, na.rm = TRUE) / sqrt(length(terms))
  list(statistic = statistic, p.value = stats::pnorm(statistic, lower.tail = FALSE), folds = terms)
}

#' The quantile group of each row of the window, by the rank of its prediction within its fold
#' @param fit A result of `rd_forest()`.
#' @param groups Integer.
#' @param threads Integer.
#' @noRd
forest_group_of_rows <- function(fit, groups, threads) {
  ranks <- lapply(predict_folds(fit, seq_len(forest_folds), FALSE, threads), function(effect) {
    ceiling(groups * (rank(effect) - 0.5) / length(effect))
  })
  factor(unsplit(ranks, fit$fold), seq_len(groups), paste0("group_", seq_len(groups)))
}

#' Effects by quantile group of the prediction, and the highest less the lowest
#' @param fit A result of `rd_forest()`.
#' @param groups The user's `groups`.
#' @param level Number.
#' @param threads Integer.
#' @param log Environment from `new_log()`.
#' @return A data frame from `effect_table()`, with `n.below` and `n.above`.
#' @noRd
forest_groups <- function(fit, groups, level, threads, log) {
  groups <- check_count(groups, "groups", 2, 100)
  group <- forest_group_of_rows(fit, groups, threads)
  design <- window_design(fit$window, fit$info, log)
  by_group <- moderated_fit(design, group, fit$method, unname(fit$bandwidth))
  note_forest_groups(by_group, design)
  table <- rbind(estimate_table(by_group, level), extreme_contrast(by_group, level))
  table$n.below <- c(tabulate(group[!fit$window$above], groups), NA)
  table$n.above <- c(tabulate(group[fit$window$above], groups), NA)
  table
}

#' Tell of quantile groups without an estimate, with few rows or with a weak first stage
#' @param by_group List from `moderated_fit()`.
#' @param design List from `window_design()`.
#' @noRd
note_forest_groups <- function(by_group, design) {
  log <- design$log
  lost <- is.na(by_group$estimate)
  if (any(lost)) {
    caution(
      log, "thin", "No estimate for quantile group ", list_of(which(lost)), ": rows with equal ",
      "predictions stay together, which can leave a group empty, or its rows are too few or too ",
      "alike to fit. Use fewer `groups`."
    )
  }
  fewest <- function(block) min(block$n_clusters %||% block$n_window)
  small <- which(!lost)[vapply(by_group$blocks[!lost], fewest, 0) < 20]
  if (length(small)) {
    caution(
      log, "small_subgroup", "Quantile group ", list_of(small), " has fewer than 20 rows, or ",
      "clusters, on a side, so the interval is unreliable. Use fewer `groups`."
    )
  }
  note_weak_terms(by_group, paste("quantile group", seq_along(lost)), "groups", design)
}

#' Tell of the terms of a summary whose first stage is weak
#' @param fit List from `moderated_fit()`.
#' @param terms Character vector that names its estimates.
#' @param name String, the argument to lower.
#' @param design List from `window_design()`.
#' @noRd
note_weak_terms <- function(fit, terms, name, design) {
  strength <- unlist(lapply(fit$stages, `[[`, "strength"))
  caution_if_weak(
    design, min(strength, Inf, na.rm = TRUE), "The intervals are unreliable for ",
    list_of(terms[which(strength < 10)]), ". Use fewer ", quoted(name), "."
  )
}

#' The last group that has an estimate, less the first
#' @param by_group List from `moderated_fit()`.
#' @param level Number.
#' @noRd
extreme_contrast <- function(by_group, level) {
  fitted <- which(!is.na(by_group$estimate))
  ends <- if (length(fitted) > 1) range(fitted) else rep(NA_integer_, 2)
  gap <- function(estimate) diff(estimate[ends])
  error <- function(vcov) sqrt(sum(vcov[ends, ends] * c(1, -1, -1, 1)))
  effect_table(
    "highest_minus_lowest", gap(by_group$estimate), error(by_group$vcov),
    gap(by_group$estimate_bc), error(by_group$vcov_bc), level
  )
}

#' A moderator in the window, as numbers or as a factor of the levels that occur there
#' @param fit A result of `rd_forest()`.
#' @param name String.
#' @noRd
window_moderator <- function(fit, name) {
  values <- fit$window$features[[name]]
  levels <- fit$features[[name]]$levels
  if (is.null(levels)) values else droplevels(factor(levels[values], levels))
}

#' The best linear projection of the effect on some moderators
#' @param fit A result of `rd_forest()`.
#' @param moderators The user's `moderators`; `NULL` for all.
#' @param level Number.
#' @param log Environment from `new_log()`.
#' @noRd
forest_projection <- function(fit, moderators, level, log) {
  names <- pick_moderators(moderators %||% names(fit$features), names(fit$features))
  gaps <- lapply(fit$window$features[names], is.na)
  rows <- which(!Reduce(`|`, gaps))
  lacking <- list_of(quoted(names(Filter(any, gaps))))
  if (!length(rows)) {
    abort("moderators", "Every row lacks one of ", lacking, ". Project on fewer `moderators`.")
  }
  if (length(rows) < length(fit$fold)) {
    caution(
      log, "missing", "The projection leaves out ",
      count_of(length(fit$fold) - length(rows), "row"), " with a missing value in ", lacking, "."
    )
  }
  fit$window <- subset_window(fit$window, rows)
  terms <- lapply(stats::setNames(nm = names), window_moderator, fit = fit)
  columns <- term_matrix(terms, length(rows))
  design <- window_design(fit$window, fit$info, log)
  linear <- moderated_fit(design, columns, fit$method, unname(fit$bandwidth))
  note_weak_terms(linear, quoted(names(linear$estimate)), "moderators", design)
  estimate_table(linear, level)
}
