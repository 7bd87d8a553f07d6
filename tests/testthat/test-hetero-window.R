data <- hetero_fixture()

test_that("a moderator that is constant in the window is dropped", {
  data$far <- factor(abs(data$score) > 0.8)
  expect_warning(
    test <- quick_hetero(data, y ~ score | far + x), "`far`", class = "rdscope_warning_moderators"
  )
  expect_identical(test$tests, quick_hetero(data, y ~ score | x)$tests)
  expect_stop(quick_hetero(data, y ~ score | far), "moderators", "`far` is constant")
})

test_that("categories outside the window do not count", {
  data$wider <- factor(ifelse(abs(data$score) > 0.8, "a", as.character(data$sex)))
  expect_close(
    quick_hetero(data, y ~ score | x + wider, statistic = "cvm")$tests$statistic,
    quick_hetero(data, statistic = "cvm")$tests$statistic
  )
})

test_that("moderators that cannot define subgroups stop", {
  data$id <- as.character(seq_len(nrow(data)))
  expect_stop(quick_hetero(data, y ~ score | x + id), "moderators", "`id` .* identifier")
  expect_stop(quick_hetero(data, y ~ score | I(-score^3)), "moderators", "only falls")
  expect_stop(quick_hetero(data, y ~ score | factor(score > 0)), "moderators", "only rises")
  expect_stop(
    quick_hetero(data, y ~ score | age, control = list(scaling = "none")), "moderators",
    "`age` runs from 0"
  )
})

test_that("ties at the cutoff and at the bandwidth follow the rule and the kernel", {
  data$score <- round(20 * data$score)
  counts <- function(...) unname(quick_hetero(data, bandwidth = 12, ...)$counts["window", ])
  rows <- function(...) vapply(list(...), function(scores) sum(data$score %in% scores), 0)
  expect_equal(counts(), rows(-11:-1, 0:11))
  expect_equal(counts(rule = ">", kernel = "uniform"), rows(-12:0, 1:12))
  expect_stop(quick_hetero(data, bandwidth = 0.5), "thin", "0 distinct values in 0 rows below")
  expect_stop(quick_hetero(data, bandwidth = 2.5), "thin", "degree 2 for the bias")
  expect_warning(quick_hetero(data, bandwidth = 8), class = "rdscope_warning_mass_points")
})

test_that("few rows and few clusters warn, and one cluster on a side stops", {
  expect_warning(
    quick_hetero(data, y ~ score | x, bandwidth = 0.12), class = "rdscope_warning_few_rows"
  )
  for (clusters in c(10, 25)) {
    data$group <- data$school %% clusters
    expect_warning(quick_hetero(data, cluster = ~group), class = "rdscope_warning_few_clusters")
  }
  data$group[data$score >= 0] <- 99
  expect_stop(quick_hetero(data, cluster = ~group), "few_clusters", "1 cluster above")
})

test_that("a treatment equal to the assignment is sharp, and a constant one stops", {
  data$treatment <- as.numeric(data$score >= 0)
  test <- quick_hetero(data, treatment = ~treatment, preset = "paper")
  expect_identical(test$tests, quick_hetero(data, preset = "paper")$tests)
  expect_match(test$notes[["sharp"]], "nothing is left to test")
  data$treatment <- as.numeric(data$score > 0.8)
  expect_stop(quick_hetero(data, treatment = ~treatment), "no_first_stage", "`treatment`")
})
