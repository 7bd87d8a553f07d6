# The settings of a local polynomial fit, and the choice of its bandwidths.

kernels <- c("triangular", "epanechnikov", "uniform")
vce_types <- c("nn", "hc0", "hc1", "hc2", "hc3", "cr1", "cr2", "cr3")
criteria <- c("rd", "two", "sum", "comb1", "comb2")
selectors <- c(paste0("mse", criteria), paste0("cer", criteria), "ik")

#' The `control` settings of the local polynomial engine, with their defaults
#' @noRd
local_control <- function() {
  list(
    bias_degree = NULL, rho = NULL, neighbours = 3, mass_points = "adjust", min_distinct = NULL,
    regularisation = 1, cap = TRUE, select_as_sharp = FALSE, cluster_sides = "joint"
  )
}

#' The variance estimator that a request means, with or without clusters
#' @param vce String or `NULL`.
#' @param design List from `read_design()`.
#' @param default String, used without clusters when `vce` is `NULL`. With them it is "cr1".
#' @noRd
resolve_vce <- function(vce, design, default = "nn") {
  clustered <- !is.null(design[["cluster"]])
  if (is.null(vce)) return(if (clustered) "cr1" else default)
  asked <- check_choice(if (is.character(vce)) tolower(vce) else vce, vce_types, "vce")
  used <- if (clustered) {
    sub("nn|hc0", "cr1", sub("hc([123])", "cr\\1", asked))
  } else {
    sub("cr", "hc", asked)
  }
  if (used != asked) {
    note(
      design$log, "vce", "vce = \"", asked, "\" means \"", used, "\" ",
      if (clustered) "with" else "without", " clusters."
    )
  }
  used
}

#' Check the settings of a local polynomial fit
#' @param design List from `read_design()`.
#' @param kernel,degree,deriv,vce The user's arguments; `degree` and `vce` may be `NULL`.
#' @param control Named list, from which the settings of `local_control()` are taken if present.
#' @param default_vce String, as for `resolve_vce()`.
#' @return A list that the engine reads as `method`, and that results can keep.
#' @noRd
local_method <- function(design, kernel = "triangular", degree = NULL, deriv = 0, vce = NULL,
                         control = list(), default_vce = "nn") {
  control <- c(control, local_control())
  kernel <- check_choice(kernel, kernels, "kernel")
  deriv <- check_count(deriv, "deriv", 0, 6)
  degree <- check_count(degree %||% (deriv + 1), "degree", deriv, 7)
  vce <- resolve_vce(vce, design, default_vce)
  list(
    kernel = kernel, degree = degree, deriv = deriv, vce = vce,
    bias_degree = check_count(control$bias_degree %||% (degree + 1), "bias_degree", degree + 1, 8),
    neighbours = check_count(control$neighbours, "neighbours", 1, 1000),
    rho = if (!is.null(control$rho)) check_number(control$rho, "rho", 0, open = TRUE),
    mass_points = check_choice(control$mass_points, c("adjust", "check", "off"), "mass_points"),
    min_distinct = check_count(control$min_distinct %||% 0, "min_distinct", 0),
    regularisation = check_number(control$regularisation, "regularisation", 0),
    cap = check_flag(control$cap, "cap"),
    select_as_sharp = check_flag(control$select_as_sharp, "select_as_sharp"),
    cluster_sides = check_choice(control$cluster_sides, c("joint", "separate"), "cluster_sides"),
    kernel_code = match(kernel, kernels) - 1L, vce_code = match(vce, vce_types) - 1L
  )
}

#' The fit in words: "local linear, triangular kernel"
#' @param method List with `degree` and `kernel`.
#' @noRd
format_method <- function(method) {
  shape <- c("constant", "linear", "quadratic", "cubic")[method$degree + 1]
  if (is.na(shape)) shape <- paste("polynomial of degree", method$degree)
  paste0("local ", shape, ", ", sub("^e", "E", method$kernel), " kernel")
}

#' A variance estimator in words
#' @param vce String.
#' @noRd
format_vce <- function(vce) {
  if (vce == "nn") "nearest-neighbour" else toupper(vce)
}

#' What the engine reads as `selector`
#' @param selector String, one of `selectors`.
#' @param method List from `local_method()`.
#' @noRd
selector_spec <- function(selector, method) {
  c(method[c("min_distinct", "regularisation", "cap", "select_as_sharp")], list(
    criterion = max(match(substring(selector, 4), criteria, 0L) - 1L, 0L),
    coverage = startsWith(selector, "cer"), mass_points = method$mass_points == "adjust",
    margin = method[["margin"]]
  ))
}

