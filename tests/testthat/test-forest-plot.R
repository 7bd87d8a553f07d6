test_that("each picture is drawn, from the numbers that the other methods give", {
  data <- forest_test_data(2000)
  data$day <- as.Date("2020-01-01") + round(1000 * runif(2000))
  data$coin <- runif(2000) < 0.3
  attr(data$a, "label") <- "Age"
  fit <- small_forest(data, formula = y ~ x | a + g + day + coin)
  expect_drawn(plot(fit))
  expect_identical(plot(fit)$data$estimate, predict(fit)$estimate)
  importance <- plot(fit, "importance")
  expect_drawn(importance)
  expect_identical(as.character(importance$data$label[1]), "Age")
  groups <- plot(fit, "groups", groups = 3)
  expect_drawn(groups)
  expect_identical(groups$data$conf.low, tidy(fit, "groups", groups = 3)$conf.low[1:3])

  along <- plot(fit, "along")
  expect_drawn(along)
  inside <- data[fit$window$rows, ]
  typical <- data.frame(
    a = along$data$value, g = names(which.max(table(inside$g))), coin = FALSE,
    day = sort(inside$day)[ceiling(nrow(inside) / 2)]
  )
  expect_identical(along$data$conf.high, predict(fit, typical)$conf.high)
  for (picked in list(~g, "coin", ~day, ~ a + coin)) expect_drawn(plot(fit, moderators = picked))
  expect_s3_class(plot(fit, moderators = ~day)$data$value, "Date")
  expect_stop(plot(fit, moderators = ~ a + g), "moderators", "`g` is a factor")
  expect_stop(plot(fit, "importance", groups = 3), "argument", "`groups`")
})
