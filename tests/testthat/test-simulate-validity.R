test_that("the validity designs have the stated take-up and outcomes", {
  set.seed(1)
  draw <- function(name) rd_simulate(paste0("validity_", name), 40000)
  treated_below <- function(name) {
    y <- with(draw(name), y[treatment == 1 & score < 0])
    c(mean(y), sd(y))
  }
  expect_close(
    sapply(c("size2", "shift", "wide", "narrow", "spikes"), treated_below),
    c(1, 1, -0.7, 1, 0, 1.675, 0, 0.515, 0, sqrt(0.4 + 0.125^2)), 0.06, 1
  )
  take_up <- function(name) with(draw(name), tapply(treatment, score >= 0, mean))
  expect_close(
    sapply(c("size1", "slack", "defiers"), take_up), c(0.5, 0.5, 0.3, 0.7, 0.35, 0.5), 0.015, 1
  )
  expect_close(treated_below("defiers")[1], 2 * 0.15 / 0.35, 0.06)
  expect_setequal(draw("binary")$y, 0:1)
  high <- with(draw("sorting"), sum(treatment == 0 & y > 0.5 & score > -0.5 & score < 0))
  expect_close(high, 40000 * (pnorm(0.5) - 0.5) / 0.9545 * 0.7 * pnorm(-0.5) * 0.3, 0.15)
})
