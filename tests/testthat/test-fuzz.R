test_that("every routine answers damaged arguments with a status", {
  calls <- record_engine_calls(quietly(exercise_engine(with_seed(1, common_data(1200)))))
  reached <- vapply(calls, function(call) call$routine, "")
  expect_setequal(reached, .Call(C_routine_names))
  expect_error(engine("none such"), "no routine none such")

  set.seed(as.integer(Sys.getenv("RDSCOPE_FUZZ_SEED", "1")))
  times <- as.integer(Sys.getenv("RDSCOPE_FUZZ_TIMES", "60"))
  statuses <- unlist(lapply(calls, fuzz_call, times))
  expect_true(all(c("ok", "bad_input", "thin") %in% statuses))
  expect_false("interrupted" %in% statuses)
})

test_that("a tampered fit gives predictions or an error, never a crash", {
  data <- with_seed(1, common_data(1200))
  set.seed(2)
  for (method in common_methods[c("tree", "forest")]) {
    fit <- quietly(run_method(method, data))
    leaves <- numeric_leaves(fit)
    outcomes <- vapply(sample(leaves, 200, TRUE), function(path) {
      fit[[path]] <- damage(fit[[path]])
      tryCatch(class(suppressWarnings(predict(fit, data[1:3, ])))[1], error = function(e) "error")
    }, "")
    expect_setequal(outcomes, c("data.frame", "error"))
  }
})
