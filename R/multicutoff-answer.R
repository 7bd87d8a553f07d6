# What the three kinds of rd_multicutoff_ate() share. Each builds a "form": some weighted sums of
# the jumps, as a list of `plain` and `bc`, each with the named `estimate`, their `weights` on the
# jumps and their `influence` terms (a column per sum); and the `df` of their intervals.

#' The `control` settings of `rd_multicutoff_ate()`, with their defaults
#' @param preset String.
#' @noRd
mc_ate_control <- function(preset) {
  paper <- preset == "paper"
  list(
    smoothing_degree = if (paper) 3 else 1, smoothing_widen = TRUE,
    estimator = if (paper) "least_squares" else "instrumental", sampled_policy = FALSE
  )
}

#' Check those settings
#' @param control Named list.
#' @noRd
mc_check_ate_control <- function(control) {
  check_count(control$smoothing_degree, "smoothing_degree", 0, 4)
  check_flag(control$smoothing_widen, "smoothing_widen")
  check_choice(control$estimator, c("instrumental", "least_squares"), "estimator")
  check_flag(control$sampled_policy, "sampled_policy")
  control
}

#' Stop unless an argument is a result of `rd_multicutoff()`
#' @param fit The value given.
#' @noRd
mc_check_fit <- function(fit) {
  if (inherits(fit, "rd_multicutoff")) return(mc_check_jumps(fit))
  abort("argument", "`fit` must be a result of rd_multicutoff(), not ", describe_value(fit), ".")
}

#' Stop unless a result's jumps are whole
#' @param x Result of `rd_multicutoff()` or `rd_multicutoff_ate()`.
#' @noRd
mc_check_jumps <- function(x) {
  jumps <- check_result(x)[["jumps"]]
  columns <- if (is.list(jumps)) {
    c(
      jumps[c("row", "cutoff", "from", "to")], jumps$plain[c("jump", "working")],
      jumps$bc[c("jump", "working")]
    )
  }
  sound <- function(column) {
    is.numeric(column) && length(column) == length(jumps$row) && all(is.finite(column))
  }
  if (length(columns) == 8 && all(vapply(columns, sound, NA))) return(x)
  abort("format", "This result's jumps are missing or have been edited. Fit it again.")
}

#' Run `rd_multicutoff()` with its share of the arguments of a call
#' @param call The user's call of `rd_multicutoff_ate()`.
#' @param control List of the settings that are meant for the fit.
#' @param env Environment of the call.
#' @noRd
mc_fit_first <- function(call, control, env) {
  known <- setdiff(c(names(formals(rd_multicutoff_ate)), names(formals(rd_multicutoff))), "...")
  unknown <- setdiff(names(call), c(known, ""))
  if (length(unknown)) {
    abort(
      "argument", "There is no argument ", quoted(unknown[1]), ".", did_you_mean(unknown[1], known),
      " See ?rd_multicutoff_ate and ?rd_multicutoff for their names."
    )
  }
  call[c("policy", "model", "weighting", "by", "contrast", "smoothing")] <- NULL
  names(call)[names(call) == "fit"] <- "formula"
  call[[1]] <- quote(rdscope::rd_multicutoff)
  call$control <- control
  eval(call, env)
}

#' Which kind of answer the arguments ask for, with an error for those that do not go with it
#' @param policy The user's `policy`.
#' @param request List of the other arguments.
#' @noRd
mc_kind <- function(policy, request) {
  refuse <- function(wrong, ...) if (wrong) abort("argument", ...)
  has_policy <- !is.null(policy)
  refuse(
    has_policy && !inherits(policy, "rd_policy"),
    "`policy` must be a result of rd_policy(), not ", describe_value(policy), "."
  )
  kind <- if (inherits(request$model, "formula")) {
    "formula"
  } else if (has_policy) {
    "smooth"
  } else {
    "average"
  }
  refuse(
    kind == "average" && !is.null(request$model),
    "`model` needs a `policy`, unless it is a formula. Give one with rd_policy()."
  )
  refuse(
    kind != "average" && !is.null(request$by),
    "`by` is for averages. To compare groups under a policy, give two policies that differ in ",
    "`where`, as `policy` and `contrast`."
  )
  refuse(
    kind != "smooth" && !is.null(request$smoothing),
    "`smoothing` is for a `policy` with the `model` \"dose\", \"change\" or \"general\". Remove it."
  )
  wants_policy <- if (has_policy) TRUE else if (kind == "average") FALSE else NA
  refuse(
    !is.null(request$contrast) && !identical(inherits(request$contrast, "rd_policy"), wants_policy),
    "`contrast` must be a second policy if there is a `policy`, or a second weighting for an ",
    "average."
  )
  kind
}

