models <- paste0("forest_", c("constant", "linear", "smooth", "nuisance", "step"))
moderators <- paste0("z", 1:10)
model_formula <- y ~ score | z1 + z2 + z3 + z4 + z5 + z6 + z7 + z8 + z9 + z10

#' Draw 10,000 rows of a design, and grow a forest on them
#' @param model String.
#' @param variant String: "fuzzy", "clustered", "kink", or "" for none.
#' @param trees Integer.
#' @return A list: the `data`, the `fit`, and 200 `new` rows.
draw_forest <- function(model, variant, trees) {
  options <- stats::setNames(list(TRUE), variant)[nzchar(variant)]
  data <- do.call(rd_simulate, c(list(model, 10000), options))
  fit <- rd_forest(
    model_formula, data,
    treatment = if (variant == "fuzzy") ~treatment, cluster = if (variant == "clustered") ~cluster,
    deriv = as.integer(variant == "kink"), trees = trees
  )
  list(data = data, fit = fit, new = rd_simulate(model, 200))
}

#' A design's name in the table
#' @param model,variant Strings.
design_name <- function(model, variant) {
  paste0(model, if (nzchar(variant)) ", ", variant)
}

#' The effects that grf predicts, given our window and kernel weights
#' @param draw List from `draw_forest()`.
#' @param trees Integer.
grf_effects <- function(draw, trees) {
  h <- draw$fit$bandwidth[[1]]
  rows <- draw$data[abs(draw$data$score) < h, ]
  forest <- grf::lm_forest(
    rows[moderators], rows$y, cbind(rows$treatment, rows$score, rows$treatment * rows$score),
    sample.weights = 1 - abs(rows$score) / h, gradient.weights = c(1, 0, 0), num.trees = trees,
    compute.oob.predictions = FALSE, num.threads = 1
  )
  stats::predict(forest, draw$new[moderators], num.threads = 1)$predictions[, 1, 1]
}

#' The ratio of two mean squared errors from the same samples, with its delta-method error
#' @param design String.
#' @param runs Matrix with the columns `ours` and `grf`.
#' @param most Number: the goal.
ratio_figure <- function(design, runs, most) {
  ratio <- mean(runs[, "ours"]) / mean(runs[, "grf"])
  linear <- ratio + (runs[, "ours"] - ratio * runs[, "grf"]) / mean(runs[, "grf"])
  figure(design, "squared error, ours over grf's", linear, c(-Inf, most))
}

#' Squared errors beside grf's
grf_rows <- function() {
  runs <- lapply(models, function(model) {
    monte_carlo(paste(model, "beside grf"), 12, function() {
      draw <- draw_forest(model, "", 400)
      effects <- cbind(ours = predict(draw$fit, draw$new)$estimate, grf = grf_effects(draw, 400))
      colMeans((effects - draw$new$effect)^2)
    })
  })
  rows <- Map(function(model, own) {
    rbind(
      figure(model, "squared error, 400 trees", own[, "ours"]),
      figure(model, "squared error of grf, 400 trees", own[, "grf"]), ratio_figure(model, own, 1.15)
    )
  }, models, runs)
  rbind(do.call(rbind, unname(rows)), ratio_figure("all five", do.call(rbind, runs), 1))
}

#' Squared error and coverage of the predictions for new rows
#' @param model,variant Strings.
#' @param replications,trees Integers.
pointwise_runs <- function(model, variant, replications, trees = 2000) {
  monte_carlo(paste(model, variant, "pointwise"), replications, function() {
    draw <- draw_forest(model, variant, trees)
    table <- predict(draw$fit, draw$new)
    truth <- draw$new$effect
    c(error = mean((table$estimate - truth)^2), coverage = mean(covers(table, truth)))
  })
}

#' The default forest's predictions in every design
pointwise_rows <- function() {
  variants <- c("fuzzy", "clustered", "kink")
  sharp <- lapply(models, pointwise_runs, "", 20)
  others <- lapply(variants, pointwise_runs, model = "forest_smooth", replications = 15)
  rows <- Map(function(design, runs) {
    rbind(
      figure(design, "squared error", runs[, "error"]),
      figure(design, "pointwise coverage", runs[, "coverage"])
    )
  }, c(models, paste0("forest_smooth, ", variants)), c(sharp, others))
  coverage <- do.call(rbind, sharp)[, "coverage"]
  rbind(
    do.call(rbind, unname(rows)),
    figure("all five", "pointwise coverage", coverage, c(0.9, Inf))
  )
}

