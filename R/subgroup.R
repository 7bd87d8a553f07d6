# rd_estimate() with moderators: from the user's arguments to the result.

most_subgroups <- 500
most_slopes <- 200

#' The result of `rd_estimate()` with moderators
#' @param design List from `sort_design()`.
#' @param method List from `local_method()`.
#' @param bandwidth,bias_bandwidth The user's arguments.
#' @param common Logical: whether to select one bandwidth for all subgroups.
#' @param level Number.
#' @param call The user's call.
#' @noRd
estimate_moderated <- function(design, method, bandwidth, bias_bandwidth, common, level, call) {
  check_moderated_method(method, bias_bandwidth)
  group <- subgroup_factor(design)
  if (is.null(group)) {
    chosen <- resolve_bandwidths(design, method, bandwidth)
    chosen$h <- rbind(all = chosen$h)
    fit <- linear_fit(design, moderator_columns(design), method, chosen$h[1, ])
    reasons <- NULL
  } else {
    designs <- split_design(design, group)
    chosen <- subgroup_bandwidths(design, designs, method, bandwidth, common)
    fit <- subgroup_fit(designs, method, chosen$h)
    reasons <- note_lost_subgroups(design, fit, chosen$reasons)
  }
  colnames(chosen$h) <- side_names
  counts <- block_counts(fit$blocks, rownames(chosen$h), !is.null(design[["cluster"]]))
  note_blocks(design, fit$blocks, counts, method)
  fields <- c(
    fit[c("estimate", "vcov", "estimate_bc", "vcov_bc")],
    list(
      model = if (is.null(group)) "linear" else "subgroups", equality = equality_test(fit),
      contrasts = if (!is.null(group)) pairwise_contrasts(fit, level), reasons = reasons
    ),
    if (!is.null(fit$stages)) moderated_stages(design, fit, level),
    list(
      bandwidth = chosen$h, selector = chosen$selector, counts = counts, method = method,
      level = level, curves = if (is.null(group)) moderator_curves(design, fit$standard, level)
    )
  )
  new_result(c("rd_subgroups", "rd_estimate", "rdscope_estimate"), fields, design, call)
}

#' Stop for settings that have no meaning with moderators
#' @param method List from `local_method()`.
#' @param bias_bandwidth The user's argument.
#' @noRd
check_moderated_method <- function(method, bias_bandwidth) {
  if (method$vce == "nn") {
    abort(
      "argument", "With moderators the errors come from a regression's residuals, so `vce` cannot ",
      "be \"nn\". Use \"hc0\" to \"hc3\", or leave it unset."
    )
  }
  if (!is.null(bias_bandwidth) || !is.null(method$rho)) {
    abort(
      "argument", "With moderators the bias is corrected at `bandwidth` itself, so ",
      "`bias_bandwidth` and `rho` cannot be set. Leave them out."
    )
  }
}

#' The subgroups that the moderators name, or `NULL` if the effect is linear in them
#' @param design List from `read_design()`.
#' @return A factor whose levels are the terms of the result, such as "sex = female".
#' @noRd
subgroup_factor <- function(design) {
  about <- design$info$moderators
  last <- length(design$moderators)
  x <- design$moderators[[last]]
  crosses_all <- is.factor(x) && length(about$terms[[length(about$terms)]]) == length(about$variables)
  if (!crosses_all) {
    if (last > 1 || !all(x == 0 | x == 1)) return(NULL)
    words <- if (is.logical(about$variables[[1]]$empty)) c("FALSE", "TRUE") else c("0", "1")
    x <- drop_unused(structure(as.integer(x) + 1L, levels = words, class = "factor"))
  }
  names <- vapply(about$variables, bare_name, "")
  name <- paste(names, collapse = ":")
  if (nlevels(x) < 2 || nlevels(x) > most_subgroups) {
    abort(
      if (nlevels(x) < 2) "moderators" else "limit", "The moderator ", quoted(name), " makes ",
      count_of(nlevels(x), "subgroup"), ", and there must be 2 to ", most_subgroups, ". ",
      if (nlevels(x) < 2) "Use one that varies." else "Merge levels, or use rd_tree()."
    )
  }
  # Crossed levels are taken apart again, unless a level has a colon of its own.
  parts <- if (is.factor(design$moderators[[last]])) strsplit(levels(x), ":", fixed = TRUE)
  terms <- if (length(names) > 1 && length(parts) && all(lengths(parts) == length(names))) {
    vapply(parts, function(part) paste(names, "=", part, collapse = ", "), "")
  }
  structure(as.integer(x), levels = terms %||% paste(name, "=", levels(x)), class = "factor")
}

