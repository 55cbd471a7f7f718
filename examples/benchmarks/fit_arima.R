# Usage: Rscript fit_arima.R FILE p d q P D Q s, where FILE holds one series a line.
# Prints the seconds spent fitting, then a line of coefficients a series, the mean last.
arguments <- commandArgs(trailingOnly = TRUE)
series <- lapply(strsplit(readLines(arguments[1]), " "), as.numeric)
orders <- as.integer(arguments[-1])
width <- sum(orders[c(1, 3, 4, 6)]) + 1
season <- list(order = orders[4:6], period = max(orders[7], 1))

attempt <- function(y, method) {
  fit <- suppressWarnings(arima(y, orders[1:3], season, method = method))
  c(coef(fit), 0)[seq_len(width)]
}

# The default stops when its CSS start is not stationary; a user would then ask for plain ML.
estimate <- function(y) {
  tryCatch(attempt(y, "CSS-ML"), error = function(e) {
    tryCatch(attempt(y, "ML"), error = function(e) rep(NaN, width))
  })
}

invisible(lapply(series[c(1, 1, 1)], estimate))
seconds <- system.time(estimates <- lapply(series, estimate))[["elapsed"]]
writeLines(format(seconds))
for (values in estimates) writeLines(paste(sprintf("%.17g", values), collapse = " "))
