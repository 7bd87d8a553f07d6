# From a column as it arrives to a plain vector. Missing values stay in, as NA.

#' Text as valid UTF-8. What is not valid as it stands is read as Windows-1252, or else Latin-1
#' @param x Character vector.
#' @noRd
as_utf8 <- function(x) {
  invalid <- !validUTF8(x) & Encoding(x) != "latin1"
  if (any(invalid)) {
    decoded <- iconv(x[invalid], "CP1252", "UTF-8")
    x[invalid] <- ifelse(is.na(decoded), iconv(x[invalid], "latin1", "UTF-8"), decoded)
  }
  if (!l10n_info()[["UTF-8"]]) Encoding(x)[Encoding(x) == "unknown"] <- "UTF-8"
  enc2utf8(x)
}

#' Turn SPSS's user-defined missing codes into `NA`, and load the methods for 64-bit integers
#' @param x A column.
#' @noRd
mark_missing <- function(x) {
  if (!is.object(x)) return(x)
  if (inherits(x, "integer64")) need_package("bit64", "read a column of 64-bit integers")
  if (inherits(x, "POSIXlt")) return(as.POSIXct(x))
  if (!inherits(x, "haven_labelled_spss")) return(x)
  values <- unclass(x)
  range <- attr(x, "na_range")
  coded <- values %in% attr(x, "na_values")
  if (!is.null(range)) coded <- coded | (values >= range[1] & values <= range[2])
  values[which(coded)] <- NA
  attr(values, "na_values") <- attr(values, "na_range") <- NULL
  values
}

#' The values of a labelled column
#' @param x A column.
#' @noRd
drop_labels <- function(x) {
  if (inherits(x, c("haven_labelled", "labelled")) && !is.factor(x)) as.vector(unclass(x)) else x
}

#' A column's variable label, or else its name
#' @param x A column.
#' @param name String.
#' @noRd
variable_label <- function(x, name) {
  label <- attr(x, "label", exact = TRUE)
  usable <- is.character(label) && length(label) == 1 && !is.na(label) && nzchar(label)
  if (usable) as_utf8(label) else name
}

#' Whether a column holds dates, times or durations
#' @param x Any object.
#' @noRd
is_time <- function(x) {
  inherits(x, c("Date", "POSIXt", "difftime"))
}

#' Stop unless a variable is one atomic column
#' @param x A column.
#' @param name String.
#' @noRd
check_single_column <- function(x, name) {
  if (is.atomic(x) && NCOL(x) == 1 && !is.complex(x) && !is.raw(x)) return(invisible())
  abort(
    "type", quoted(name), " must be one column of values, but it ",
    if (NCOL(x) != 1) paste("has", NCOL(x), "columns") else paste("is of type", typeof(x)),
    ". Give a plain vector."
  )
}

#' Stop for text where numbers are needed, with an offending value and the conversion
#' @param x Character vector or factor.
#' @param name String.
#' @noRd
stop_text <- function(x, name) {
  values <- trimws(as_utf8(unique(as.character(x))))
  values <- values[!is.na(values) & nzchar(values)]
  odd <- values[is.na(suppressWarnings(as.double(values)))]
  example <- c(odd, values, "")[1]
  remedy <- if (!length(odd)) {
    "Convert it with as.numeric(as.character(x))."
  } else if (grepl("^\\d{1,4}[-/.]\\d{1,2}[-/.]\\d{1,4}", example) && !grepl(",", example)) {
    "If these are dates, convert them with as.Date(x, format = ) and give a Date as `cutoff`."
  } else if (grepl("^[-+]?[0-9. ]*,[0-9]+([eE][-+]?[0-9]+)?$", example)) {
    paste(
      "If the comma is a decimal mark, read the file with read.csv2() or dec = \",\", or use",
      "as.numeric(sub(\",\", \".\", x))."
    )
  } else {
    "Recode such values as numbers or NA, then convert it with as.numeric(as.character(x))."
  }
  abort(
    "type", quoted(name), " must be numeric, but it is ", if (is.factor(x)) "a factor" else "text",
    ", with values such as ", dQuote(example, FALSE), ". ", remedy
  )
}

#' A column as plain doubles
#' @param x A column.
#' @param name String.
#' @param log Environment from `new_log()`, unused.
#' @noRd
as_number <- function(x, name, log = NULL) {
  check_single_column(x, name)
  if (is.character(x) || is.factor(x)) stop_text(x, name)
  if (!inherits(x, "integer64")) return(as.double(unclass(x)))
  value <- suppressWarnings(as.double(x))
  if (any(abs(value) > 2^53, na.rm = TRUE)) {
    abort(
      "type", quoted(name), " holds 64-bit integers beyond 2^53, which lose digits as doubles. ",
      "Subtract a constant from it first, or wrap it in factor() if it is an identifier."
    )
  }
  value
}

#' A column as a factor. Value labels name the levels, and blank text is missing
#' @param x A column.
#' @param name String.
#' @param log Environment from `new_log()`.
#' @noRd
as_category <- function(x, name, log) {
  check_single_column(x, name)
  if (is.factor(x)) {
    codes <- as.integer(x)
    levels <- levels(x)
  } else {
    labels <- attr(x, "labels", exact = TRUE)
    x <- if (inherits(x, "integer64")) as.character(x) else drop(drop_labels(x))
    values <- unique(x[!is.na(x)])
    values <- values[order(if (is.character(x)) as_utf8(values) else values)]
    codes <- match(x, values)
    levels <- as.character(values)
    named <- match(values, labels)
    if (!is.null(names(labels))) levels[!is.na(named)] <- names(labels)[named[!is.na(named)]]
    levels <- make.unique(as_utf8(levels), " #")
  }
  levels <- as_utf8(levels)
  kept <- unique(levels[!is.na(levels) & nzchar(trimws(levels))])
  if (length(kept) < length(levels)) codes <- match(levels, kept)[codes]
  structure(codes, levels = kept, class = c(if (is.ordered(x)) "ordered", "factor"))
}

