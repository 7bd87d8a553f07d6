# Words and numbers for messages and printouts.

#' The first value unless it is `NULL`
#' @param x,fallback Any objects.
#' @noRd
`%||%` <- function(x, fallback) {
  if (is.null(x)) fallback else x
}

#' Names in backticks
#' @param x Character vector.
#' @noRd
quoted <- function(x) {
  paste0("`", x, "`")
}

#' Counts with thousands separators
#' @param n Numeric vector of whole numbers.
#' @noRd
format_count <- function(n) {
  gsub("(?<=\\d)(?=(\\d{3})+$)", ",", sprintf("%.0f", as.double(n)), perl = TRUE)
}

#' A count with its noun: "1 row", "1,200 rows"
#' @param n Numeric vector.
#' @param noun,plural Strings.
#' @noRd
count_of <- function(n, noun, plural = paste0(noun, "s")) {
  paste(format_count(n), ifelse(n == 1, noun, plural))
}

#' Items in a sentence: "a, b and c", or "a, b and 7 more"
#' @param x Character vector.
#' @param most Number of items to show.
#' @param last String, the word before the last item.
#' @noRd
list_of <- function(x, most = 5, last = "and") {
  if (length(x) > most) x <- c(x[seq_len(most)], paste(format_count(length(x) - most), "more"))
  if (length(x) < 2) return(paste(x, collapse = ""))
  paste(paste(x[-length(x)], collapse = ", "), last, x[length(x)])
}

#' Numbers, each to its own significant digits
#' @param x Numeric vector.
#' @param digits Number of significant digits.
#' @noRd
format_number <- function(x, digits = 4) {
  x <- as.double(x) + 0
  large <- is.finite(x) & abs(x) >= 10^digits & abs(x) < 1e15
  ifelse(large, format_count(x), sprintf("%.*g", as.integer(digits), x))
}

#' Numbers to common decimal places, enough for `digits` digits of a typical `precision`
#' @param x Numeric vector.
#' @param precision Numeric vector, usually the standard errors.
#' @param digits Number of significant digits of the precision to show.
#' @noRd
format_aligned <- function(x, precision = x, digits = 3) {
  precision <- abs(precision[is.finite(precision) & precision != 0])
  if (!length(precision)) return(format_number(x))
  places <- digits - 1 - floor(log10(stats::median(precision)))
  if (places > 7 || places < -6) return(format_number(x))
  places <- as.integer(max(places, 0))
  sprintf("%.*f", places, round(x, places) + 0)
}

#' P-values, never shown as zero
#' @param p Numeric vector.
#' @param prefix Logical: whether to write "p = 0.031" and "p < 0.001", for a sentence.
#' @noRd
format_p <- function(p, prefix = FALSE) {
  small <- !is.na(p) & p < 0.001
  if (prefix) return(ifelse(small, "p < 0.001", sprintf("p = %.3f", p)))
  ifelse(small, "<0.001", sprintf("%.3f", p))
}

#' Fractions as percentages
#' @param x Numeric vector.
#' @param digits Number of significant digits.
#' @noRd
format_percent <- function(x, digits = 3) {
  paste0(format_number(100 * x, digits), "%")
}

#' Intervals: "\[1.20, 3.45\]"
#' @param low,high Numeric vectors.
#' @param precision Numeric vector that sets the decimal places.
#' @noRd
format_interval <- function(low, high, precision = (high - low) / 4) {
  text <- paste0("[", format_aligned(low, precision), ", ", format_aligned(high, precision), "]")
  ifelse(is.na(low) | is.na(high), "NA", text)
}

#' A pair of values below and above the cutoff, or one value if they are equal
#' @param x Character vector of length 2.
#' @noRd
format_sides <- function(x) {
  if (x[1] == x[2]) paste(x[1], "on each side") else paste0(x[1], " below, ", x[2], " above")
}

