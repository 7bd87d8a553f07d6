test_that("each design's `effect` is what the data show at the cutoff", {
  designs <- lapply(grep("^hetero_", rd_simulate(), value = TRUE), list)
  designs <- c(designs[!designs %in% list(list("hetero_weak"))], list(
    list("hetero_weak", first_stage = 0.35), list("hetero_clustered", fuzzy = TRUE),
    list("hetero_many", slope = 1), list("hetero_step", high = -1, low = 1)
  ))
  set.seed(1)
  for (design in designs) {
    data <- do.call(rd_simulate, c(design, n = 30000))
    for (centre in c(0.2, 0.85)) {
      near <- data[abs(data$x - centre) < 0.1, ]
      fit <- quietly(
        rd_estimate(y ~ score, near, treatment = ~treatment, adjust = ~x, bandwidth = 0.6)
      )
      expect_lt(
        abs(fit$estimate_bc - mean(near$effect)), 4 * sqrt(fit$vcov_bc), label = design[[1]]
      )
    }
  }
})

test_that("the designs have the features that they are named for", {
  set.seed(2)
  seven <- rd_simulate("hetero_7", 1e5, eta = 2)
  expect_equal(mean(seven$treatment[seven$score >= 0 & seven$score < 0.02]), 0.64, tolerance = 0.05)
  expect_equal(max(seven$treatment[seven$score < 0]), 0)
  weighted <- subset(rd_simulate("hetero_weighted", 1e5), x > 0.5)
  expect_equal(mean(weighted$effect), 0.1, tolerance = 0.05)
  expect_lt(abs(stats::weighted.mean(weighted$effect, weighted$weight)), 0.005)
  imbalanced <- rd_simulate("hetero_imbalanced", 1e5)
  expect_equal(
    as.vector(tapply(imbalanced$x, imbalanced$treatment, mean)), c(0.5, 1 / 1.7), tolerance = 0.01
  )
  clustered <- rd_simulate("hetero_clustered", 600, clusters = 30)
  expect_equal(nrow(unique(clustered[c("cluster", "x", "effect")])), 30)
  expect_stop(rd_simulate("hetero_5", 10, eta = "a"), "argument", "`eta`")
})
