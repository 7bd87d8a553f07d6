#' @export
format.rd_tree <- function(x, detail = FALSE, ...) {
  count <- nrow(x$leaves)
  c(
    paste0(design_title(x$info, x$method$deriv), " tree: ", count_of(count, "leaf", "leaves")), "",
    format_fields(design_fields(x$info), tree_fields(x, detail)), "",
    format_leaves(x, detail), "",
    format_text(
      if (count == 1) format_one_leaf(x),
      format_equal_leaves(x$test, x$level), "Effects and rows (below/above) are from the ",
      "estimation half, which the search did not see."
    ),
    if (!detail && x$settings$robust && x$preset != "paper2025") robust_remark(),
    if (detail && !is.null(x$cv)) format_cv(x),
    if (!is.null(x$stability)) format_stability(x$stability, detail)
  )
}

#' Lines of `format_fields()` that describe how a tree was fitted
#' @param x Result of `rd_tree()`.
#' @param detail Logical.
#' @noRd
tree_fields <- function(x, detail) {
  settings <- x$settings
  global <- all(x$bandwidth == Inf)
  shape <- format_method(x$method)
  if (global) shape <- paste("global polynomial of degree", x$method$degree)
  errors <- if (settings$homoskedastic) "homoskedastic" else format_vce(x$method$vce)
  chosen_by <- switch(x$penalty_rule,
    min = paste0("best in ", settings$folds, "-fold cross-validation"),
    `1se` = paste0("one-standard-error rule, ", settings$folds, " folds"),
    "given"
  )
  list(
    Moderators = list_of(names(x$features), if (detail) Inf else 6),
    Fit = paste0(shape, "; ", errors, " errors"),
    Bandwidth = if (!global) format_bandwidth(x$bandwidth, x$info, x$selector),
    Rows = paste0(
      format_count(sum(x$counts[1, ])), " to search and ", format_count(sum(x$counts[2, ])),
      " to estimate", if (!global) paste0(" within the bandwidth, of ", format_count(x$nobs))
    ),
    Search = if (detail || x$preset != "recommended") {
      paste0(
        "preset \"", x$preset, "\"; ", settings$control$criterion, " criterion; ",
        if (settings$fast) "fast" else "exact", "; at least ", settings$min_side, " rows a side"
      )
    },
    Pruning = paste0(
      count_of((nrow(x$nodes) + 1) / 2, "leaf", "leaves"), " grown; penalty ",
      format_number(x$penalty, 3), " (", chosen_by, ")"
    )
  )
}

#' Lines of the table of leaves. Rules too long for it are listed first
#' @param x Result of `rd_tree()`.
#' @param detail Logical: whether to add the standard errors.
#' @noRd
format_leaves <- function(x, detail) {
  table <- tidy(x)
  rules <- paste0(table$leaf, ". ", table$term)
  listed <- c(unlist(lapply(rules, wrap_rule, print_width())), "")
  table$term <- paste("Leaf", table$leaf)
  sizes <- list(
    Share = sprintf("%.0f%%", 100 * table$share),
    Rows = paste0(format_count(table$n.below), "/", format_count(table$n.above))
  )
  if (detail) {
    return(c(
      listed, format_effects(table, x$level, detail = TRUE), "",
      format_table(c(list(` ` = table$term), sizes, first_stage_text(table)))
    ))
  }
  columns <- c(sizes[1], leaf_effect_text(x, table), sizes[2], first_stage_text(table)[-2])
  beside <- format_table(c(list(` ` = rep("", nrow(table))), columns))
  if (max(nchar(rules, "width")) + max(nchar(beside, "width")) <= print_width()) {
    return(format_table(c(list(Leaf = rules), columns)))
  }
  c(listed, format_table(c(list(` ` = table$term), columns)))
}

#' The columns of text for the leaves' effects and intervals
#' @param x Result of `rd_tree()`.
#' @param table Its `tidy()` table.
#' @noRd
leaf_effect_text <- function(x, table) {
  corrected <- x$preset == "paper2025" && x$settings$robust
  columns <- list(
    format_aligned(if (corrected) table$estimate.bc else table$estimate, table$std.error),
    format_interval(table$conf.low, table$conf.high, table$std.error)
  )
  stats::setNames(columns, c(
    if (corrected) "Corrected" else "Effect",
    paste0(format_percent(x$level, 4), if (x$settings$robust) " robust", " CI")
  ))
}

#' The columns of text for the leaves' first stages, or `NULL` in a sharp design
#' @param table A tree's `tidy()` table.
#' @noRd
first_stage_text <- function(table) {
  if (is.null(table[["first.stage"]])) return(NULL)
  list(
    `First stage` = format_aligned(table$first.stage, table$first.stage.std.error, 2),
    SE = format_aligned(table$first.stage.std.error, digits = 2),
    `F` = ifelse(table$first.stage.f > 1e6, ">1e6", format_number(table$first.stage.f, 3))
  )
}

#' The sentence on a tree of one leaf
#' @param x Result of `rd_tree()`.
#' @noRd
format_one_leaf <- function(x) {
  if (x$penalty_rule == "given" && nrow(x$nodes) > 1) return("This penalty leaves one leaf. ")
  paste(
    "The tree has one leaf: no evidence that the effect varies with these moderators, which is not",
    "evidence that it does not. "
  )
}

