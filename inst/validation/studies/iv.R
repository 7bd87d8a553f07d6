size_goal <- c(-Inf, 0.075)

# The procedures, as arguments of iv_validity_test().
procedures <- list(
  default = list(), `paper preset` = list(preset = "paper"), `KS` = list(test = "ks"),
  series = list(estimator = "series"),
  `series, paper preset` = list(estimator = "series", preset = "paper"),
  linear = list(estimator = "linear"),
  `default with cluster` = list(cluster = ~cluster),
  `clusters ignored` = list(),
  `default with adjust` = list(adjust = ~x),
  `covariate ignored` = list(),
  `default with weights` = list(weights = ~weight),
  `default with by` = list(by = ~group),
  `linear given x` = list(
    estimator = "linear", adjust = ~x, control = list(at = data.frame(x = -1:1))
  )
)

#' How often some procedures reject at 5% in one design
#' @param design String, for `rd_simulate()`.
#' @param n,replications Integers.
#' @param used Character vector of names in `procedures`.
#' @param goal Numeric vector: the range for the first of them, or `NULL`.
#' @param quantity String: "size" or "power".
#' @param ... Options of the design.
#' @param sampled Logical: whether to sample on the outcome, and weight the rows back.
rejection_rows <- function(design, n, replications, used, goal = NULL, quantity = "size", ...,
                           sampled = FALSE) {
  options <- list(...)
  label <- paste(c(
    design, paste("n =", n), sprintf("%s = %s", names(options), options), if (sampled) "sampled"
  ), collapse = ", ")
  runs <- monte_carlo(label, replications, function() {
    data <- do.call(rd_simulate, c(list(design, n), options))
    data$group <- seq_len(n) %% 4
    data$weight <- ifelse(data$y > 1 & data$instrument == 1, 3, 1)
    if (sampled) data <- data[stats::runif(n) < 1 / data$weight, ]
    vapply(procedures[used], function(arguments) {
      call <- c(list(y ~ treatment | instrument, data, draws = 499), arguments)
      tryCatch(
        do.call(iv_validity_test, call)$p.value <= 0.05,
        rdscope_error_thin = function(error) NA, rdscope_error_few_clusters = function(error) NA
      )
    }, NA)
  })
  do.call(rbind, lapply(used, function(name) {
    figure(label, paste0(quantity, ", ", name), runs[, name], if (name == used[1]) goal)
  }))
}

#' Size where every inequality binds, and with a valid instrument
size_rows <- function() {
  main <- c("default", "paper preset", "KS")
  clustered <- c("default with cluster", "clusters ignored")
  null <- function(n, used, ...) rejection_rows("iv_null", n, 1000, used, size_goal, ...)
  rbind(
    null(300, c(main, "series", "series, paper preset")),
    null(300, main, share = 0.7),
    null(300, c(main, "series", "series, paper preset"), share = 0.9),
    null(2000, main),
    null(2000, main, share = 0.9),
    null(1000, clustered, cluster_size = 10),
    null(1000, clustered[1], cluster_size = 10, share = 0.9),
    null(1000, clustered[1], cluster_size = 10, cluster_take_up = 0.5),
    null(1000, clustered[1], cluster_size = 10, cluster_take_up = 0.5, share = 0.9),
    null(1500, "default with weights", sampled = TRUE),
    rejection_rows("iv_null", 2000, 400, "default with by", size_goal),
    rejection_rows("iv_binary", 1000, 2000, main, size_goal),
    rejection_rows(
      "iv_covariate", 1000, 600, c("default with adjust", "linear given x", "covariate ignored"),
      size_goal
    ),
    rejection_rows("iv_valid", 1000, 300, c(main, "linear"), size_goal)
  )
}

#' Power against each violation
power_rows <- function() {
  main <- c("default", "paper preset", "KS")
  others <- lapply(paste0("iv_v", 2:4), rejection_rows, 1000, 300, main, quantity = "power")
  rbind(
    rejection_rows("iv_v1", 1000, 1000, main, c(0.8, Inf), "power"),
    do.call(rbind, others),
    rejection_rows("iv_binary", 1000, 500, main, NULL, "power", shift = 0.08),
    rejection_rows("iv_covariate", 1000, 300, "default with adjust", NULL, "power", shift = 0.7)
  )
}

list(
  title = "Instrument validity",
  text = c(
    paste(
      "How often `iv_validity_test()` rejects at 5%, with its defaults but 499 draws. KS is",
      "`test = \"ks\"`. Mourifie and Wan report no simulations, so their procedure is run beside",
      "ours as the paper preset. Samples with under 20 rows or 2 clusters in an arm are refused by",
      "the function and are not counted. In the sampled design, encouraged rows with an outcome",
      "above 1 are kept with probability 1/3 and weighted by 3. `by` makes four equal subgroups."
    ),
    paste(
      "The paper's standard errors over-reject, the more so the less equal the arms. The default",
      "pays for its level by being conservative there, and the preset's power is not adjusted for",
      "its size. The linear estimator rejects a valid instrument. Only KS sees much of the narrow",
      "violations of `iv_v4`."
    )
  ),
  run = function() rbind(size_rows(), power_rows())
)
