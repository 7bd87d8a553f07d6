#' @section From question to function:
#' | You ask | Use |
#' |---|---|
#' | What is the effect at the cutoff, overall or by subgroup? | [rd_estimate()], [rd_plot()] |
#' | Does it vary? Is anyone helped, or harmed? | [rd_hetero_test()] |
#' | For whom is it larger? | [rd_tree()], [rd_forest()] |
#' | Does it carry beyond compliers and the cutoff? | [rd_external_test()], [rd_extrapolate()] |
#' | Do the data contradict the design? | [rd_diagnose()], [rd_validity_test()] |
#' | Do they contradict an instrument? | [iv_validity_test()] |
#' | With many cutoffs, what would another policy do? | [rd_multicutoff()], [rd_multicutoff_ate()] |
#' | Can I try it where the truth is known? | [rd_simulate()] |
#' | Can I have all of that in one document? | [rd_report()] |
#'
#' Start with `vignette("rdscope")`. [rdscope-input] says what data are accepted, and
#' [rdscope-results] what every result offers.
#'
#' @section Options:
#' \describe{
#'   \item{`rdscope.threads`}{The default of `threads`. Without it, all cores are used, within
#'     `OMP_THREAD_LIMIT`. A forked child, as in [parallel::mclapply()], always uses one. Results
#'     after [set.seed()] are the same bit for bit on any number of threads.}
#'   \item{`rdscope.progress`}{Whether long work shows a progress bar; by default in interactive use
#'     outside knitr.}
#'   \item{`rdscope.max_memory`}{A request that would take more bytes than this is refused before
#'     it starts; 8e9.}
#'   \item{`rdscope.max_fetch`}{The rows of a database table above which a bandwidth is selected on
#'     a sample; 5e6.}
#' }
#'
#' @section Conditions:
#' Errors have the class `rdscope_error` and warnings `rdscope_warning`, each with a subclass for
#' the cause, such as `rdscope_error_thin` or `rdscope_warning_weak_first_stage`. Every warning is
#' also kept in the result's `notes`.
#'
#' @keywords internal
#' @useDynLib rdscope, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

# The pronoun of ggplot2's mappings. Importing it would load ggplot2 with the package.
utils::globalVariables(".data")

#' What input is accepted
#'
#' Every function reads its data in the same way. Awkward input gives the result of its clean
#' equivalent; or a valid result with a note, which is kept and printed; or an error that names the
#' variable, the cause and the remedy. Nothing is dropped or recoded in silence, and your data are
#' never modified.
#'
#' @section Formulas:
#' The formula is `outcome ~ score`, or `outcome ~ score | moderators`, where `| .` means every
#' column with no other role. Other variables come as one-sided formulas: `cluster = ~school`.
#' Expressions such as `log(y)` and `I(age - 65)` are evaluated as in [lm()], before `subset`.
#' Moderators and `adjust` also take interactions and terms such as `poly(w, 2)`. Put backticks
#' around a name with spaces.
#'
#' @section Columns:
#' | Input | What happens |
#' |---|---|
#' | Tibble, data.table, grouped data, list | As a data frame; groups are ignored |
#' | Integer, logical, one-column matrix | As numbers |
#' | Labelled (Stata, SPSS) | The values are used; labels name axes and `factor()` levels |
#' | SPSS user-defined missing codes | Missing |
#' | 64-bit integers | Exact as identifiers; as numbers, an error beyond 2^53 |
#' | Date, POSIXct or difftime score | Needs a `cutoff` of the same class |
#' | Text or factor as score or outcome | An error that shows a value and the conversion |
#' | Text or factor as covariate | A category per level; unused levels are dropped |
#' | Decimal numbers stored as text | An error, also in a covariate |
#' | Blank text | Missing |
#' | Text that is not valid UTF-8 | Read as Windows-1252 |
#' | A byte-order mark in the first name | Ignored, with a note |
#' | Treatment as 0 and 1, logical or two-level factor | 1, `TRUE` or the second level is treated |
#' | Treatment as text or as 1 and 2 | A note gives the coding; an error if it is too unclear |
#'
#' @section Values:
#' A row with a missing value in any variable used is dropped, and a note counts such rows by
#' variable. Trees and forests keep rows with missing moderators. Infinite values and negative
#' weights are errors. A row of weight zero counts as absent, and only the weights' ratios matter:
#' they are sampling weights, not frequencies.
#'
#' Scores are compared with the cutoff exactly. `rule` says on which side a tie goes, a note counts
#' the ties, and a warning counts the scores that are a rounding error from the cutoff.
#'
#' @section Databases:
#' `data` may be a dbplyr table: see `vignette("large-data")`.
#'
#' @section Limits:
#' 2,147,483,647 rows; polynomials of degree 7; 10,000,000 draws; 1,024 threads. A fixed effect can
#' have as many levels as there are rows. Each function's page gives its own limits on cells, trees,
#' levels and cutoffs. Past a limit, or past `getOption("rdscope.max_memory")`, a call is refused at
#' once with an error of class `rdscope_error_limit` that says what to lower.
#'
#' @examples
#' messy <- transform(senate, vote = sub(".", ",", vote, fixed = TRUE))
#' try(rd_estimate(vote ~ margin, messy))
#' @name rdscope-input
NULL
