#' Weighted averages of the jumps, and contrasts between them
#' @param fit Result of `rd_multicutoff()`.
#' @param request List of the arguments of `rd_multicutoff_ate()`.
#' @return An answer, as `mc_ate_fields()` takes it.
#' @noRd
mc_average <- function(fit, request) {
  first <- mc_read_weights(request$weighting %||% "density", "weighting", fit)
  mc_note_thin(fit$cutoffs, first$asked, first$name, request$log, warn_above = 0.1)
  signed <- any(first$plain < 0)
  if (signed && !(is.null(request$contrast) && is.null(request$by))) {
    abort("argument", "`weighting` is a contrast already, so it takes neither `contrast` nor `by`.")
  }
  weighting <- first$name
  if (signed) {
    form <- mc_signed_form(fit$jumps, first$plain)
  } else if (is.null(request$contrast)) {
    form <- mc_mean_form(fit$jumps, first, cbind(average = TRUE))
  } else {
    second <- mc_read_weights(request$contrast, "contrast", fit, signed = FALSE)
    weighting <- c(weighting, second$name)
    form <- mc_with_contrast(mc_bind_forms(list(
      mc_mean_form(fit$jumps, first, cbind(average = TRUE)),
      mc_mean_form(fit$jumps, second, cbind(contrast = TRUE))
    )))
  }
  if (!is.null(request$by)) form <- mc_bind_forms(list(form, mc_by_form(fit, first, request)))
  single <- !signed && is.null(request$contrast)
  list(form = form, jumps = fit$jumps, weighting = weighting, comparisons = if (single) fit$pooled)
}

#' The unscaled weights that a weighting stands for
#' @param x The value given.
#' @param name String, the argument's name.
#' @param fit Result of `rd_multicutoff()`.
#' @param signed Logical: whether a contrast, with weights of both signs, is allowed.
#' @return A list: `plain` and `bc`, over the usable cutoffs; `asked`, over all; and a `name`.
#' @noRd
mc_read_weights <- function(x, name, fit, signed = TRUE) {
  table <- fit$cutoffs
  label <- "given"
  if (is.character(x)) {
    label <- check_choice(x, c("density", "equal", "count", "precision"), name)
    x <- if (label == "equal") rep(1, nrow(table)) else table[[label]]
  } else if (inherits(x, "formula")) {
    expr <- formula_side(x, name)
    label <- deparse1(expr)
    x <- policy_evaluate(expr, table, environment(x), nrow(table), name)
  }
  if (!(is.numeric(x) || is.logical(x)) || length(x) != nrow(table)) {
    abort(
      "weights", quoted(name), " must be a name such as \"equal\", a formula, or a number for ",
      "each of the ", count_of(nrow(table), "cutoff"), " in the fit's table, not ",
      describe_value(x), "."
    )
  }
  asked <- as_number(x, name)
  w <- asked[fit$jumps$row]
  mc_check_weights(w, name, signed)
  list(
    plain = w, bc = if (label == "precision") 1 / fit$jumps$bc$working else w, asked = asked,
    name = label
  )
}

#' Stop unless weights make an average or a contrast
#' @param w Numeric vector over the usable cutoffs.
#' @param name String, the argument's name.
#' @param signed Logical: whether a contrast is allowed.
#' @noRd
mc_check_weights <- function(w, name, signed) {
  if (!all(is.finite(w)) || all(w == 0)) {
    abort(
      "weights", quoted(name), " is ",
      if (all(is.finite(w))) "zero at every" else "missing or infinite at a", " usable cutoff. ",
      "Give finite weights, some of them on cutoffs whose `status` is \"used\"."
    )
  }
  if (any(w < 0) && (!signed || abs(sum(w)) > 1e-8 * sum(abs(w)))) {
    abort(
      "weights", quoted(name), " is negative at ", count_of(sum(w < 0), "cutoff"), " and sums to ",
      format_number(sum(w)), " over the usable ones. For a difference, give one set of weights as ",
      "`weighting` and the other as `contrast`, neither of them negative."
    )
  }
}

#' The form of weighted means over some sets of cutoffs
#' @param jumps List from `mc_first_step()`.
#' @param weights List with the unscaled `plain` and `bc`.
#' @param member Logical matrix with a named column per set, and a row per cutoff or one for all.
#' @noRd
mc_mean_form <- function(jumps, weights, member) {
  count <- length(jumps$row)
  member <- member[rep_len(seq_len(nrow(member)), count), , drop = FALSE]
  scaled <- lapply(weights[c("plain", "bc")], function(w) proportions(w / max(w) * member, 2))
  mc_form(jumps, scaled, function(part, estimate) rep(estimate, each = count))
}

#' The form of weights that sum to zero: the difference of two means, times their common total
#' @param jumps List from `mc_first_step()`.
#' @param w Numeric vector.
#' @noRd
mc_signed_form <- function(jumps, w) {
  means <- mc_mean_form(jumps, list(plain = abs(w), bc = abs(w)), cbind(a = w > 0, b = w < 0))
  form <- mc_differences(means, 1, 2, "difference")
  form[c("plain", "bc")] <- lapply(form[c("plain", "bc")], lapply, `*`, sum(w[w > 0]))
  form
}

#' The form of the means within the levels of `by`, and of their differences from the first
#' @param fit Result of `rd_multicutoff()`.
#' @param weights List from `mc_read_weights()`.
#' @param request List of the arguments of `rd_multicutoff_ate()`.
#' @noRd
mc_by_form <- function(fit, weights, request) {
  expr <- formula_side(request$by, "by")
  if (is_call_to(expr, "+")) {
    abort(
      "formula", "`by` must be one variable or condition. To cross several, use ~ interaction(a, ",
      "b)."
    )
  }
  value <- policy_evaluate(expr, fit$cutoffs, environment(request$by), nrow(fit$cutoffs), "by")
  level <- as_category(value, "by", request$log)[fit$jumps$row]
  if (anyNA(level)) {
    abort(
      "missing", "`by` is missing at ", count_of(sum(is.na(level)), "cutoff"), ". Give each a ",
      "level."
    )
  }
  levels <- levels(drop_unused(level[weights$plain > 0]))
  empty <- setdiff(levels(level), levels)
  if (length(empty)) {
    note(
      request$log, "empty_level", "No usable cutoff with weight has `by` equal to ",
      list_of(empty, last = "or"), "."
    )
  }
  if (length(levels) > 1000) {
    abort(
      "limit", "`by` has ", count_of(length(levels), "level"), ", over the limit of 1,000. Merge ",
      "some."
    )
  }
  check_memory(100 * length(levels) * as.double(fit$jumps$bc$root$rows), "Merge levels of `by`.")
  member <- outer(as.character(level), levels, "==")
  colnames(member) <- paste0(expr_name(expr), ": ", levels)
  form <- mc_mean_form(fit$jumps, weights, member)
  if (anyNA(form$bc$influence)) {
    note(
      request$log, "few_clusters", "A level of `by` whose cutoffs lie in one cluster has no ",
      "standard error."
    )
  }
  if (!length(levels) %in% 2:10) return(form)
  later <- seq_along(levels)[-1]
  names <- paste(colnames(member)[later], "minus", levels[1])
  mc_bind_forms(list(form, mc_differences(form, later, 0 * later + 1, names)))
}
