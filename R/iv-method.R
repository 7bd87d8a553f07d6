iv_states <- c("treated", "untreated")

#' Check the settings of `iv_validity_test()` that do not depend on the data
#' @param test,estimator,bandwidth,preset,level,draws,threads,control The user's arguments.
#' @return A list of the settings, those of `control` among them, and `given`: the names of the
#'   optional ones that the user set.
#' @noRd
iv_method <- function(test, estimator, bandwidth, preset, level, draws, threads, control) {
  test <- check_choice(test, c("bounds", "ks"), "test")
  estimators <- c("auto", "local", "series", "linear", "discrete")
  estimator <- check_choice(estimator, estimators, "estimator")
  if (check_level(level) <= 0.5) {
    abort("argument", "`level` must be above 0.5, not ", level, ". For a 5% test, use 0.95.")
  }
  settings <- iv_control(control)
  given <- c(
    names(control)[lengths(control) > 0], if (!is.null(bandwidth)) "bandwidth",
    if (estimator != "auto") "estimator"
  )
  c(settings, list(
    test = test, estimator = estimator, level = level, given = given,
    bandwidth = iv_per_state(bandwidth, "bandwidth", check_number, 0, open = TRUE),
    preset = check_choice(preset, c("recommended", "paper"), "preset"),
    draws = check_draws(draws %||% if (test == "ks") 999 else 9999),
    threads = resolve_threads(threads)
  ))
}

#' The `control` list of `iv_validity_test()`, checked and completed
#' @param control The value given.
#' @noRd
iv_control <- function(control) {
  control <- check_control(control, list(
    grid_size = 100, grid = NULL, dimension = NULL, selection = TRUE, at = NULL,
    propensity = "logit", xi = 0.07, min_arm = 20
  ))
  grid <- control[["grid"]]
  list(
    grid_size = check_count(control$grid_size, "grid_size", 2, 1000),
    grid = if (!is.null(grid)) sort(iv_numbers(grid, "grid", 1000)),
    dimension = iv_per_state(control$dimension, "dimension", check_count, 4, 200),
    selection = check_flag(control$selection, "selection"), at = control$at,
    propensity = check_choice(control$propensity, c("logit", "constant"), "propensity"),
    xi = iv_numbers(control$xi, "xi", 100, 0, open = TRUE),
    min_arm = check_count(control$min_arm, "min_arm", 2)
  )
}

#' Some finite numbers, without repeats
#' @param x The value given.
#' @param name String, the setting's name.
#' @param most Whole number: how many there may be.
#' @param ... The range, for `check_number()`.
#' @noRd
iv_numbers <- function(x, name, most, ...) {
  if (!is.numeric(x) || !length(x) || length(x) > most) {
    abort(
      "argument", quoted(name), " must be from 1 to ", format_count(most), " numbers, not ",
      describe_value(x), "."
    )
  }
  unique(vapply(x, check_number, 0, name, ...))
}

#' A setting with a value for the treated and one for the untreated, or `NULL`
#' @param x The value given.
#' @param name String, the setting's name.
#' @param check Function of one value, `name` and `...`.
#' @param ... Further arguments of `check`.
#' @noRd
iv_per_state <- function(x, name, check, ...) {
  if (is.null(x)) return(NULL)
  named <- length(x) == 2 && !is.null(names(x))
  if (!is.numeric(x) || !length(x) %in% 1:2 || (named && !setequal(names(x), iv_states))) {
    abort(
      "argument", quoted(name), " must be one number, or two for the treated and the untreated ",
      "(in that order or by those names), not ", describe_value(x), "."
    )
  }
  rep_len(vapply(if (named) x[iv_states] else x, check, 0, name, ...), 2)
}

#' Choose the estimator, and check the settings against it and the data
#' @param method List from `iv_method()`.
#' @param design List from `iv_design()`.
#' @param env Environment from which the user called.
#' @return `method`, with `discrete`, the `estimator` to use (`NULL` for "ks") and `at` read.
#' @noRd
iv_settle_method <- function(method, design, env) {
  values <- length(iv_distinct(design$y, 101))
  few <- values <= 20 || (values <= 100 && design$n >= 50 * values)
  if (method$estimator == "auto") {
    method$estimator <- if (few && is.null(method$bandwidth)) "discrete" else "local"
  }
  method$discrete <- if (method$test == "ks") few else method$estimator == "discrete"
  iv_check_settings(method)
  iv_check_roles(method, design)
  iv_check_grid(method, design)
  method["at"] <- list(iv_read_at(method, design, env))
  if (method$test == "ks") method["estimator"] <- list(NULL)
  if (values == 1) {
    note(
      design$log, "constant_outcome", quoted(design$info$outcome$name), " is constant, so only ",
      "the sign of the first stage is tested."
    )
  }
  method
}