#' Identifiers as integer codes in order of first appearance. Blank text is missing
#' @param x A column.
#' @param name String.
#' @param log Environment from `new_log()`, unused.
#' @noRd
as_id <- function(x, name, log = NULL) {
  check_single_column(x, name)
  if (is.factor(x)) x <- as.integer(as_category(x, name, log))
  x <- if (inherits(x, "integer64")) as.character(x) else as.vector(unclass(x))
  values <- unique(x)
  blank <- if (is.character(x)) !nzchar(trimws(as_utf8(values))) else FALSE
  match(x, values[!is.na(values) & !blank])
}

#' Stop if text is really numbers, which would silently become one category per value
#' @param x Character vector.
#' @param name String.
#' @noRd
check_not_numbers <- function(x, name) {
  values <- trimws(as_utf8(unique(x)))
  fractions <- grepl("^[-+]?[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?$", values)
  whole <- grepl("^[-+]?[0-9]+$", values)
  if (sum(fractions) > 2 && mean(fractions | whole) > 0.7) {
    stop_text(c(values[fractions], values), name)
  }
}

#' A covariate or moderator: doubles, a factor, or a numeric matrix for a term such as `poly(w, 2)`
#' @param x A column.
#' @param name String.
#' @param log Environment from `new_log()`.
#' @noRd
as_covariate <- function(x, name, log) {
  if (is.matrix(x) && ncol(x) > 1 && (is.numeric(x) || is.logical(x))) {
    return(matrix(as.double(x), nrow(x), dimnames = list(NULL, colnames(x) %||% seq_len(ncol(x)))))
  }
  if (is.character(x)) check_not_numbers(as.vector(unclass(x)), name)
  if (is.character(x) || is.factor(x)) return(as_category(x, name, log))
  as_number(x, name)
}

#' The distinct values of a treatment given as text, with the untreated one first if that is clear
#' @param levels Character vector of length 2.
#' @return The levels in order, or `NULL`.
#' @noRd
order_treatment_words <- function(levels) {
  treated <- tolower(trimws(levels)) %in% c("1", "t", "true", "y", "yes", "treated", "treatment")
  untreated <- tolower(trimws(levels)) %in%
    c("0", "f", "false", "n", "no", "control", "untreated", "not treated")
  if (sum(treated) == 1 && sum(untreated) == 1) c(levels[untreated], levels[treated])
}

#' Code a treatment, once the rows are settled
#' @param x Doubles or a factor, without missing values.
#' @param name String.
#' @param is_text Logical: whether the factor was made from text, so that its order means nothing.
#' @param kind String: "any" for binary or a dose, "binary", or "dose" to leave numbers as they are.
#' @param log Environment from `new_log()`.
#' @return A list: `value`, doubles; `treated`, the value that counts as treated, or `NULL`.
#' @noRd
code_treatment <- function(x, name, is_text, kind, log) {
  if (all(unclass(x) == unclass(x)[1])) {
    abort(
      "constant_treatment", "The treatment ", quoted(name), " is ", format(x[1]), " in every row, ",
      "so no effect is identified. Give the column of treatment received, with both its values."
    )
  }
  if (is.factor(x)) return(code_treatment_levels(x, name, is_text, kind, log))
  if (kind == "dose" || all(x == 0 | x == 1)) return(list(value = x))
  if (all(x == 1 | x == 2)) {
    note(log, "treatment_coding", quoted(name), " is coded 1 and 2: 2 was taken as treated.")
    return(list(value = x - 1, treated = "2"))
  }
  values <- sort(unique(x))
  if (kind == "binary") {
    abort(
      "treatment", "This method needs a binary treatment, but ", quoted(name), " takes the values ",
      list_of(format_number(values)), ". Recode it as 0 and 1, or as a condition inside I()."
    )
  }
  note(
    log, "treatment_coding", quoted(name), " takes ", count_of(length(values), "value"),
    " and was read as a dose: effects are per unit of it."
  )
  list(value = x)
}

#' `code_treatment()` for a factor
#' @param x Factor without unused levels.
#' @param name String.
#' @param is_text Logical.
#' @param kind String.
#' @param log Environment from `new_log()`.
#' @noRd
code_treatment_levels <- function(x, name, is_text, kind, log) {
  levels <- levels(x)
  ordered <- if (is_text) order_treatment_words(levels) else levels
  if (length(levels) > 2 || (is.null(ordered) && kind == "binary")) {
    abort(
      "treatment", "It is unclear which value of the treatment ", quoted(name), " means treated: ",
      "it takes the values ", list_of(dQuote(levels, FALSE)), ". Recode it as 0 and 1",
      if (kind != "binary") ", or as a numeric dose", "."
    )
  }
  treated <- (ordered %||% levels)[2]
  if (is_text) {
    tell <- if (is.null(ordered)) caution else note
    tell(
      log, "treatment_coding", quoted(name), " is text: ", dQuote(treated, FALSE),
      " was taken as treated. Use a factor or 0 and 1 to say otherwise."
    )
  }
  list(value = as.double(x == treated), treated = treated)
}
