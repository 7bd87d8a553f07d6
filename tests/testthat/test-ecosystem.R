# The results in the hands of other packages.

test_that("broom's generics reach every result", {
  skip_if_not_installed("broom")
  for (result in readRDS(test_path("saved", "format-1.rds"))$results) {
    expect_identical(broom::tidy(result, conf.int = TRUE), tidy(result))
    expect_identical(broom::glance(result)$nobs, nobs(result))
  }
})

test_that("fits work inside group_map() and lapply()", {
  skip_if_not_installed("dplyr")
  separate <- lapply(0:1, function(k) rd_estimate(y ~ x, runoff, subset = w_left == k))
  grouped <- dplyr::group_map(dplyr::group_by(runoff, w_left), ~ rd_estimate(y ~ x, .x))
  piped <- lapply(split(runoff, runoff$w_left), rd_estimate, formula = y ~ x)
  expect_identical(lapply(grouped, tidy), lapply(separate, tidy))
  expect_identical(unname(lapply(piped, tidy)), lapply(separate, tidy))
})

test_that("plots take a theme, are saved, and show Stata's variable labels", {
  data <- senate
  attr(data$vote, "label") <- "Democratic vote"
  attr(data$margin, "label") <- "Margin of victory"
  plot <- plot(rd_estimate(vote ~ margin, data)) + ggplot2::theme_bw()
  expect_identical(c(plot$labels$x, plot$labels$y), c("Margin of victory", "Democratic vote"))
  file <- withr::local_tempfile(fileext = ".pdf")
  ggplot2::ggsave(file, plot, width = 6, height = 4)
  expect_gt(file.size(file), 1000)
})
