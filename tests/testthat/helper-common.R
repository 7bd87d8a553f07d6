options(rdscope.threads = 2)

# Every element within a relative tolerance; `scale` is what a value near zero is measured against.
expect_close <- function(actual, expected, tolerance = 1e-8, scale = 0) {
  actual <- as.vector(unlist(actual))
  expected <- as.vector(unlist(expected))
  same_shape <- length(actual) == length(expected) && length(actual) > 0 &&
    identical(is.na(actual), is.na(expected))
  differs <- if (same_shape) which(actual != expected)
  size <- pmax(abs(expected), scale)
  gap <- if (same_shape) max(0, abs(actual[differs] - expected[differs]) / size[differs]) else Inf
  testthat::expect(isTRUE(gap <= tolerance), paste0(
    "Relative difference ", format(gap), " exceeds ", tolerance, ".\nactual:   ",
    toString(format(utils::head(actual, 8), digits = 11)), "\nexpected: ",
    toString(format(utils::head(expected, 8), digits = 11))
  ))
}

expect_stop <- function(code, cause, regexp = NULL) {
  testthat::expect_error(code, regexp, class = paste0("rdscope_error_", cause))
}

quietly <- without_warnings

# A replication file that may not be passed on, from the folder that RDSCOPE_DATA names.
real_data <- function(file) {
  path <- file.path(Sys.getenv("RDSCOPE_DATA"), file)
  testthat::skip_if_not(file.exists(path), paste(file, "is not in RDSCOPE_DATA"))
  utils::read.csv(path)
}

# Drawing finds the faults that building a plot does not.
expect_drawn <- function(plot) {
  testthat::expect_s3_class(plot, "ggplot")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  testthat::expect_silent(print(plot))
}

printed <- function(x) {
  gsub("\\s+", " ", paste(utils::capture.output(print(x)), collapse = " "))
}

# The value of some code in a new R process that has attached the package and nothing else.
in_fresh_process <- function(code) {
  files <- tempfile(c("code", "value"), fileext = c(".R", ".rds"))
  on.exit(unlink(files))
  script <- bquote({
    .libPaths(.(.libPaths()))
    library(rdscope)
    saveRDS(.(code), .(files[2]))
  })
  writeLines(deparse(script), files[1])
  rscript <- file.path(R.home("bin"), "Rscript")
  output <- system2(rscript, shQuote(files[1]), stdout = TRUE, stderr = TRUE, timeout = 300)
  if (!file.exists(files[2])) stop(paste(output, collapse = "\n"))
  readRDS(files[2])
}

# A copy of `data` in an SQLite database that closes when the calling test ends.
local_table <- function(data, env = parent.frame()) {
  for (package in c("dbplyr", "RSQLite")) skip_if_not_installed(package)
  connection <- DBI::dbConnect(RSQLite::SQLite())
  withr::defer(DBI::dbDisconnect(connection), env)
  dplyr::copy_to(connection, data, "rows")
}
