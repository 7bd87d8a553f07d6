#' The name of each cutoff, in the order of the table: "7.25 in town 3"
#' @param x Result of `rd_multicutoff()`.
#' @noRd
mc_terms <- function(x) {
  schedule <- take_rows(x$layout$schedule, order(x$layout$schedule$row))
  where <- if (length(x$layout$groups)) {
    paste0(" in ", mc_group_labels(x$layout$groups, schedule$group))
  }
  make.unique(paste0(format_score(schedule$cutoff, x$info$score, 6), where), " #")
}

#' @export
tidy.rd_multicutoff <- function(x, ...) {
  table <- check_result(x)$cutoffs
  table$term <- mc_terms(x)
  cbind(
    mc_relevel(table, tidy_level(x, ...)), table[c(mc_group_columns(x$layout), "cutoff", "status")]
  )
}

#' The columns of `glance()` for a test
#' @param test List from `mc_fit_test()`, or `NULL`.
#' @noRd
mc_glance_test <- function(test) {
  lapply(
    stats::setNames(nm = c("statistic", "df", "p.value", "tau")),
    function(name) test[[name]] %||% NA_real_
  )
}

#' @export
glance.rd_multicutoff <- function(x, ...) {
  used <- check_result(x)$cutoffs[x$jumps$row, ]
  list2DF(c(list(
    nobs = x$nobs, n.below = sum(used$n.below), n.above = sum(used$n.above), n.cutoffs = nrow(used),
    n.groups = x$layout$n_groups
  ), mc_glance_test(x[["test"]])))
}

#' @export
coef.rd_multicutoff <- function(object, type = "conventional", ...) {
  robust <- check_choice(type, c("conventional", "robust"), "type") == "robust"
  stats::setNames(
    check_result(object)$cutoffs[[if (robust) "estimate.bc" else "estimate"]], mc_terms(object)
  )
}

#' @export
vcov.rd_multicutoff <- function(object, type = "conventional", ...) {
  terms <- names(coef(mc_check_jumps(object), type))
  jumps <- object$jumps
  part <- jumps[[if (type == "robust") "bc" else "plain"]]
  position <- match(seq_along(terms), jumps$row)
  covariance <- mc_dense_covariance(part, "Use tidy() for the standard errors.")
  matrix(covariance[position, position], length(terms), dimnames = list(terms, terms))
}

#' @export
confint.rd_multicutoff <- function(object, parm, level = object$level, ...) {
  table_intervals(tidy(object, conf.level = check_level(level)), parm, level)
}

#' The cutoffs of a result in words: how many are used, and where they lie
#' @param x Result of `rd_multicutoff()` or `rd_multicutoff_ate()`.
#' @noRd
mc_cutoff_words <- function(x) {
  used <- length(x$jumps$row)
  ends <- unique(format_score(range(x$jumps$cutoff), x$info$score, 4))
  paste0(
    format_count(used), " used",
    if (used < nrow(x$cutoffs)) paste(" of", format_count(nrow(x$cutoffs))),
    if (length(ends) == 1) ", at " else ", from ", list_of(ends, last = "to")
  )
}

#' Lines on a test of the jumps
#' @param test List from `mc_fit_test()`, or `NULL`.
#' @param label String: what is tested.
#' @param finding String: what a rejection shows.
#' @param level Number.
#' @noRd
mc_format_test <- function(test, label, finding, level) {
  if (is.null(test)) return(NULL)
  format_text(
    "Test of ", label, ": ", format_test("T", test$statistic, test$p.value), ". ",
    format_evidence(test$p.value, level, finding), " The true jumps depart from the null by an ",
    "estimated standard deviation of ", format_number(test$tau, 2), "."
  )
}

#' Lines on the tests of equal jumps
#' @param x Result with `test` and `test_per_dose`.
#' @noRd
mc_format_equality <- function(x) {
  c(
    mc_format_test(x[["test"]], "equal jumps", "the jumps differ, so that weights matter", x$level),
    mc_format_test(
      x$test_per_dose, "equal jumps per unit of dose", "the effect of a unit differs", x$level
    )
  )
}

#' Lines of the table of cutoffs
#' @param x Result of `rd_multicutoff()`.
#' @param detail Logical: whether to add a table of doses, bandwidths, counts and weights.
#' @noRd
mc_format_cutoffs <- function(x, detail) {
  table <- x$cutoffs
  shown <- seq_len(if (nrow(table) <= 20) nrow(table) else if (detail) 20 else 5)
  effects <- tidy(x)[shown, ]
  weight <- proportions(table$density * !is.na(table$estimate))[shown]
  rest <- nrow(table) - length(shown)
  table <- table[shown, ]
  pair <- function(name, text) {
    format_pairs(table[[paste0(name, "below")]], table[[paste0(name, "above")]], text)
  }
  three <- function(value) format_number(value, 3)
  columns <- list(
    ` ` = effects$term, Dose = pair("dose_", three), Rows = pair("n.", format_count),
    Bandwidth = pair("bandwidth.", three), Status = table$status
  )
  extra <- if (!detail) list(Rows = columns$Rows, Weight = sprintf("%.3f", weight))
  c(
    format_effects(effects, x$level, as.list(extra), detail),
    if (detail) c("", format_table(columns, c(1, 5))),
    format_omitted(rest),
    format_text("Pairs are below / above", if (!detail) "; weights are by density", ".")
  )
}

#' @export
format.rd_multicutoff <- function(x, detail = FALSE, ...) {
  used <- x$cutoffs[x$jumps$row, ]
  middle <- function(name) {
    stats::median(c(used[[paste0(name, ".below")]], used[[paste0(name, ".above")]]))
  }
  fields <- design_fields(x$info)
  fields$Assigned <- paste(x$info$score$name, x$info$rule, "cutoff")
  groups <- if (x$layout$n_groups > 1) paste(", in", count_of(x$layout$n_groups, "group"))
  overall <- rbind(x$pooled, x$first_stage)
  c(
    paste(design_title(x$info, 0), "estimates at many cutoffs"), "",
    format_fields(
      fields,
      Cutoffs = paste0(mc_cutoff_words(x), groups),
      method_fields(x$method, format_vce(x$jumps$method$vce)),
      Bandwidth = paste0(
        x$selector, ", at most ", if (x$control$window == "midpoint") "half-way ",
        "to the next cutoff; ",
        "the median side has ", format_distance(middle("bandwidth"), x$info$score, 3), " and ",
        count_of(round(middle("n")), "row")
      ),
      Rows = format_count(x$nobs)
    ), "",
    mc_format_cutoffs(x, detail), "",
    if (!is.null(overall)) c(format_effects(mc_label_terms(overall), x$level, detail = detail), ""),
    mc_format_equality(x),
    if (!is.null(x$first_stage)) {
      format_text("The jumps are effects of the dose assigned (intention to treat).")
    },
    format_text("Use rd_multicutoff_ate() for an average or a policy effect."),
    if (!detail) robust_remark()
  )
}

#' A table of effects with its terms in words
#' @param table Data frame from `effect_table()`.
#' @noRd
mc_label_terms <- function(table) {
  labels <- c(
    average = "Average", pooled = "Pooled", difference = "Difference",
    contrast = "Contrast",
    policy = "Affected units", policy_all_units = "All units",
    naive = "Naive", first_stage = "First stage"
  )
  known <- table$term %in% names(labels)
  table$term[known] <- labels[table$term[known]]
  table
}
