test_that("the instrument designs have the stated moments", {
  set.seed(1)
  moments <- function(design, ...) {
    data <- rd_simulate(design, 1e5, ...)
    y <- data$y[data$treatment == 1 & data$instrument == 0]
    c(mean(data$instrument), tapply(data$treatment, data$instrument, mean), mean(y), stats::sd(y))
  }
  expect_moments <- function(actual, expected) expect_close(actual, expected, 0.03, scale = 1)
  expect_moments(moments("iv_null", share = 0.7), c(0.7, 0.5, 0.5, 1, 1))
  expect_moments(moments("iv_valid"), c(0.5, 0.2, 0.7, 3, 1))
  expect_moments(moments("iv_v1"), c(0.5, 0.45, 0.55, -0.7, 1))
  expect_moments(moments("iv_v2"), c(0.5, 0.45, 0.55, 0, 1.675))
  expect_moments(moments("iv_v3"), c(0.5, 0.45, 0.55, 0, 0.515))
  expect_moments(moments("iv_v4"), c(0.5, 0.45, 0.55, 0, sqrt(0.4 + 0.125^2)))
  slopes <- function(formula, ...) stats::coef(stats::lm(formula, rd_simulate(n = 1e5, ...)))
  expect_moments(slopes(y ~ instrument, "iv_binary", shift = 0.2), c(0.5, 0.2))
  expect_moments(
    slopes(y ~ treatment + x + instrument, "iv_covariate", shift = 0.7), c(0, 1, 1, 0.7)
  )
})

test_that("clusters share the instrument, half the noise and, if asked, the treatment", {
  set.seed(2)
  data <- rd_simulate("iv_null", 40000, cluster_size = 2, cluster_take_up = 0.5)
  within <- function(x) stats::cor(x[c(TRUE, FALSE)], x[c(FALSE, TRUE)])
  expect_close(
    c(within(data$instrument), within(data$y - data$treatment), within(data$treatment)),
    c(1, 0.5, 2 / pi * asin(0.5)), 0.03, scale = 1
  )
  expect_stop(rd_simulate("iv_v1", share = 1), "argument", "`share`")
})
