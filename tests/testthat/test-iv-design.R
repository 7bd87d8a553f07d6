test_that("the instrument's order is the declared one, whatever its type", {
  expected <- iv_card()$statistic
  with_instrument <- function(z, ...) iv_card(data = transform(card, nearc4 = z), ...)
  near <- card$nearc4 == 1
  expect_identical(with_instrument(near)$instrument_levels, c("FALSE", "TRUE"))
  expect_identical(with_instrument(ifelse(near, 7.5, -2))$statistic, expected)
  expect_identical(with_instrument(factor(near, labels = c("z", "a")))$statistic, expected)
  reversed <- with_instrument(factor(!near, labels = c("near", "far")), direction = "decreasing")
  expect_identical(reversed$statistic, expected)
  expect_identical(reversed$instrument_levels, c("far", "near"))
  words <- with_instrument(ifelse(near, "treated", "untreated"))
  expect_identical(words$statistic, expected)
  expect_match(words$notes[["instrument_coding"]], "\"treated\" was taken as its higher")
  expect_stop(with_instrument(ifelse(near, "near", "far")), "type", "order is unclear")
  expect_stop(with_instrument(1), "constant_instrument", "`nearc4` is 1 in every row")
  expect_stop(with_instrument(card$id), "limit", "cut()")
})

test_that("only the discrete estimator takes an unordered outcome", {
  data <- transform(card, lwage = cut(lwage, c(0, 6, 6.5, 9), c("low", "middle", "high")))
  expect_stop(iv_card(data = data), "type", "must be numeric")
  result <- iv_card(data = data, estimator = "discrete")
  recoded <- iv_card(data = transform(data, lwage = c(5, -1, 2)[lwage]))
  expect_close(result$statistic, recoded$statistic)
  expect_match(printed(result), "untreated, high")
  expect_drawn(plot(result))
})

test_that("missing values and zero weights drop rows", {
  data <- transform(card, black = replace(black, 1:3, NA), weight = replace(weight, 4:9, 0))
  result <- iv_card(data = data, by = ~black, weights = ~weight)
  expect_identical(nobs(result), 3001L)
  expect_match(result$notes[["missing"]], "3 in `black`")
  kept <- iv_card(data = card[-(1:9), ], by = ~black, weights = ~ I(1e-7 * weight))
  expect_close(result$tests$statistic, kept$tests$statistic)
})

test_that("a bad formula or column is refused", {
  expect_stop(iv_validity_test(lwage ~ college, card), "formula", "names no instrument")
  expect_stop(iv_validity_test(lwage ~ college | nearc2 + nearc4, card), "formula", "instrument")
  expect_stop(iv_validity_test(lwage ~ educ | nearc4, card), "treatment", "binary")
  expect_stop(iv_validity_test(log(exper) ~ college | nearc4, card), "infinite")
  expect_stop(iv_card(cluster = ~ I(0 * id)), "few_clusters")
})
