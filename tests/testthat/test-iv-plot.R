test_that("the plot shows the estimates, the band and the ranges of violation", {
  set.seed(1)
  result <- iv_card(draws = 999)
  plot <- plot(result)
  expect_drawn(plot)
  layers <- ggplot2::ggplot_build(plot)$data
  points <- result$points[order(result$points$inequality == "treated"), ]
  expect_close(layers[[4]]$y, points$estimate)
  expect_close(layers[[5]]$y, points$conf.low)
  expect_true(all(layers[[1]]$PANEL == 1))
  expect_close(layers[[1]]$xmin, result$violations$outcome.low, 0.002)
})

test_that("every kind of result draws", {
  set.seed(2)
  expect_drawn(plot(iv_card(test = "ks")))
  expect_drawn(plot(iv_card(control = list(grid = 6.5))))
  expect_drawn(plot(iv_card(
    estimator = "linear", adjust = ~ black + smsa66, control = list(at = "distinct")
  )))
  family <- iv_card(by = ~ black + south66 + smsa66)
  expect_identical(plot(family)$labels$subtitle, family$tests$term[4])
  expect_identical(plot(family, term = 2)$labels$subtitle, family$tests$term[2])
  expect_drawn(plot(family, "p_values"))
  expect_stop(plot(family, term = 5), "not_tested", "has 0 rows")
  expect_stop(plot(family, term = "other"), "argument", "`term`")
})
