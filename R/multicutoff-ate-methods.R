#' @export
tidy.rd_multicutoff_ate <- function(x, ...) {
  rbind(NextMethod(), mc_relevel(x$comparisons, tidy_level(x, ...), x$df[1]))
}

#' @export
glance.rd_multicutoff_ate <- function(x, ...) {
  counts <- list(nobs = check_result(x)$nobs, n.cutoffs = length(x$jumps$row))
  list2DF(c(counts, mc_glance_test(x[["test"]])))
}

#' The weights of an average in words
#' @param weighting Character vector: one name, or two for a contrast.
#' @noRd
mc_weighting_words <- function(weighting) {
  words <- c(
    density = "the density of units at each cutoff", equal = "equal",
    count = "the rows within the bandwidth",
    precision = "precision", given = "as given"
  )
  paste(ifelse(weighting %in% names(words), words[weighting], weighting), collapse = "; contrast: ")
}

#' The fields of a printout that describe a model
#' @param x Result of `rd_multicutoff_ate()` with a `model`.
#' @noRd
mc_model_fields <- function(x) {
  model <- x$model
  if (x$kind == "formula") {
    how <- if (model$least_squares) "least squares" else "instrumental"
    return(list(Model = paste0(
      if (model$times_dose) "dose times ", "~ ", model$words, "; ", x$weighting, " weighting",
      if (!is.null(x$first_stage)) {
        paste0("; fuzzy (", how, "), so effects are of the dose received, for compliers")
      }
    )))
  }
  shape <- c(
    dose = "proportional to the change in dose, and smooth in the score",
    change = "smooth in the score and the change in dose",
    general = "smooth in the score and both doses"
  )
  bandwidth <- x$smoothing$bandwidth
  list(
    Model = paste("effects are", shape[[model$name]]),
    Smoothing = paste0(
      "degree ", model$degree, ", ", x$weighting, " weights; bandwidth ",
      list_of(paste(format_number(bandwidth, 3), "in", names(bandwidth))), " (", x$smoothing$rule,
      ")"
    ),
    Support = paste0(
      format_percent(x$support$outside, 2), " of the policy beyond the cutoffs, ",
      format_percent(x$support$widened, 2), " in widened windows; amplification ",
      format_number(x$support$amplification, 3)
    )
  )
}

#' Lines of the tables of effects: the policies apart from the coefficients, and long ones cut short
#' @param x Result of `rd_multicutoff_ate()`.
#' @param detail Logical.
#' @noRd
mc_format_answer <- function(x, detail) {
  show <- function(rows) {
    if (NROW(rows)) c(format_effects(mc_label_terms(rows), x$level, detail = detail), "")
  }
  table <- tidy(x)
  if (x$kind == "formula") {
    policy <- table$term %in% c("difference", "policy", "contrast", "policy_all_units")
    return(c(show(table[policy, ]), show(table[!policy, ]), show(x$first_stage)))
  }
  if (detail || nrow(table) <= 22) return(show(table))
  hidden <- 21:(nrow(table) - 1)
  c(show(table[-hidden, ]), format_omitted(length(hidden)), "")
}

#' The sentences that say how to read a result
#' @param x Result of `rd_multicutoff_ate()`.
#' @noRd
mc_format_reading <- function(x) {
  if (x$kind == "average") return(mc_format_equality(x))
  c(
    if (x$kind == "formula") {
      mc_format_test(x[["test"]], "the formula", "it does not fit the jumps", x$level)
    },
    format_text(
      if (!is.null(x$policy)) "The first row is the answer. ",
      if ("naive" %in% x$comparisons$term) "The naive one is biased, and only for comparison. ",
      "A change in dose at a given score is assumed to do the same in every group."
    )
  )
}

#' @export
format.rd_multicutoff_ate <- function(x, detail = FALSE, ...) {
  title <- if (x$kind == "average") "average effect" else "effect function"
  if (!is.null(x$policy)) title <- "policy effect"
  contrast <- if (!is.null(x$contrast)) {
    paste(x$contrast$words, "It affects", policy_affected_words(x$contrast$affected))
  }
  c(
    paste(design_title(x$info, 0), title, "from many cutoffs"), "",
    format_fields(
      design_fields(x$info),
      Cutoffs = mc_cutoff_words(x), Policy = x$policy$words,
      Affected = policy_affected_words(x$policy$affected), Contrast = contrast,
      Weighting = if (x$kind == "average") mc_weighting_words(x$weighting),
      if (x$kind != "average") mc_model_fields(x)
    ), "",
    mc_format_answer(x, detail), mc_format_reading(x), if (!detail) robust_remark()
  )
}