#' A variable's name without a `factor()` around it
#' @param variable List with `name` and `expr`.
#' @noRd
bare_name <- function(variable) {
  expr <- variable$expr
  wrapped <- is_call_to(expr, c("factor", "as.factor")) && length(expr) > 1
  if (wrapped) expr_name(expr[[2]]) else variable$name
}

#' The moderators as the columns of a linear effect
#' @param design List from `read_design()`.
#' @noRd
moderator_columns <- function(design) {
  widths <- vapply(design$moderators, function(x) if (is.factor(x)) nlevels(x) - 1L else 1L, 0L)
  if (sum(widths) > most_slopes) {
    abort(
      "limit", "The moderators make ", count_of(sum(widths), "column"), ", of which ",
      quoted(names(which.max(widths))), " makes ", max(widths), ". The limit is ", most_slopes,
      ": use fewer, or rd_forest()."
    )
  }
  # A factor with one level stays as a constant column, to be dropped by name like any other.
  term_matrix(replace(design$moderators, widths == 0, list(numeric(design$n))), design$n)
}

#' The bandwidths of each subgroup
#' @param design List from `sort_design()`.
#' @param designs List from `split_design()`.
#' @param method List from `local_method()`.
#' @param bandwidth The user's argument.
#' @param common Logical: whether a selector runs once, on all rows.
#' @return A list: `h`, a matrix with a row per subgroup, `NA` where selection failed; `selector`;
#'   and `reasons`, the failures by subgroup.
#' @noRd
subgroup_bandwidths <- function(design, designs, method, bandwidth, common) {
  terms <- names(designs)
  h <- matrix(NA_real_, length(terms), 2, dimnames = list(terms, NULL))
  if (is.matrix(bandwidth)) {
    h[] <- check_bandwidth_matrix(bandwidth, terms)
    return(list(h = h, selector = "given"))
  }
  if (common || !is.character(bandwidth %||% "mserd")) {
    chosen <- resolve_bandwidths(design, method, bandwidth)
    h[] <- rep(chosen$h, each = length(terms))
    return(list(h = h, selector = chosen$selector))
  }
  selector <- check_choice(tolower(bandwidth %||% "mserd"), selectors, "bandwidth")
  reasons <- character()
  for (term in terms) {
    chosen <- select_in_subgroup(designs[[term]], method, selector)
    if (is.character(chosen)) reasons[term] <- chosen else h[term, ] <- chosen
  }
  list(h = h, selector = selector, reasons = reasons)
}

#' A subgroup's selected bandwidths, or as a string the reason why there are none
#' @param design One element of `split_design()`.
#' @param method List from `local_method()`.
#' @param selector String.
#' @noRd
select_in_subgroup <- function(design, method, selector) {
  ends <- is_above(subset_design(design, c(1, design$n)))
  if (ends[1] == ends[2]) return(paste("it has no row", side_names[2 - ends[1]], "the cutoff"))
  because <- function(...) function(error) paste0("no bandwidth can be selected, as ", ...)
  info <- design$info
  tryCatch(
    select_bandwidths(design, method, selector)$h,
    rdscope_error_thin = because(
      "its ", count_of(design$n, "row"), " hold too few values of ", quoted(info$score$name),
      " near the cutoff"
    ),
    rdscope_error_singular = because("its pilot fits are singular"),
    rdscope_error_no_variation = because(quoted(info$outcome$name), " is constant near the cutoff"),
    rdscope_error_few_clusters = because("a side has 1 cluster of ", quoted(info$cluster$name)),
    rdscope_error_no_first_stage = because(quoted(info$treatment$name), " does not change")
  )
}