#' Stop for a setting that the chosen test would ignore
#' @param method List from `iv_method()`, with its estimator chosen.
#' @noRd
iv_check_settings <- function(method) {
  grid <- if (is.null(method[["grid"]])) "grid_size" else "grid"
  used <- if (method$test == "ks") "xi" else c("estimator", "selection", switch(method$estimator,
    local = c(grid, "bandwidth"),
    series = c(grid, "dimension"),
    linear = c(grid, "at", "propensity")
  ))
  unused <- setdiff(method$given, c(used, "min_arm"))
  if (!length(unused)) return(invisible())
  chosen <- if (method$test == "ks") "test" else "estimator"
  abort(
    "argument", quoted(unused[1]), " has no effect with ", chosen, " = \"", method[[chosen]], "\"",
    if (grid == "grid" && unused[1] == "grid_size") " and `grid`",
    ". Remove it, or choose the `test` and `estimator` that it belongs to."
  )
}

#' Stop for covariates, clusters or weights that the chosen test cannot take, and caution against
#' the procedures that over-reject
#' @param method List from `iv_method()`, with its estimator chosen.
#' @param design List from `iv_design()`.
#' @noRd
iv_check_roles <- function(method, design) {
  roles <- intersect(c("cluster", "weights", "adjust"), names(design$info))
  if (method$test == "ks") {
    if (!length(roles)) return(invisible())
    abort(
      "argument", "test = \"ks\" cannot take ", list_of(quoted(roles), last = "or"),
      ". Use test = \"bounds\"", if ("adjust" %in% roles) ", or test cell by cell with `by`", "."
    )
  }
  if (method$preset == "paper") {
    if (any(roles != "adjust")) {
      abort(
        "argument", "The paper's standard errors cannot take ", quoted(roles[1]),
        ". Use preset = \"recommended\"."
      )
    }
    note(
      design$log, "paper_errors", "The paper's standard errors reject valid instruments too ",
      "often, above all when the arms are unequal. Check a rejection with preset = \"recommended\"."
    )
  }
  if (method$estimator == "linear") {
    caution(
      design$log, "linear_estimator", "The linear estimator can reject a valid instrument unless ",
      "the inequalities are linear in the outcome. Use it only to replicate published results."
    )
  }
}

#' Stop if the user's grid leaves the data, or a discrete outcome has too many values
#' @param method List from `iv_method()`, with `discrete`.
#' @param design List from `iv_design()`.
#' @noRd
iv_check_grid <- function(method, design) {
  name <- quoted(design$info$outcome$name)
  ends <- design$y[c(1, design$n)]
  outside <- sum(method[["grid"]] < ends[1] | method[["grid"]] > ends[2])
  if (outside) {
    abort(
      "argument", "`grid` has ", count_of(outside, "point"), " outside the range of ", name, ", ",
      paste(format_number(ends), collapse = " to "), ". Keep it within, or set only `grid_size`."
    )
  }
  if (method$discrete && length(iv_distinct(design$y, 1001)) > 1000) {
    abort(
      "limit", name, " takes ", count_of(length(iv_distinct(design$y)), "value"), ", and the ",
      "discrete estimator's limit is 1,000. Round it, or use estimator = \"local\"."
    )
  }
}

#' The covariate values to condition on: `NULL`, "distinct", or a matrix like the design's
#' @param method List from `iv_method()`.
#' @param design List from `iv_design()`.
#' @param env Environment from which the user called.
#' @noRd
iv_read_at <- function(method, design, env) {
  at <- method$at
  if (is.null(at)) {
    if (method$propensity == "logit") return(NULL)
    abort("argument", "propensity = \"constant\" ignores the covariates unless `at` is set too.")
  }
  if (is.null(design$covariates)) abort("argument", "`at` needs covariates. Name them in `adjust`.")
  if (identical(at, "distinct")) return(at)
  if (!is.data.frame(at) || !nrow(at) %in% 1:100) {
    abort("argument", "`at` must be \"distinct\", or a data frame with from 1 to 100 rows.")
  }
  absent <- setdiff(design$info$adjust$columns, names(at))
  if (length(absent)) {
    abort("column", "`at` lacks ", list_of(quoted(absent)), ". Give every covariate a column.")
  }
  rows <- term_matrix(read_new_terms(design$info$adjust, at, env, design$log), nrow(at))
  if (!identical(colnames(rows), colnames(design$covariates)) || !all(is.finite(rows))) {
    abort("argument", "`at` holds a missing value or a level that the data lack. Remove that row.")
  }
  rows
}
