"""The works that the built-in steps cite."""

DE_CHEVEIGNE = (
    "de Cheveigné A, Arzounian D (2018). Robust detrending, rereferencing, outlier detection, and "
    "inpainting for multichannel data. NeuroImage 172, 903-912."
)
MITRA = "Mitra P, Bokil H (2007). Observed Brain Dynamics. Oxford University Press."
MULLEN = "Mullen T, Robbins K. CleanLine, a plug-in for EEGLAB (software)."
VAN_DRIEL = (
    "van Driel J, Olivers CNL, Fahrenfort JJ (2021). High-pass filtering artifacts in multivariate "
    "classification of neural time series data. Journal of Neuroscience Methods 352, 109080."
)
