test_that("the external designs have the stated shares, gaps and effects", {
  set.seed(1)
  data <- rd_simulate("external_hausman_blind", 1e5)
  fit <- lm(y ~ treatment * (score + I(score^2)) + type, data)
  expect_close(coef(fit), c(0, 1, 0.5, 0.5, -0.56, -0.26, 0.5, 0.5), 0.05, 1)
  expect_close(proportions(table(data$type)), c(0.5, 0.1, 0.4), 0.01, 1)
  expect_close(c(mean(data$effect), mean(data$effect[data$treatment == 1])), c(7 / 6, 1.3764), 0.01)

  data <- rd_simulate("external_covariate", 5e4, one_sided = TRUE, clustered = TRUE)
  expect_equal(max(data$treatment[data$score < 0]), 0)
  expect_close(coef(lm(v ~ score + type, data)), c(0, 0.5, 0.5), 0.05, 1)
  noise <- with(data, y - score / 2 - score^2 / 2 - treatment * effect - 0.6 * v)
  expect_close(c(var(noise), var(tapply(noise, data$cluster, mean))), 0.25 * c(1, 0.55), 0.08)
})
