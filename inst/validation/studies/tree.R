tools <- new.env()
source("inst/validation/tree-tools.R", local = tools)

# What an independent plain-R implementation of the default gave in 100 to 300 runs.
plain_r <- data.frame(
  design = c(1, 1, 1, 1, 2, 3, 3, 4, 5), fuzzy = 1:9 == 4,
  n = c(1000, 5000, 10000, 5000, 5000, 5000, 10000, 5000, 5000),
  error = c(0.752, 0.0607, 0.0287, 0.172, 1.24, 0.00063, 0.00035, 0.080, 0.00019),
  leaves = c(1.56, 2.12, 2.11, 2.07, 7.59, 1.56, 1.86, 5.29, 1.04),
  right = c(0.53, 0.88, 0.89, 0.84, 0.66, 0.56, 0.86, 1, 0.97),
  reject = c(0.25, 0.99, 1, 0.72, 1, 0.21, 0.39, 1, 0)
)

#' The default on one of the paper's designs
#' @param design,fuzzy,n,error,leaves,right,reject One row of `plain_r`.
default_rows <- function(design, fuzzy, n, error, leaves, right, reject) {
  label <- tools$paper_design_label(design, n, fuzzy)
  runs <- tools$paper_design_runs(label, design, n, fuzzy)
  slack <- 2 * apply(runs, 2, stats::sd) / sqrt(100)
  beside <- function(quantity, column, value, goal = NULL) {
    shown <- paste("plain R:", format(value, scientific = FALSE))
    figure(label, quantity, runs[, column], goal, shown)
  }
  power <- if (design == 5) c(-Inf, 0.07) else c(reject - slack[["reject"]], Inf)
  rbind(
    beside("squared error", "error", error, c(-Inf, error + slack[["error"]])),
    beside("leaves", "leaves", leaves),
    beside("just the right moderators", "right", right, c(right - slack[["right"]], Inf)),
    beside("equal leaves rejected", "reject", reject, power),
    figure(label, "coverage", runs[, "coverage"], c(0.92, 0.97))
  )
}

#' A uniform score, `count` uniform moderators, and an outcome still without its effect
#' @param n,count Integers.
plain_rows <- function(n, count = 3) {
  data <- data.frame(score = stats::runif(n, -1, 1))
  data[paste0("z", seq_len(count))] <- replicate(count, stats::runif(n), simplify = FALSE)
  data$treatment <- as.double(data$score >= 0)
  data$y <- data$score + data$score^2 / 2 + stats::rnorm(n)
  data
}

#' Rows with an effect added
#' @param data Data frame from `plain_rows()`.
#' @param effect Numeric vector.
with_effect <- function(data, effect) {
  data$effect <- effect
  data$y <- data$y + effect * data$treatment
  data
}

#' 400 clusters that share `z1` and a shock on each side. New rows get a cluster each
#' @param n Integer.
#' @param step Number: the difference in the effect.
clustered_rows <- function(n, step) {
  data <- plain_rows(n)
  clusters <- if (n > 10000) n else 400
  data$cluster <- sample.int(clusters, n, replace = TRUE)
  data$z1 <- stats::runif(clusters)[data$cluster]
  data$y <- data$y + 0.7 * stats::rnorm(2 * clusters)[data$cluster + clusters * data$treatment]
  with_effect(data, 1 + step * (data$z1 > 0.5))
}

# Designs that the default was not made for: how to draw, what matters, and further arguments.
other_designs <- list(
  "interaction" = list(relevant = c("z1", "z2"), draw = function(n) {
    data <- plain_rows(n)
    with_effect(data, 3 * (data$z1 > 0.5 & data$z2 > 0.5))
  }),
  "interaction without main effects" = list(relevant = c("z1", "z2"), draw = function(n) {
    data <- plain_rows(n)
    with_effect(data, 3 * xor(data$z1 > 0.5, data$z2 > 0.5))
  }),
  "20-level factor" = list(relevant = "z1", draw = function(n) {
    data <- plain_rows(n)
    data$z1 <- factor(ceiling(20 * data$z1), 1:20)
    with_effect(data, 2 * (as.integer(data$z1) %% 3 == 0))
  }),
  "20-level factor, constant effect" = list(relevant = character(), draw = function(n) {
    data <- plain_rows(n)
    data$z1 <- factor(ceiling(20 * data$z1), 1:20)
    with_effect(data, 1)
  }),
  "clusters" = list(relevant = "z1", cluster = ~cluster, draw = function(n) clustered_rows(n, 2)),
  "clusters, constant effect" = list(
    relevant = character(), cluster = ~cluster, draw = function(n) clustered_rows(n, 0)
  ),
  "first stage 0.1 if z2 < 0.25, else 0.7" = list(
    relevant = "z1", treatment = ~treatment, draw = function(n) {
      data <- plain_rows(n)
      jump <- ifelse(data$z2 < 0.25, 0.1, 0.7)
      reluctance <- stats::runif(n)
      data$treatment <- as.double(reluctance < 0.15 + jump * data$treatment)
      data$y <- data$y + 2 * reluctance
      with_effect(data, 3 * (data$z1 > 0.5))
    }
  ),
  "150 fixed effects" = list(relevant = "z1", adjust = ~school, draw = function(n) {
    data <- plain_rows(n)
    data$school <- factor(sample.int(150, n, replace = TRUE))
    data$y <- data$y + stats::rnorm(150)[data$school]
    with_effect(data, 2 * (data$z1 > 0.5))
  })
)

