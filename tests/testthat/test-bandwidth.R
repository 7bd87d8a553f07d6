test_that("the IK bandwidth and the pilots equal the reference values", {
  ik <- function(...) rd_bandwidth(..., selector = "ik")$bandwidth[[1]]
  expect_close(
    vapply(kernels, function(kernel) ik(vote ~ margin, senate, kernel = kernel), 0),
    c(46.83245434, 43.59478876, 36.81045362)
  )
  expect_close(ik(y ~ x, runoff), 0.2386056400)
  design <- read_design(vote ~ margin, senate)
  select <- function(...) select_bandwidths(design, local_method(design), ...)[c("pilot", "d")]
  expect_close(select(), c(15.86666028, 53.82970010, 53.82970010))
  expect_close(select("ik"), c(15.12351215, 84.34900946, 80.09600249))
  expect_close(quietly(ik(nextGPA ~ X, real_data("probation.csv"))), 0.8268770156)
})

test_that("a result, a name and numbers give the same fit", {
  chosen <- rd_bandwidth(vote ~ margin, senate, selector = "msetwo")
  fit <- function(...) four_numbers(rd_estimate(vote ~ margin, senate, ...))
  expect_identical(fit(bandwidth = chosen), fit(bandwidth = "msetwo"))
  expect_identical(
    fit(bandwidth = rev(chosen$bandwidth), bias_bandwidth = chosen$bias_bandwidth),
    fit(bandwidth = chosen)
  )
  expect_identical(
    fit(bandwidth = 10, control = list(rho = 0.5)), fit(bandwidth = 10, bias_bandwidth = 20)
  )
  expect_stop(fit(bias_bandwidth = 20, control = list(rho = 0.5)), "argument", "only one")
  expect_stop(fit(bandwidth = "ik", degree = 2), "argument", "local linear")
  expect_stop(fit(bandwidth = 1:3), "bandwidth")
})

test_that("a treatment that barely varies on a side falls back to the sharp bandwidth", {
  set.seed(1)
  data <- rd_simulate("estimate_fuzzy", 2000)
  data$treatment[data$score < 0 & data$score > -0.9] <- 0
  fuzzy <- rd_bandwidth(y ~ score, data, treatment = ~treatment)
  expect_identical(fuzzy$bandwidth, rd_bandwidth(y ~ score, data)$bandwidth)
  expect_named(fuzzy$notes, "sharp_bandwidth")
})

test_that("all selectors print, tidy and plot", {
  all <- rd_bandwidth(vote ~ margin, senate, selector = "all")
  expect_identical(tidy(all)$term, selectors)
  expect_identical(unlist(glance(all)[2:3]), c(n.below = 360L, n.above = 323L))
  expect_match(printed(all), "mserd 17.75 17.75 28.03 28.03 360 323")
  expect_drawn(plot(all))
  expect_false("ik" %in% tidy(update(all, deriv = 1))$term)
  expect_stop(update(all, selector = 1), "argument", "selector")
})