#' The sentence on the test that leaves are equal, or `NULL` if there is no test
#' @param test List from `wald_test()`.
#' @param level Number.
#' @noRd
format_equal_leaves <- function(test, level) {
  if (is.na(test$p.value)) return(NULL)
  paste0(
    "Test of equal leaves: Wald ", format_number(test$statistic, 3), " on ", test$df, " df, ",
    format_p(test$p.value, TRUE), ". ",
    if (test$p.value > 1 - level) "It does not confirm the differences, nor rule them out. "
  )
}

#' Lines of the cross-validation's smallest trees
#' @param x Result of `rd_tree()`.
#' @noRd
format_cv <- function(x) {
  cv <- x$cv[rev(seq_len(nrow(x$cv))), ]
  cv <- utils::head(cv, max(8, which(cv$leaves == nrow(x$leaves)) + 2))
  c("", "Cross-validation (lower is better):", format_table(left = 0, list(
    Leaves = paste0(ifelse(cv$leaves == nrow(x$leaves), "> ", ""), cv$leaves),
    Penalty = format_number(cv$penalty, 3), Score = format_aligned(cv$score, cv$std.error, 2),
    SE = format_aligned(cv$std.error, digits = 2)
  )))
}

#' @export
tidy.rd_tree <- function(x, ...) {
  cbind(NextMethod(), x$leaves[setdiff(names(x$leaves), c("node", "rule", "reason"))])
}

#' @export
glance.rd_tree <- function(x, ...) {
  check_result(x)
  list2DF(c(
    list(nobs = x$nobs), glance_window(colSums(x$counts), x$bandwidth),
    list(n.leaves = nrow(x$leaves), penalty = x$penalty), x$test
  ))
}

#' Predict each row's leaf and effect from a tree
#'
#' Columns are matched by name. A missing value goes where the tree learned to send missing values;
#' if its training rows had none, it goes with the larger group, as an unseen level does. A warning
#' counts such rows.
#'
#' @param object Result of [rd_tree()].
#' @param newdata Data frame with the moderators' columns, or `NULL` for the rows that the fit used.
#' @param type String: `"conventional"`, or `"robust"` for the bias-corrected estimate and its
#'   error.
#' @param level Number between 0 and 1: the confidence level. By default that of the fit.
#' @param ... Must be empty.
#' @return A data frame with a row per row of `newdata`: its leaf's `estimate`, `std.error`,
#'   `conf.low` and `conf.high`, as in `tidy()`, and the `leaf`. The interval is for the leaf's mean
#'   effect, not the row's own. Any notes are in the attribute `notes`.
#' @examples
#' set.seed(1)
#' tree <- rd_tree(y ~ score | z1 + z2, rd_simulate("tree_1", 5000))
#' predict(tree, data.frame(z1 = 0:1, z2 = 0))
#' @importFrom stats predict
#' @export
predict.rd_tree <- function(object, newdata = NULL, type = "conventional", level = object$level,
                            ...) {
  check_dots(...)
  check_tree(object, "object")
  log <- new_log()
  node <- object$samples$node
  if (!is.null(newdata)) {
    used <- unique(object$nodes$moderator[is_split(object$nodes, object$penalty)])
    features <- new_features(object, newdata, parent.frame(), log, used)
    node <- route_rows(object$nodes, features, object$features, object$penalty)
  }
  leaf <- leaf_of_node(object$nodes, object$leaves$node)[node]
  table <- estimate_table(object, check_level(level))
  columns <- list(
    estimate = coef(object, type), std.error = sqrt(diag(vcov(object, type))),
    conf.low = table$conf.low, conf.high = table$conf.high, leaf = object$leaves$leaf
  )
  lacking <- sum(is.na(table$std.error[leaf]))
  if (lacking > 0) {
    note(
      log, "leaf", "No interval for ", count_of(lacking, "row"), ": see the tree's `leaves$reason`."
    )
  }
  for (j in seq_along(log$notes)) warn(names(log$notes)[j], log$notes[[j]])
  predicted <- list2DF(lapply(columns, function(column) unname(column)[leaf]))
  if (length(log$notes)) attr(predicted, "notes") <- log$notes
  predicted
}

#' Stop unless an argument is a whole result of `rd_tree()`
#' @param tree The value given.
#' @param name String, the argument's name.
#' @noRd
check_tree <- function(tree, name = "tree") {
  if (!inherits(tree, "rd_tree")) {
    abort(
      "argument", quoted(name), " must be a result of rd_tree(), not ", describe_value(tree), "."
    )
  }
  nodes <- check_nodes(check_result(tree)[["nodes"]])
  walk <- if (is_number(tree[["penalty"]])) walk_tree(nodes, tree$penalty)
  count <- sum(walk$is_leaf)
  whole <- c(
    count > 0, identical(walk$node[walk$is_leaf], tree[["leaves"]][["node"]]),
    length(tree[["estimate"]]) == count, identical(dim(tree[["vcov"]]), c(count, count)),
    length(tree[["features"]]) > 0, lengths(tree[c("estimation", "samples", "settings")]) > 0,
    stats::na.omit(nodes$moderator) %in% seq_along(tree[["features"]])
  )
  if (!all(whole)) abort("format", "This tree has been changed or cut short. Fit it again.")
  invisible(tree)
}