#' The default on one of the other designs, with 6,000 rows
#' @param design One element of `other_designs`.
#' @param label String.
other_rows <- function(design, label) {
  runs <- do.call(tools$tree_runs, c(list(label = label, n = 6000), design))
  size <- if (!length(design$relevant)) c(-Inf, 0.07)
  rbind(
    figure(label, "squared error", runs[, "error"]), figure(label, "leaves", runs[, "leaves"]),
    figure(label, "just the right moderators", runs[, "right"]),
    figure(label, "equal leaves rejected", runs[, "reject"], size),
    figure(label, "coverage", runs[, "coverage"], c(0.92, 0.97))
  )
}

#' The test's size when the tree is made to split, and that of the combined test
constant_rows <- function() {
  label <- "constant effect, 4,000"
  fit <- function(...) rd_tree(y ~ score | z1 + z2 + z3, with_effect(plain_rows(4000), 1), ...)
  forced <- monte_carlo(label, 1000, function() {
    rd_prune(fit(penalty = 0), leaves = 6)$test$p.value < 0.05
  })
  combined <- monte_carlo(paste(label, "repeated"), 200, function() {
    fit(repeats = 5, penalty = 0)$stability$p.value < 0.05
  })
  rbind(
    figure(label, "rejected, given a tree forced to 2 to 6 leaves", forced),
    figure(label, "combined test of 5 unpruned trees rejects", combined, c(-Inf, 0.07))
  )
}

#' The fast search beside the exact one on the same halves and folds
#' @param effect Function of the data.
#' @param label String.
search_rows <- function(effect, label) {
  draw <- function(n) {
    data <- plain_rows(n, 4)
    with_effect(data, effect(data))
  }
  set.seed(1)
  new <- draw(20000)
  runs <- monte_carlo(label, 100, function() {
    data <- draw(24000)
    seed <- sample.int(1e9, 1)
    vapply(c("fast", "exact"), function(search) {
      set.seed(seed)
      tree <- rd_tree(
        y ~ score | z1 + z2 + z3 + z4, data, bandwidth = 1, control = list(search = search)
      )
      tools$judge_tree(tree, new, "z1")[["error"]]
    }, 0)
  })
  rbind(
    figure(label, "squared error, exact search", runs[, "exact"]),
    figure(label, "squared error, fast minus exact", runs[, "fast"] - runs[, "exact"])
  )
}

search_designs <- list(
  "24,000 in the window, weak smooth effect" = function(data) 0.6 * (data$z1 + data$z2 + data$z3),
  "24,000 in the window, no main effects" = function(data) xor(data$z1 > 0.5, data$z2 > 0.5) + 0
)

list(
  title = "The tree: defaults",
  text = c(
    paste(
      "`rd_tree()` with its defaults. The squared error is that of the effect on 20,000 new rows.",
      "Coverage is the share of a tree's 95% intervals that hold their leaf's mean effect, and the",
      "test of equal leaves is at 5%; a tree of one leaf does not reject."
    ),
    paste(
      "On the designs of Reguly (2021), \"plain R\" is an independent implementation of the same",
      "method, run 100 to 300 times. The goal is its figure give or take two Monte Carlo errors of",
      "100 runs. The other designs have 6,000 rows, a uniform score, three uniform moderators and",
      "standard normal noise."
    )
  ),
  run = function() {
    quick <- isTRUE(getOption("validation.quick"))
    do.call(rbind, c(
      do.call(Map, c(default_rows, if (quick) plain_r[plain_r$n < 10000, ] else plain_r)),
      unname(Map(other_rows, other_designs, names(other_designs))), list(constant_rows()),
      unname(Map(search_rows, search_designs, names(search_designs)))
    ))
  }
)
