test_that("the thread count obeys the argument, the option and CRAN's limit", {
  limit <- engine("available_threads")$limit
  withr::local_envvar(`_R_CHECK_LIMIT_CORES_` = NA)
  withr::local_options(rdscope.threads = 3)
  expect_identical(c(resolve_threads(NULL), resolve_threads(5)), pmin(c(3L, 5L), limit))
  withr::local_envvar(`_R_CHECK_LIMIT_CORES_` = "TRUE")
  expect_identical(resolve_threads(5), min(2L, limit))
  expect_stop(resolve_threads(0), "argument", "`threads`")
})

test_that("with_seed() leaves the user's generator as it was", {
  withr::local_seed(1, .rng_kind = "L'Ecuyer-CMRG")
  before <- .Random.seed
  expect_identical(with_seed(5, runif(1)), with_seed(5, runif(1)))
  expect_identical(.Random.seed, before)
})

test_that("a progress bar shows only when asked for or in interactive use", {
  withr::local_options(cli.progress_show_after = 0, cli.progress_handlers_only = "logger")
  work <- function() map_tasks(1:3, sqrt, progress = "Working")
  withr::local_options(rdscope.progress = NULL)
  if (!interactive()) expect_silent(work())
  withr::local_options(rdscope.progress = TRUE)
  args <- list(cov = diag(50), size = 50, draws = 1e6, absolute = TRUE, seed = c(1, 2))
  expect_output(engine("gaussian_maxima", args, progress = "Drawing"), "/1000")
})