#' Whether each summary covers its target, and whether the test rejects
#' @param model,variant Strings.
#' @param replications Integer.
summary_runs <- function(model, variant, replications) {
  set.seed(1)
  population <- rd_simulate(model, 5e5)
  average <- mean(population$effect)
  projection <- stats::coef(stats::lm(effect ~ z1 + z3, population))
  monte_carlo(paste(model, variant, "summaries"), replications, function() {
    draw <- draw_forest(model, variant, 2)
    fit <- draw$fit
    by_group <- rep(average, 5)
    if (model != "forest_constant") {
      group <- utils::getFromNamespace("forest_group_of_rows", "rdscope")(fit, 5, 1L)
      by_group <- tapply(draw$data$effect[fit$window$rows], group, mean)
    }
    groups <- covers(tidy(fit, "groups"), c(by_group, by_group[5] - by_group[1]))
    c(
      average = covers(tidy(fit), average),
      projection = mean(covers(tidy(fit, "projection", moderators = ~ z1 + z3), projection)),
      groups = mean(groups[1:5]), `highest less lowest group` = groups[[6]],
      rejects = fit$test$p.value <= 0.05
    )
  })
}

#' The coverage of each summary
#' @param design String.
#' @param runs Matrix from `summary_runs()`.
coverage_rows <- function(design, runs) {
  do.call(rbind, lapply(setdiff(colnames(runs), "rejects"), function(name) {
    figure(design, paste("coverage,", name), runs[, name], c(0.92, 0.98))
  }))
}

#' Coverage and size when the effect is constant
#' @param variant String.
#' @param replications Integer.
constant_rows <- function(variant, replications) {
  design <- design_name("forest_constant", variant)
  runs <- summary_runs("forest_constant", variant, replications)
  size <- figure(design, "test rejects", runs[, "rejects"], c(-Inf, 0.07))
  rbind(coverage_rows(design, runs), size)
}

#' Coverage and power when the effect varies
varying_rows <- function() {
  model <- c(models[-1], "forest_smooth", "forest_smooth")
  variant <- c("", "", "", "", "fuzzy", "clustered")
  runs <- unname(Map(summary_runs, model, variant, 80))
  power <- Map(function(design, own) {
    figure(design, "test rejects", own[, "rejects"])
  }, unlist(Map(design_name, model, variant)), runs)
  rbind(coverage_rows("the six below", do.call(rbind, runs)), do.call(rbind, unname(power)))
}

#' What a quick run has time for
quick_rows <- function() {
  coverage <- pointwise_runs("forest_linear", "", 10, 400)[, "coverage"]
  rbind(
    figure("forest_linear", "pointwise coverage", coverage, c(0.9, Inf)),
    constant_rows("", 600), constant_rows("clustered", 400)
  )
}

list(
  title = "The forest",
  text = c(
    paste(
      "`rd_forest()` on 10,000 rows with ten moderators and a selected bandwidth, at the 95% and",
      "5% levels. Squared errors and pointwise coverage are means over 200 new rows a run, with",
      "the default 2,000 trees unless stated. The pointwise intervals ignore the smoothing over",
      "the moderators, so they cover too often where the effect is flat, and too seldom where it",
      "changes quickly, the more so the noisier the design."
    ),
    paste(
      "`grf::lm_forest()` gets the same rows, window and kernel weights, fits the same local",
      "linear model and splits on the jump alone. Both sides have 400 trees, to keep the study",
      "short."
    ),
    paste(
      "The summaries do not use the main trees. They are run with 50 trees for the centring and",
      "for each fold's forest, the fewest that the defaults give; more trees add power. The",
      "projection is on `z1` and `z3`, and its coverage is the mean over three coefficients. That",
      "of the groups is the mean over five, each against the mean effect of its rows."
    )
  ),
  run = function() {
    if (isTRUE(getOption("validation.quick"))) return(quick_rows())
    variants <- c("", "fuzzy", "clustered", "kink")
    rbind(
      if (requireNamespace("grf", quietly = TRUE)) grf_rows(), pointwise_rows(),
      do.call(rbind, unname(Map(constant_rows, variants, c(600, 400, 400, 300)))), varying_rows()
    )
  }
)
