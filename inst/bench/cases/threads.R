threaded_calls <- alist(
  `rd_hetero_test(), 20,000 draws` =
    rd_hetero_test(y ~ score | a + b, data, cluster = ~id, draws = 2e4),
  `rd_external_test(), 10,000 bootstrap draws` =
    rd_external_test(y ~ score, data, treatment = ~treatment, draws = 1e4),
  `rd_validity_test(), 50,000 draws` =
    rd_validity_test(y ~ score, data, treatment = ~treatment, cluster = ~id, draws = 5e4),
  `iv_validity_test(), 100,000 draws` =
    iv_validity_test(y ~ treatment | I(score > 0), data, draws = 1e5)
)

list(
  title = "Draws on two threads",
  text = paste(
    "Elapsed seconds on 50,000 rows, with enough draws that they are most of the call. The goal is",
    "a gain of 1.7. Folds and trees are in the sections on the tree and the forest. With the",
    "default draws these calls are mostly the sort and the fits, so they gain less. A loop too",
    "short to repay the start of a thread runs on one."
  ),
  run = function() {
    data <- rd_simulate("estimate_fuzzy", 5e4)
    data[c("a", "b")] <- list(stats::runif(5e4), stats::runif(5e4))
    data$id <- sample.int(5000, 5e4, TRUE)
    times <- vapply(threaded_calls, function(call) {
      on_threads(function(threads) {
        call$threads <- threads
        eval(call)
      }, 2)
    }, numeric(3))
    gain <- times["gain", ]
    data.frame(
      Work = sub("^(.*\\))", "`\\1`", names(threaded_calls)),
      `One thread` = three_digits(times["one", ]), `Two threads` = three_digits(times["all", ]),
      Gain = three_digits(gain), Met = ifelse(gain >= 1.7, "yes", "**no**"), check.names = FALSE
    )
  }
)
