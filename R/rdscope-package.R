#' @keywords internal
#' @useDynLib rdscope, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

# The pronoun of ggplot2's mappings. Importing it would load ggplot2 with the package.
utils::globalVariables(".data")
