# MALDIquant's standard workflow: Rscript maldiquant.R OUT.tsv (TABLE.tsv | SPECTRUM.csv...)
# Writes the matrix, and prints the median number of peaks a spectrum before and after binning.
suppressMessages(library(MALDIquant))
arguments <- commandArgs(TRUE)
files <- arguments[-1]
if (length(files) == 1) {
  table <- read.delim(files, check.names = FALSE)
  spectra <- lapply(table[-1], function(y) createMassSpectrum(table[[1]], y))
} else {
  read <- function(file) with(setNames(read.csv(file), c("x", "y")), createMassSpectrum(x, pmax(y, 0)))
  spectra <- setNames(lapply(files, read), basename(files))
}
samples <- names(spectra)
spectra <- transformIntensity(spectra, method = "sqrt")
spectra <- smoothIntensity(spectra, method = "SavitzkyGolay", halfWindowSize = 10)
spectra <- removeBaseline(spectra, method = "SNIP", iterations = 100)
spectra <- calibrateIntensity(spectra, method = "TIC")
spectra <- alignSpectra(spectra, halfWindowSize = 20, SNR = 2, tolerance = 0.002)
found <- detectPeaks(spectra, method = "MAD", halfWindowSize = 20, SNR = 2)
common <- filterPeaks(binPeaks(found, tolerance = 0.002), minFrequency = 0.25)
heights <- intensityMatrix(common, spectra)
rownames(heights) <- samples
result <- data.frame(mz = colnames(heights), t(heights), check.names = FALSE)
write.table(result, arguments[1], sep = "\t", row.names = FALSE, quote = FALSE)
cat(median(lengths(found)), median(lengths(common)))
