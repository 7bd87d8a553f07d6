iv_row_fields <- c("y", "treatment", "instrument", "weights", "cluster", "covariates", "by")

#' Read `outcome ~ treatment | instrument` and the data, in ascending order of outcome
#' @param formula,data,adjust,cluster,weights,by,direction The user's arguments.
#' @param subset The user's `subset`, unevaluated.
#' @param env Environment from which the user called.
#' @param categories Logical: whether the outcome may be a factor or text.
#' @return A list. With a value per row: `y`, `treatment` (0 or 1), `instrument` (1 for the least
#'   encouraged, and up), and where given `weights`, `cluster`, the matrix `covariates` and the list
#'   of factors `by`. Also `instrument_levels`, `outcome_levels`, `n`, `info` and `log`.
#' @noRd
iv_design <- function(formula, data, subset, env, adjust, cluster, weights, by, direction,
                      categories) {
  shape <- "outcome ~ treatment | instrument"
  parts <- split_formula(formula, shape)
  if (is.null(parts$second)) {
    abort("formula", "`formula` names no instrument. Put it after a bar: ", shape, ".")
  }
  direction <- check_choice(direction, c("increasing", "decreasing"), "direction")
  home <- environment(formula) %||% env
  log <- new_log()
  frame <- read_frame(list(
    outcome = want_column(parts$outcome, if (categories) as_covariate else as_number, home),
    treatment = want_column(single_variable(parts$first, "the treatment"), as_covariate, home),
    instrument = want_column(single_variable(parts$second, "the instrument"), as_covariate, home),
    cluster = want_argument(cluster, "cluster", as_id),
    weights = want_argument(weights, "weights", as_number),
    adjust = want_terms(formula_side(adjust, "adjust"), "adjust", environment(adjust)),
    by = want_terms(formula_side(by, "by"), "by", environment(by), convert = as_category)
  ), if (!missing(data)) data, subset, env, log)

  columns <- frame$columns
  info <- frame$about
  check_single_column(columns$outcome, info$outcome$name)
  check_cluster_count(columns[["cluster"]], info[["cluster"]])
  treatment <- read_treatment(columns$treatment, info$treatment, "binary", log)
  info$treatment$treated <- treatment$treated
  instrument <- iv_code_instrument(columns$instrument, info$instrument, direction, log)
  y <- as.double(columns$outcome)
  sorted <- engine("sort_scores", list(score = y, y = treatment$value))
  unsorted <- list(
    instrument = instrument$codes, weights = columns[["weights"]], cluster = columns[["cluster"]],
    covariates = if (!is.null(columns[["adjust"]])) term_matrix(columns$adjust, length(y)),
    by = columns[["by"]]
  )
  c(list(y = sorted$score, treatment = sorted$y), take_rows(unsorted, sorted$rows), list(
    instrument_levels = instrument$levels, outcome_levels = levels(columns$outcome),
    n = length(y), info = info, log = log
  ))
}

#' Number an instrument's values from the least to the most encouraging
#' @param x Doubles or a factor, without missing values or unused levels.
#' @param about List with the variable's `name` and `empty`.
#' @param direction String: "increasing" or "decreasing".
#' @param log Environment from `new_log()`.
#' @return A list: integer `codes`, and their `levels` as text.
#' @noRd
iv_code_instrument <- function(x, about, direction, log) {
  name <- quoted(about$name)
  check_single_column(x, about$name)
  values <- levels(x) %||% sort(unique(x))
  if (length(values) == 1) {
    abort(
      "constant_instrument", "The instrument ", name, " is ", values, " in every row, so there ",
      "are no arms to compare. Give a column that varies among the rows used."
    )
  }
  if (is.character(about$empty)) values <- iv_order_words(values, name, log)
  if (length(values) > 100) {
    abort(
      "limit", "The instrument ", name, " takes ", count_of(length(values), "value"),
      ", and the limit is 100. Group them in order, for example with cut()."
    )
  }
  if (direction == "decreasing") values <- rev(values)
  list(
    codes = if (is.factor(x)) match(levels(x), values)[x] else match(x, values),
    levels = make.unique(as.character(if (is.logical(about$empty)) values == 1 else values), " #")
  )
}

