test_that("bin counts equal the reference values", {
  count <- function(...) unname(attr(quietly(rd_plot(...)), "n_bins"))
  expect_identical(
    c(vapply(bin_rules, function(rule) count(vote ~ margin, senate, bins = rule), 1:2)),
    c(15L, 35L, 21L, 36L, 8L, 9L, 8L, 9L, 28L, 49L, 29L, 50L, 21L, 16L, 21L, 16L)
  )
  expect_identical(count(y ~ x, runoff), c(211L, 922L))
  expect_identical(count(vote ~ I(margin + 20000), senate, cutoff = 20000, bins = "es"), 8:9)
  expect_identical(count(Y ~ X1, real_data("spp_fuzzy.csv")), c(232L, 238L))
  expect_identical(count(nextGPA ~ X, real_data("probation.csv")), c(624L, 391L))
})

test_that("dots and curves equal their definitions", {
  plot <- rd_plot(vote ~ margin, senate, level = 0.9)
  beside <- plot$data[plot$data$left == 0 | plot$data$right == 0, ]
  expect_close(beside[c("n", "mean")], c(158, 61, 45.20978965, 53.16292843))
  first <- subset(senate, margin >= 0 & margin < beside$right[2])$vote
  expect_close(beside[2, c("conf.low", "conf.high")], t.test(first, conf.level = 0.9)$conf.int)
  curve <- subset(plot$layers[[4]]$data, side == "above")
  quartic <- lm(vote ~ poly(margin, 4), senate, subset = margin >= 0)
  expect_close(curve$fitted, predict(quartic, data.frame(margin = curve$score)))
  expect_drawn(plot)
  equal_shares <- rd_plot(vote ~ margin, senate, bins = c(5, 6), spacing = "quantile")$data
  expect_identical(equal_shares$n, rep(c(119, 117), c(5, 6)))
})

test_that("coarse scores, dates and constant outcomes draw, with a note where one is owed", {
  coarse <- rd_plot(vote ~ I(round(margin / 40)), senate)
  expect_true(all(c("mass_points", "degree") %in% names(attr(coarse, "notes"))))
  start <- as.Date("2000-01-01")
  expect_drawn(rd_plot(vote ~ I(start + margin), senate, cutoff = start, bandwidth = 20))
  expect_identical(unname(attr(rd_plot(I(0 * vote) ~ margin, senate), "n_bins")), c(1L, 1L))
  expect_stop(rd_plot(vote ~ margin, senate, bandwidth = 1e-5), "thin")
})
