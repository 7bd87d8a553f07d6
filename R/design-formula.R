# From formulas to evaluated variables. Expressions are never pasted and parsed again.

#' An expression as the user would name it, without backticks around a bare name
#' @param expr A symbol or call.
#' @noRd
expr_name <- function(expr) {
  as_utf8(if (is.symbol(expr)) as.character(expr) else deparse1(expr))
}

#' Whether an expression is a call to one of the named functions
#' @param expr Any object.
#' @param names Character vector.
#' @noRd
is_call_to <- function(expr, names) {
  is.call(expr) && is.symbol(expr[[1]]) && as.character(expr[[1]]) %in% names
}

#' The one variable that a part of a formula holds
#' @param expr A symbol or call.
#' @param role String, such as "the score".
#' @noRd
single_variable <- function(expr, role) {
  while (is_call_to(expr, "(")) expr <- expr[[2]]
  operators <- c("+", "-", "*", "/", ":", "^", "|", "~", "%in%")
  if (is.language(expr) && !identical(expr, quote(.)) && !is_call_to(expr, operators)) return(expr)
  abort(
    "formula", "Expected one variable as ", role, ", but found ", quoted(deparse1(expr)),
    ". Wrap arithmetic in I(), as in I(age - 65), and put covariates in `adjust`."
  )
}

#' Split `outcome ~ first | second`
#' @param formula The user's formula.
#' @param shape String: the form expected, for the message.
#' @return A list of the expressions `outcome`, `first` and `second` (`NULL` without a bar).
#' @noRd
split_formula <- function(formula, shape) {
  if (missing(formula) || !inherits(formula, "formula") || length(unclass(formula)) != 3) {
    abort(
      "formula", "`formula` must come first and have the form ", shape,
      if (!missing(formula)) paste0(", not ", describe_value(formula)), "."
    )
  }
  right <- formula[[3]]
  while (is_call_to(right, "(")) right <- right[[2]]
  barred <- is_call_to(right, "|")
  if (barred && is_call_to(right[[2]], "|")) {
    abort("formula", "`formula` has more than one `|`. It must have the form ", shape, ".")
  }
  first <- if (barred) right[[2]] else right
  list(outcome = formula[[2]], first = first, second = if (barred) right[[3]])
}

#' The right-hand side of a one-sided formula argument
#' @param formula The value given.
#' @param name String, the argument's name.
#' @noRd
formula_side <- function(formula, name) {
  formula <- tryCatch(formula, error = function(error) {
    abort(
      "formula", quoted(name), " must be a formula such as ~column, with the tilde. Evaluating ",
      "it gave: ", conditionMessage(error)
    )
  })
  if (is.null(formula)) return(NULL)
  if (inherits(formula, "formula") && length(formula) == 2) return(formula[[2]])
  abort(
    "formula", quoted(name), " must be a one-sided formula such as ~column, not ",
    describe_value(formula), "."
  )
}

#' The variables and terms of a sum such as `a + log(b) + c:d` or `. - e`
#' @param expr A symbol or call.
#' @param free Character vector of the columns that `.` stands for.
#' @param name String, the argument's name.
#' @return A list: `exprs`, the variables; `terms`, for each term the positions of its variables.
#' @noRd
expand_terms <- function(expr, free, name) {
  if ("." %in% all.vars(expr)) {
    if (!length(free)) {
      abort("formula", "The `.` in ", quoted(name), " stands for no column. Name the variables.")
    }
    frame <- stats::setNames(data.frame(matrix(0, 0, length(free))), free)
  }
  terms <- tryCatch(
    stats::terms(eval(call("~", expr)), data = if ("." %in% all.vars(expr)) frame),
    error = function(error) {
      abort("formula", quoted(name), " is not a valid sum of terms: ", conditionMessage(error))
    }
  )
  uses <- attr(terms, "factors")
  if (!length(uses) || !is.null(attr(terms, "offset"))) {
    abort("formula", quoted(name), " must name variables, not ", quoted(deparse1(expr)), ".")
  }
  used <- rowSums(uses) > 0
  list(
    exprs = as.list(attr(terms, "variables"))[-1][used],
    terms = lapply(seq_len(ncol(uses)), function(j) unname(which(uses[used, j] > 0)))
  )
}

#' The column that a name refers to, allowing for a byte-order mark left in the first name
#' @param name String.
#' @param columns Character vector of the data's names.
#' @param log Environment from `new_log()`.
#' @return A position, or `NA`.
#' @noRd
find_column <- function(name, columns, log) {
  found <- which(columns == name)
  if (length(found) > 1) {
    abort("column", length(found), " columns of the data are named ", quoted(name), ". Rename one.")
  }
  if (length(found) || !length(columns)) return(found[1])
  marks <- c("\ufeff", "X.U.FEFF.", "X...", "\u00ef..", "\u00ef\u00bb\u00bf", "X\ufeff", "X.")
  if (!as_utf8(columns[1]) %in% paste0(marks, name)) return(NA_integer_)
  note(log, "column_name", "Ignored a byte-order mark in the column name ", quoted(name), ".")
  1L
}

#' Evaluate one variable among the data's columns, as `lm()` would
#' @param expr A symbol or call.
#' @param data Data frame, list or `NULL`.
#' @param env Environment in which to find what the data lack.
#' @param log Environment from `new_log()`.
#' @noRd
evaluate_variable <- function(expr, data, env, log) {
  symbols <- all.vars(expr)
  positions <- vapply(symbols, find_column, 0L, names(data), log)
  columns <- lapply(positions[!is.na(positions)], function(j) mark_missing(.subset2(data, j)))
  if (is.symbol(expr)) {
    if (length(columns)) return(columns[[1]])
    if (is.function(get0(symbols, env))) check_known(symbols, data, env)
  }
  if (is_call_to(expr, c("factor", "as.factor")) && length(expr) == 2) {
    value <- evaluate_variable(expr[[2]], data, env, log)
    if (is.atomic(value) && NCOL(value) == 1) return(as_category(value, expr_name(expr), log))
  }
  if (!"as_factor" %in% all.names(expr)) columns <- lapply(columns, drop_labels)
  mark_missing(tryCatch(eval(expr, columns, env), error = function(error) {
    check_known(symbols[is.na(positions)], data, env)
    abort("column", "Could not evaluate ", quoted(expr_name(expr)), ": ", conditionMessage(error))
  }))
}

#' Stop if a name that the data lack is no variable in the workspace either
#' @param names Character vector.
#' @param data Data frame, list or `NULL`.
#' @param env Environment.
#' @noRd
check_known <- function(names, data, env) {
  for (name in names) {
    found <- get0(name, env)
    if (!is.null(found) && !is.function(found)) next
    abort(
      "column", "There is no column ", quoted(name), " in the data.",
      did_you_mean(name, names(data)), " Check the spelling against names(data)."
    )
  }
}

#' Expressions joined by an operator; `NULL` if there are none
#' @param operator String.
#' @param exprs List of symbols and calls.
#' @noRd
join_calls <- function(operator, exprs) {
  Reduce(function(a, b) call(operator, a, b), exprs)
}
