data <- hetero_fixture()

test_that("bandwidths are those for the jump in the unadjusted outcome", {
  test <- quietly(
    quick_hetero(data, treatment = ~noise, adjust = ~site, cluster = ~school, bandwidth = NULL)
  )
  expected <- rd_bandwidth(y ~ score, data, cluster = ~school)
  expect_close(test[c("bandwidth", "bias_bandwidth")], expected[c("bandwidth", "bias_bandwidth")])
})

test_that("undersmoothing shrinks a selected bandwidth, and only that", {
  ik <- rd_estimate(y ~ score, data, bandwidth = "ik")$bandwidth
  paper <- quick_hetero(data, preset = "paper", bandwidth = NULL)
  expect_close(paper$bandwidth, ik * 900^(1 / 5 - 1 / 4.5))
  expect_null(paper$bias_bandwidth)
  other <- quick_hetero(
    data, bandwidth = "ik", control = list(bias = "undersmooth", undersmoothing = 4)
  )
  expect_close(other$bandwidth, ik * 900^(-1 / 20))
  expect_close(quick_hetero(data, bandwidth = "ik", control = list(bias = "none"))$bandwidth, ik)
  expect_close(quick_hetero(data, preset = "paper")$bandwidth, c(0.7, 0.7))
})

test_that("arguments override the preset, and contradictions stop", {
  test <- quick_hetero(data, preset = "paper", bias_bandwidth = 0.9, adjust = ~noise)
  expect_equal(
    test$settings[c("bias", "residualise", "order")],
    list(bias = "robust", residualise = TRUE, order = "full")
  )
  expect_stop(
    quick_hetero(data, bias_bandwidth = 1, control = list(bias = "none")), "argument",
    "bias_bandwidth"
  )
  expect_stop(
    quick_hetero(data, adjust = ~noise, control = list(residualise = FALSE)), "argument", "adjust"
  )
})

test_that("each bad setting is named", {
  bad <- list(
    bias = "some", undersmoothing = 6, residualise = NA, scaling = "z", resolution = 0,
    order = "all",
    order = 1.5, min_n = -1, whole_sample = 1, studentise = "yes", variance_floor = 0,
    critical = "gms", resolutoin = 3
  )
  for (j in seq_along(bad)) expect_stop(
    quick_hetero(data, control = bad[j]), "argument", names(bad)[j]
  )
  expect_stop(quick_hetero(data, null = "positive"), "argument", "`null`")
  expect_stop(quick_hetero(data, y ~ score), "formula", "no moderators")
})

test_that("a database supplies only the window, unless undersmoothing counts the rows", {
  table <- local_table(data)
  fetched <- quick_hetero(table, bandwidth = 0.4, bias_bandwidth = 0.6)
  expect_close(
    fetched$tests[2:4], quick_hetero(data, bandwidth = 0.4, bias_bandwidth = 0.6)$tests[2:4]
  )
  expect_named(fetched$notes, "database")
  chosen <- rd_bandwidth(y ~ score, data)
  expect_close(
    quick_hetero(table, bandwidth = chosen, preset = "paper")$bandwidth,
    chosen$bandwidth * 900^(1 / 5 - 1 / 4.5)
  )
})
