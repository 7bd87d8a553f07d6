#' The share of rejections at 5%
#' @param name String, the design without the family's prefix.
#' @param quantity String.
#' @param variant String or `NULL`: what differs from the defaults.
#' @param goal Numeric vector or `NULL`.
#' @param n,replications Integers.
#' @param clustered Logical: whether the design has clusters.
#' @param ... Further arguments of `rd_validity_test()`.
validity_row <- function(name, quantity, variant = NULL, goal = NULL, n = 4000,
                         replications = 1000, clustered = FALSE, ...) {
  label <- paste(c(name, variant), collapse = ", ")
  runs <- monte_carlo(paste("validity", label), replications, function() {
    data <- rd_simulate(paste0("validity_", name), n, clustered = clustered)
    data$quarter <- sample.int(4, n, replace = TRUE)
    rd_validity_test(y ~ score, data, treatment = ~treatment, ...)$p.value <= 0.05
  })
  figure(label, quantity, runs[, 1], goal)
}

#' The size in the designs where the assumptions hold
size_rows <- function() {
  size <- function(design, ...) {
    validity_row(design, "size", ..., goal = c(-Inf, 0.075), rule = ">=")
  }
  rbind(
    do.call(rbind, lapply(c("size1", "size2", "slack", "binary"), size, replications = 2000)),
    size("size1", "1,000 rows", n = 1000),
    size("binary", "1,000 rows", n = 1000),
    size("size1", "degree 2", degree = 2),
    size("size1", "four subgroups", by = ~quarter),
    size("size1", "clustered", clustered = TRUE, cluster = ~cluster),
    validity_row(
      "size1", "size", "clusters ignored",
      replications = 500, clustered = TRUE, rule = ">="
    ),
    validity_row("size1", "size", "no `rule`")
  )
}

#' The power at the undersmoothed Imbens-Kalyanaraman bandwidth, and at the default one
#' @param name String, the design.
power_rows <- function(name) {
  required <- name %in% c("shift", "defiers")
  power <- function(...) {
    validity_row(name, "power", ..., replications = if (required) 1000 else 300, rule = ">=")
  }
  rbind(power("IK bandwidth", goal = if (required) c(0.9, Inf), bandwidth = "ik"), power())
}

list(
  title = "Validity of a fuzzy design",
  text = paste(
    "`rd_validity_test()` at the 5% level on the `validity_` designs of `rd_simulate()`, with",
    "4,000 rows, the eligible side stated and the default bandwidth unless noted. The",
    "undersmoothed Imbens-Kalyanaraman bandwidth (`bandwidth = \"ik\"`) is wider, and has more",
    "power here. No figure of the paper was compared."
  ),
  run = function() {
    violated <- c("shift", "defiers", "wide", "narrow", "spikes", "sorting")
    do.call(rbind, c(list(size_rows()), lapply(violated, power_rows)))
  }
)
