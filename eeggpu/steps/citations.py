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
PERRIN = (
    "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines for scalp potential "
    "and current density mapping. Electroencephalography and Clinical Neurophysiology 72, 184-187."
)
PREP = (
    "Bigdely-Shamlo N, Mullen T, Kothe C, Su KM, Robbins KA (2015). The PREP pipeline: "
    "standardized preprocessing for large-scale EEG analysis. Frontiers in Neuroinformatics 9, 16."
)