#' The rows of a result: "1,297; within the bandwidth 360 below, 323 above"
#' @param n Number of rows used.
#' @param n_window Numeric vector: those within the bandwidth, below and above.
#' @noRd
format_rows <- function(n, n_window) {
  paste0(format_count(n), "; within the bandwidth ", format_sides(format_count(n_window)))
}

#' The width of printouts
#' @noRd
print_width <- function() {
  max(40, min(getOption("width", 80), 100))
}

#' Lines of a wrapped paragraph
#' @param ... Pieces of the text.
#' @noRd
format_text <- function(...) {
  strwrap(paste0(...), print_width())
}

#' Strings padded to one display width
#' @param x Character vector.
#' @param left Logical: whether to align on the left.
#' @noRd
pad <- function(x, left = TRUE) {
  width <- nchar(x, "width")
  space <- strrep(" ", max(width) - width)
  if (left) paste0(x, space) else paste0(space, x)
}

#' Lines of "Label:  value", with the values aligned and wrapped
#' @param ... Named strings; `NULL` ones are left out.
#' @noRd
format_fields <- function(...) {
  fields <- unlist(list(...))
  labels <- pad(paste0(names(fields), ": "))
  indent <- strrep(" ", nchar(labels[1], "width"))
  unlist(use.names = FALSE, Map(function(label, value) {
    lines <- strwrap(value, print_width() - nchar(indent))
    paste0(c(label, rep(indent, length(lines) - 1)), lines)
  }, labels, fields))
}

#' Lines of a table. If it is too wide, the first column is wrapped onto further lines
#' @param columns Named list of character vectors of one length; the names are the header.
#' @param left Integer vector: the columns to align on the left.
#' @noRd
format_table <- function(columns, left = 1) {
  cells <- Map(function(header, x) c(header, ifelse(is.na(x), "NA", x)), names(columns), columns)
  rest <- Map(pad, cells[-1], seq_along(cells)[-1] %in% left)
  rest <- do.call(paste, c(unname(rest), list(character(length(cells[[1]])), sep = "  ")))
  room <- max(14, print_width() - max(nchar(rest, "width")))
  first <- lapply(cells[[1]], function(x) {
    if (nchar(x, "width") <= room) x else strwrap(x, room + 1, exdent = 2)
  })
  beside <- character(sum(lengths(first)))
  beside[cumsum(lengths(first)) - lengths(first) + 1] <- rest
  trimws(paste(pad(unlist(first), 1 %in% left), beside, sep = "  "), "right")
}

#' Lines of a table of effects: the estimate, its interval and its p-value
#' @param table Data frame from `effect_table()`.
#' @param level Number, the confidence level.
#' @param extra Named list of further character columns, put last.
#' @param detail Logical: whether to add the standard errors and the bias-corrected estimate.
#' @noRd
format_effects <- function(table, level, extra = list(), detail = FALSE) {
  robust <- !is.null(table$estimate.bc)
  number <- function(x) if (!is.null(x)) format_aligned(x, table$std.error)
  columns <- list(
    table$term, number(table$estimate), if (detail || !robust) number(table$std.error),
    if (detail) number(table$estimate.bc), if (detail) number(table$std.error.bc),
    format_interval(table$conf.low, table$conf.high, table$std.error), format_p(table$p.value)
  )
  interval <- paste0(format_percent(level, 4), if (robust) " robust", " CI")
  names(columns) <- c(" ", "Estimate", "SE", "Corrected", "Robust SE", interval, "p")
  format_table(c(columns[lengths(columns) > 0], extra))
}

#' The sentence that goes with a robust interval
#' @noRd
robust_remark <- function() {
  format_text(
    "Robust intervals and p-values are centred on the bias-corrected estimate, which summary() ",
    "shows."
  )
}

#' Lines for a result's notes
#' @param notes Character vector.
#' @noRd
format_notes <- function(notes) {
  if (!length(notes)) return(character())
  c("", "Notes:", strwrap(paste("-", notes), print_width(), exdent = 2))
}