#' Tell what the answer means in a fuzzy design, and which cutoffs a model leaves out
#' @param kind String from `mc_kind()`.
#' @param fit Result of `rd_multicutoff()`.
#' @param request List of the arguments.
#' @noRd
mc_note_kind <- function(kind, fit, request) {
  if (kind != "formula" && !is.null(fit$jumps$received)) {
    note(
      request$log, "intention_to_treat", "This is the effect of the dose assigned (intention to ",
      "treat), not of ", quoted(fit$info$treatment$name), ". For that, give a formula as `model`, ",
      "such as ~ dose."
    )
  }
  if (kind == "average") return(invisible())
  mc_note_thin(fit$cutoffs, NULL, NULL, request$log)
  flat <- sum(!mc_differs(fit$jumps$from, fit$jumps$to))
  if (flat) {
    note(
      request$log, "no_dose_change", "Left out ", count_of(flat, "cutoff"), " where the dose does ",
      "not change."
    )
  }
}

#' The form of weighted sums of the jumps
#' @param jumps List from `mc_first_step()`.
#' @param weights List of `plain` and `bc`: matrices with a row per cutoff and named columns.
#' @param fitted Function of a part and its estimates that gives the fit of the jumps. It is called
#'   only if the jumps are clustered.
#' @noRd
mc_form <- function(jumps, weights, fitted) {
  form <- Map(function(part, w) {
    estimate <- stats::setNames(drop(crossprod(w, part$jump)), colnames(w))
    influence <- mc_influence(part, w, jumps$cluster, part$jump - fitted(part, estimate))
    list(estimate = estimate, weights = w, influence = influence)
  }, jumps[c("plain", "bc")], weights[c("plain", "bc")])
  c(form, list(df = pmax(mc_cluster_counts(weights$bc, jumps$cluster) - 1, 1)))
}

#' The sums of several forms, side by side
#' @param forms List of forms.
#' @noRd
mc_bind_forms <- function(forms) {
  gather <- function(which, field, bind) {
    do.call(bind, lapply(unname(forms), function(x) x[[which]][[field]]))
  }
  form <- lapply(c(plain = "plain", bc = "bc"), function(which) {
    list(
      estimate = gather(which, "estimate", c), weights = gather(which, "weights", cbind),
      influence = gather(which, "influence", cbind)
    )
  })
  c(form, list(df = unlist(lapply(forms, `[[`, "df"), use.names = FALSE)))
}

#' Differences between the sums of a form
#' @param form A form.
#' @param first,second Integer vectors: the positions of the sums to subtract.
#' @param names Character vector.
#' @noRd
mc_differences <- function(form, first, second, names) {
  minus <- function(x) x[, first, drop = FALSE] - x[, second, drop = FALSE]
  parts <- lapply(form[c("plain", "bc")], function(part) {
    list(
      estimate = stats::setNames(part$estimate[first] - part$estimate[second], names),
      weights = minus(part$weights), influence = minus(part$influence)
    )
  })
  c(parts, list(df = pmin(form$df[first], form$df[second])))
}

#' A form with the difference of its first two sums put in front
#' @param form A form.
#' @noRd
mc_with_contrast <- function(form) {
  mc_bind_forms(list(mc_differences(form, 1, 2, "difference"), form))
}

