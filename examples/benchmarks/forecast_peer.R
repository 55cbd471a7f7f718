# Usage: Rscript forecast_peer.R METHOD FILE, where METHOD is auto.arima, ets or theta, and each
# line of FILE holds a name, a period, a number of steps and then a series.
# Prints a line for each series: its name, the forecast, and then the lower and the upper limits
# of the 80% and of the 95% interval.
suppressMessages(library(forecast))
arguments <- commandArgs(trailingOnly = TRUE)
levels <- c(80, 95)
predict_with <- switch(arguments[1],
  auto.arima = function(y, steps) forecast(auto.arima(y), h = steps, level = levels),
  ets = function(y, steps) forecast(ets(y), h = steps, level = levels),
  theta = function(y, steps) thetaf(y, h = steps, level = levels)
)

for (fields in strsplit(readLines(arguments[2]), " ")) {
  numbers <- as.numeric(fields[-1])
  ahead <- suppressWarnings(predict_with(ts(numbers[-(1:2)], frequency = numbers[1]), numbers[2]))
  values <- c(ahead$mean, ahead$lower, ahead$upper)
  writeLines(paste(fields[1], paste(sprintf("%.10g", values), collapse = " ")))
  flush(stdout())
}
