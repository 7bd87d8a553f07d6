# Runs the tests on the installed package, or those whose file names match the first argument.

filter <- commandArgs(trailingOnly = TRUE)
Sys.setenv(NOT_CRAN = "true")
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  filter = if (length(filter)) filter[1], package = "rdscope", load_package = "installed",
  reporter = "check", stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
passed <- !failed & !results$skipped
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(passed), sum(failed), sum(!failed & !passed)))
quit(status = as.integer(any(failed) || !any(passed)))