#' A matrix of bandwidths, with its rows in the order of the subgroups
#' @param h The value given.
#' @param terms Character vector: the subgroups.
#' @noRd
check_bandwidth_matrix <- function(h, terms) {
  named <- is.null(rownames(h)) || setequal(rownames(h), terms)
  shaped <- is.numeric(h) && nrow(h) == length(terms) && ncol(h) %in% 1:2
  if (!named || !shaped || !isTRUE(all(h > 0))) {
    abort(
      "bandwidth", "A matrix as `bandwidth` must hold positive numbers in one column, or two for ",
      "below and above, with a row for each of ", list_of(dQuote(terms, FALSE)), "."
    )
  }
  if (is.null(rownames(h))) h else h[terms, ]
}

#' The Wald test that the subgroups' effects are equal, or that all slopes are zero
#' @param fit List from `moderated_fit()`.
#' @noRd
equality_test <- function(fit) {
  known <- which(!is.na(fit$estimate_bc))
  estimate <- fit$estimate_bc[known]
  vcov <- fit$vcov_bc[known, known, drop = FALSE]
  if (is.null(fit$standard)) return(wald_test(estimate, vcov))
  wald_test(estimate, vcov, cbind(0, diag(length(known) - 1)))
}

#' The difference between every two subgroups that have an estimate
#' @param fit List with the named `estimate`, `vcov`, `estimate_bc` and `vcov_bc`.
#' @param level Number.
#' @noRd
pairwise_contrasts <- function(fit, level) {
  known <- !is.na(fit$estimate)
  pairs <- which(lower.tri(fit$vcov) & outer(known, known), arr.ind = TRUE)
  i <- pairs[, 1]
  j <- pairs[, 2]
  error <- function(vcov) sqrt(pmax(diag(vcov)[i] + diag(vcov)[j] - 2 * vcov[pairs], 0))
  terms <- names(fit$estimate)
  table <- effect_table(
    sprintf("(%s) - (%s)", terms[i], terms[j]), fit$estimate[i] - fit$estimate[j], error(fit$vcov),
    fit$estimate_bc[i] - fit$estimate_bc[j], error(fit$vcov_bc), level
  )
  table$adj.p.value <- stats::p.adjust(table$p.value, "holm")
  table
}

#' The effect along each numeric moderator, with the others at their means, for `plot()`
#' @param design List from `read_design()`.
#' @param standard List from `linear_fit()`.
#' @param level Number.
#' @return A data frame, or `NULL` if a variable enters twice and so cannot move alone.
#' @noRd
moderator_curves <- function(design, standard, level) {
  about <- design$info$moderators
  uses <- unlist(lapply(about$variables, function(variable) all.vars(variable$expr)))
  if (anyDuplicated(uses) || any(lengths(about$terms) > 1)) return(NULL)
  plain <- intersect(names(about$variables), colnames(standard$values))
  do.call(rbind, lapply(plain, function(name) {
    ends <- stats::quantile(standard$values[, name], c(0.01, 0.99), names = FALSE)
    at <- cbind(1, matrix(0, 41, ncol(standard$values)))
    at[, 1 + match(name, colnames(standard$values))] <- along <- seq(ends[1], ends[2], length.out = 41)
    error <- function(vcov) sqrt(pmax(rowSums((at %*% vcov) * at), 0))
    table <- effect_table(
      rep(about$labels[[name]], 41), drop(at %*% standard$estimate), error(standard$vcov),
      drop(at %*% standard$estimate_bc), error(standard$vcov_bc), level
    )
    table$value <- standard$centre[[name]] + along * standard$spread[[name]]
    table[c("term", "value", "estimate", "conf.low", "conf.high")]
  }))
}