#' Select bandwidths from the data
#' @param design List from `read_design()`. If it is a sample of the rows, it has their `share`.
#' @param method List from `local_method()`.
#' @param selector String, one of `selectors`.
#' @return A list: `h`, `b` and `d`, each below and above, and `pilot`.
#' @noRd
select_bandwidths <- function(design, method, selector = "mserd") {
  if (design$n < 20) {
    abort(
      "thin", "A bandwidth cannot be selected from ", count_of(design$n, "row"),
      "; that takes 20. Give `bandwidth` as a number."
    )
  }
  if (selector == "ik" && (method$degree != 1 || method$deriv != 0)) {
    abort(
      "argument", "The \"ik\" `bandwidth` is for the jump in a local linear fit. With another ",
      "`degree` or `deriv`, use \"mserd\"."
    )
  }
  reply <- engine("select_bandwidths", list(
    design = design, method = method, selector = selector_spec(selector, method),
    ik = selector == "ik"
  ))
  check_local_status(reply, design, method, selecting = TRUE)
  if (reply$fell_back) {
    note(
      design$log, "sharp_bandwidth", quoted(design$info$treatment$name), " barely varies on one ",
      "side near the cutoff, so the bandwidth was selected for the jump in the outcome."
    )
  }
  shrink <- (design[["share"]] %||% 1)^bandwidth_rates(method, selector)
  list(h = reply$h * shrink[1], b = reply$b * shrink[2], d = reply$d, pilot = reply$pilot)
}

#' The powers of 1 / n at which a selector's h and b shrink
#' @param method List from `local_method()`.
#' @param selector String, one of `selectors`.
#' @noRd
bandwidth_rates <- function(method, selector) {
  p <- method$degree
  rates <- 1 / (2 * c(p, if (selector == "ik") p else method$bias_degree) + 3)
  rates + c(startsWith(selector, "cer") * p / ((3 + p) * (3 + 2 * p)), 0)
}

#' A bandwidth given as numbers, as a pair: below and above
#' @param x The value given.
#' @param name String, the argument's name.
#' @param design List from `read_design()`.
#' @param method List from `local_method()`.
#' @noRd
bandwidth_pair <- function(x, name, design, method) {
  unit <- score_unit(design$info$score)
  if (inherits(x, "difftime") && !is.null(unit)) x <- as.double(x, units = unit)
  if (identical(x, NA)) x <- NA_real_
  if (!is.numeric(x) || is.object(x) || !length(x) %in% 1:2) {
    abort(
      "bandwidth", quoted(name), " must be one number, two (below and above), a selector's name ",
      "such as \"mserd\", or an rd_bandwidth() result, not ", describe_value(x), "."
    )
  }
  if (anyNA(x) || any(x <= 0)) {
    abort(
      "bandwidth", quoted(name), " must be positive, not ", describe_value(x), ". ",
      bandwidth_remedy(design, method$bias_degree, name)
    )
  }
  if (setequal(names(x), c("below", "above"))) x <- x[c("below", "above")]
  rep_len(as.double(x), 2)
}

#' The pair (h, b) that one bandwidth argument stands for
#' @param x The value given.
#' @param name String, the argument's name.
#' @param design List from `read_design()`.
#' @param method List from `local_method()`.
#' @noRd
read_bandwidth <- function(x, name, design, method) {
  if (inherits(x, "rd_bandwidth")) {
    check_result(x)
    return(list(h = unname(x$bandwidth), b = unname(x$bias_bandwidth), selector = x$selector))
  }
  if (is.character(x)) {
    selector <- check_choice(tolower(x), selectors, name)
    return(c(select_bandwidths(design, method, selector)[c("h", "b")], selector = selector))
  }
  h <- bandwidth_pair(x, name, design, method)
  list(h = h, b = h, selector = "given")
}

#' The bandwidths that the user's arguments ask for
#' @param design List from `read_design()`.
#' @param method List from `local_method()`.
#' @param bandwidth,bias_bandwidth The user's arguments; `NULL` means "mserd", and what goes with h.
#' @return A list: `h` and `b`, each below and above, and `selector`, a name or "given".
#' @noRd
resolve_bandwidths <- function(design, method, bandwidth = NULL, bias_bandwidth = NULL) {
  if (!is.null(design[["sampled"]])) {
    return(read_bandwidth(design$sampled, "bandwidth", design, method))
  }
  chosen <- read_bandwidth(bandwidth %||% "mserd", "bandwidth", design, method)
  if (!is.null(bias_bandwidth)) {
    if (!is.null(method$rho)) {
      abort("argument", "`bias_bandwidth` and `rho` both set the bias bandwidth. Give only one.")
    }
    chosen$b <- read_bandwidth(bias_bandwidth, "bias_bandwidth", design, method)$b
  }
  if (!is.null(method$rho)) chosen$b <- chosen$h / method$rho
  chosen
}

#' Kernel weights, up to a constant
#' @param u Numeric vector of distances in bandwidths.
#' @param kernel String, one of `kernels`.
#' @noRd
kernel_weights <- function(u, kernel) {
  switch(kernel,
    triangular = pmax(1 - abs(u), 0),
    epanechnikov = pmax(1 - u^2, 0),
    uniform = as.double(abs(u) <= 1)
  )
}

#' Which rows have positive kernel weight
#' @param design List from `read_design()`.
#' @param h Numeric vector: the bandwidths below and above.
#' @param kernel String, one of `kernels`.
#' @noRd
in_window <- function(design, h, kernel) {
  u <- abs(design$score - design$cutoff) / if (h[1] == h[2]) h[1] else h[is_above(design) + 1L]
  if (kernel == "uniform") u <= 1 else u < 1
}
