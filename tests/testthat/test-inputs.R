# Every case of helper-inputs.R against every method of helper-methods.R.

base <- with_seed(1, common_data())

applies <- function(case, name) {
  method <- common_methods[[name]]
  needs <- if (name == "iv") sub("treatment", "d", case$needs) else case$needs
  !name %in% case$unless && takes(method, needs)
}

# The result or the classed error. Any other error or warning fails the test.
attempt <- function(case, name, variant = case) {
  method <- common_methods[[name]]
  args <- variant$args
  if ("treatment" %in% case$needs && name != "iv" && !"treatment" %in% names(args)) {
    args <- c(args, treatment = ~d)
  }
  data <- (variant$edit %||% identity)(base)
  before <- serialize(as.list(data), NULL)
  result <- tryCatch(
    quietly(run_method(method, data, as.list(args), as.list(variant$swap))),
    rdscope_error = identity
  )
  testthat::expect_true(identical(serialize(as.list(data), NULL), before), label = "data untouched")
  result
}

plain <- lapply(stats::setNames(nm = names(common_methods)), attempt, case = list())

expect_outcome <- function(case, name) {
  result <- attempt(case, name)
  stopped <- inherits(result, "error")
  said <- if (stopped) conditionMessage(result) else paste(notes_of(result), collapse = " ")
  may_stop <- startsWith(case$outcome, "stop")
  testthat::expect(
    if (stopped) may_stop else case$outcome != "stop",
    paste(name, if (stopped) "stopped:" else "did not stop:", said)
  )
  if (!is.null(case$says)) testthat::expect_match(said, case$says, info = name)
  if (stopped || case$outcome != "same" && is.null(case$clean)) return(invisible())

  clean <- if (is.null(case$clean)) plain[[name]] else attempt(case, name, case$clean)
  numbers <- case$numbers %||% numbers_of
  testthat::expect_equal(numbers(result), numbers(clean), tolerance = 1e-7, info = name)
  if (case$outcome == "same") {
    testthat::expect_identical(names(notes_of(result)), names(notes_of(clean)), info = name)
  }
}

for (title in names(input_cases)) {
  test_that(title, {
    case <- input_cases[[title]]
    if (!is.null(case$package)) skip_if_not_installed(case$package)
    for (name in Filter(function(name) applies(case, name), names(common_methods))) {
      expect_outcome(case, name)
    }
  })
}

test_that("the table covers every exported function that reads data", {
  listed <- unlist(lapply(common_methods, `[`, c("fun", "then")))
  exports <- getNamespaceExports("rdscope")
  reads <- Filter(function(name) "formula" %in% names(formals(name)), exports)
  expect_setequal(setdiff(reads, listed), "rd_report")
})

test_that("notes are printed", {
  for (name in setdiff(names(common_methods), "plot")) {
    result <- attempt(input_cases[["missing outcomes"]], name)
    expect_match(printed(result), "Notes:.*4 in `y`", info = name)
  }
})
