#' The fields that a fuzzy fit adds, and its notes on the first stage
#' @param design List from `read_design()`.
#' @param fit List from `local_fit()`.
#' @param level Number.
#' @noRd
fuzzy_fields <- function(design, fit, level) {
  jump <- function(term, j) {
    se <- sqrt(c(fit$vcov[j, j], fit$vcov_bc[j, j]))
    effect_table(term, fit$estimate[j], se[1], fit$estimate_bc[j], se[2], level)
  }
  first_stage <- jump("first_stage", 3)
  name <- quoted(design$info$treatment$name)
  caution_if_weak(
    design, first_stage$statistic^2,
    "The usual interval is unreliable; use the one for any first stage (`weak_interval`)."
  )
  if (first_stage$estimate < 0) {
    note(
      design$log, "negative_first_stage", name, " is lower on the assigned side (",
      format_assignment(design$info), "). The effect stands, but check `rule`."
    )
  }
  list(
    first_stage = first_stage, reduced_form = jump("reduced_form", 2),
    weak_interval = ratio_set(fit$estimate_bc[2:3], fit$vcov_bc[2:3, 2:3], level)
  )
}

#' Warn if the first stage is weak
#' @param design List from `read_design()`.
#' @param strength Number: the squared z statistic of the jump in the treatment; `NA` if exact.
#' @param ... Pieces of the sentences that say what follows for the result.
#' @noRd
caution_if_weak <- function(design, strength, ...) {
  if (!isTRUE(strength < 10)) return(invisible())
  caution(
    design$log, "weak_first_stage", "The first stage is weak: the jump in ",
    quoted(design$info$treatment$name), " has an F of ", format_number(strength, 2),
    ", under 10. ", ...
  )
}