#' A form with the variance of a sampled policy added to one sum, as a further influence term
#' @param form A form.
#' @param column Integer.
#' @param mass Numeric vector over the policy's rows.
#' @param effects List of `plain` and `bc`: the fitted effect at each row.
#' @noRd
mc_add_sampling <- function(form, column, mass, effects) {
  for (which in c("plain", "bc")) {
    term <- numeric(length(form$df))
    term[column] <- sqrt(sum((mass * (effects[[which]] - sum(mass * effects[[which]])))^2))
    form[[which]]$influence <- rbind(form[[which]]$influence, term)
  }
  form
}

#' The fields of an estimate that a form gives
#' @param form A form.
#' @noRd
mc_form_fields <- function(form) {
  names <- names(form$plain$estimate)
  covariance <- function(part) {
    matrix(crossprod(part$influence), length(names), dimnames = list(names, names))
  }
  list(
    estimate = form$plain$estimate, vcov = covariance(form$plain), estimate_bc = form$bc$estimate,
    vcov_bc = covariance(form$bc), df = unname(form$df)
  )
}

#' The fields of a result of `rd_multicutoff_ate()`
#' @param answer List with the `form`, the `jumps` that it weights, its `comparisons` and the fields
#'   that are particular to its kind.
#' @param fit Result of `rd_multicutoff()`.
#' @param applied List of results of `policy_apply()`.
#' @param level Number.
#' @noRd
mc_ate_fields <- function(answer, fit, applied, level) {
  fields <- mc_form_fields(answer$form)
  if (is.na(fields$vcov[1])) {
    abort(
      "few_clusters", "The weights fall on cutoffs of 1 cluster of ", quoted(fit$info$cluster$name),
      ", which leaves no standard error. Spread them over more, or fit without `cluster`."
    )
  }
  table <- fit$cutoffs
  table$weight <- table$weight.bc <- 0
  table$weight[answer$jumps$row] <- answer$form$plain$weights[, 1]
  table$weight.bc[answer$jumps$row] <- answer$form$bc$weights[, 1]
  policies <- lapply(applied, `[[`, "policy")
  share <- if (length(policies) == 1) policies[[1]]$affected$share
  spread <- if (isTRUE(share < 1)) {
    scaled <- share * c(
      fields$estimate[1], sqrt(fields$vcov[1]), fields$estimate_bc[1], sqrt(fields$vcov_bc[1])
    )
    effect_table(
      "policy_all_units", scaled[1], scaled[2], scaled[3], scaled[4], level, fields$df[1]
    )
  }
  tests <- if (is.null(answer$model$terms)) fit[c("test", "test_per_dose")] else answer["test"]
  c(fields, tests, list(
    comparisons = rbind(spread, mc_relevel(answer$comparisons, level, fields$df[1])),
    cutoffs = table, policy = policies[1][[1]], contrast = policies[2][[1]],
    smoothing = answer$smoothing, support = answer$support, first_stage = fit$first_stage,
    weighting = answer$weighting, level = level, model = answer$model,
    jumps = answer$jumps[setdiff(names(answer$jumps), c("sides", "received"))],
    policy_points = if (length(applied)) mc_thin_rows(applied[[1]]$rows)
  ))
}

#' A table of effects at another confidence level
#' @param table Data frame from `effect_table()`, or `NULL`.
#' @param level,df Numbers.
#' @noRd
mc_relevel <- function(table, level, df = Inf) {
  if (is.null(table)) return(NULL)
  effect_table(
    table$term, table$estimate, table$std.error, table$estimate.bc, table$std.error.bc, level, df
  )
}

#' At most 2,000 of a policy's rows, evenly spaced in its mass, for plots
#' @param rows List of a policy's rows.
#' @noRd
mc_thin_rows <- function(rows) {
  picked <- if (length(rows$mass) > 2000) {
    unique(1L + findInterval((1:2000 - 0.5) / 2000, cumsum(rows$mass)))
  }
  list2DF(take_rows(rows[c("score", "change")], picked))
}
