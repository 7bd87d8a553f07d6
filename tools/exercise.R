# Replays one call of each kind to the engine, whole and damaged, without testthat. That is light
# enough for valgrind, and with --torture for gctorture(). Run through the make targets.

library(rdscope)
helpers <- new.env(parent = asNamespace("rdscope"))
for (file in Sys.glob("tests/testthat/helper-*.R")) sys.source(file, helpers)

local(envir = helpers, {
  torture <- "--torture" %in% commandArgs()
  calls <- record_engine_calls(quietly(exercise_engine(with_seed(1, common_data(1200)))))
  for (call in calls) {
    expected <- .Call(C_engine, call$routine, call$args)
    gctorture(torture)
    again <- .Call(C_engine, call$routine, call$args)
    gctorture(FALSE)
    stopifnot(identical(again, expected))
    if (!torture) fuzz_call(call, 5)
  }

  # A jump out of a threaded loop, which is how an interrupt leaves it.
  long <- list(cov = diag(50), size = 50, draws = 1e6, absolute = TRUE, seed = c(1, 2), threads = 2)
  long$progress <- function(done) stop("interrupted")
  gctorture(torture)
  ended <- tryCatch(.Call(C_engine, "gaussian_maxima", long), error = conditionMessage)
  gctorture(FALSE)
  stopifnot(identical(ended, "interrupted"))
  cat(length(calls), "kinds of call replayed\n")
})