#' The values of an instrument given as text, in order; only words such as no and yes have one
#' @param values Character vector.
#' @param name String, quoted.
#' @param log Environment from `new_log()`.
#' @noRd
iv_order_words <- function(values, name, log) {
  ordered <- if (length(values) == 2) order_treatment_words(values)
  if (is.null(ordered)) {
    abort(
      "type", "The instrument ", name, " is text (", list_of(dQuote(values, FALSE)), "), so its ",
      "order is unclear. Make it a factor with the levels from least to most encouraging."
    )
  }
  note(
    log, "instrument_coding", name, " is text: ", dQuote(ordered[2], FALSE),
    " was taken as its higher value."
  )
  ordered
}

#' The tests to run: each subgroup, with each pair of the instrument's values adjacent in it
#' @param design List from `iv_design()`.
#' @return A list with, for each test, its `term`, its `rows` (`NULL` for all) and the instrument's
#'   codes `pair`.
#' @noRd
iv_comparisons <- function(design) {
  levels <- design$instrument_levels
  if (is.null(design$by) && length(levels) == 2) return(list(list(term = "all", pair = 1:2)))
  groups <- iv_groups(design)
  present <- lapply(groups, function(rows) which(tabulate(design$instrument[rows]) > 0))
  count <- sum(pmax(lengths(present) - 1, 1))
  if (count > 1000) {
    abort(
      "limit", "`by` makes ", count_of(count, "test"), ", and the limit is 1,000. Use fewer ",
      "subgroups, or put continuous variables in `adjust`."
    )
  }
  unlist(recursive = FALSE, unname(Map(function(label, rows, codes) {
    if (length(codes) == 1) codes <- if (codes == 1) 1:2 else codes - 1:0
    instrument <- design$instrument[rows]
    lapply(seq_along(codes)[-1], function(j) {
      pair <- codes[j - 1:0]
      step <- paste(design$info$instrument$name, levels[pair[1]], "to", levels[pair[2]])
      list(
        term = paste(c(if (nzchar(label)) label, if (length(levels) > 2) step), collapse = ", "),
        rows = rows[instrument == pair[1] | instrument == pair[2]], pair = pair
      )
    })
  }, names(groups), groups, present)))
}

#' The rows of each subgroup, named as "black = 0, south = 1"; without `by`, all rows and no name
#' @param design List from `iv_design()`.
#' @noRd
iv_groups <- function(design) {
  if (is.null(design$by)) return(stats::setNames(list(seq_len(design$n)), ""))
  labelled <- Map(function(x, name) {
    structure(as.integer(x), levels = paste(name, "=", levels(x)), class = "factor")
  }, design$by, names(design$by))
  split(seq_len(design$n), cross_factors(labelled, ", "))
}

#' The rows of one test, with the instrument as the logical `encouraged`
#' @param design List from `iv_design()`.
#' @param comparison One element of `iv_comparisons()`.
#' @noRd
iv_sample <- function(design, comparison) {
  sample <- take_rows(design[setdiff(iv_row_fields, "by")], comparison$rows)
  c(sample, list(
    encouraged = sample$instrument == comparison$pair[2], n = length(sample$y),
    arms = design$instrument_levels[comparison$pair], info = design$info
  ))
}

#' Type 2 quantiles
#' @param y Numeric vector, ascending.
#' @param p Numeric vector, strictly between 0 and 1.
#' @noRd
iv_quantile <- function(y, p) {
  rank <- length(y) * p
  (y[ceiling(rank * (1 - 1e-14))] + y[floor(rank * (1 + 1e-14)) + 1]) / 2
}

#' The distinct values of an ascending vector; if there are `most` or more, at least that many
#' @param y Numeric vector, ascending.
#' @param most Number: how many are enough.
#' @noRd
iv_distinct <- function(y, most = Inf) {
  spread <- unique(y[seq(1, length(y), length.out = min(length(y), 4 * most))])
  if (length(spread) >= most) return(spread[seq_len(most)])
  y[c(TRUE, y[-1] != y[-length(y)])]
}
