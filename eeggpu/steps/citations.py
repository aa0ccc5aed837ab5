"""The works that the built-in steps cite."""

DE_CHEVEIGNE = (
    "de Cheveigné A, Arzounian D (2018). Robust detrending, rereferencing, outlier detection, and "
    "inpainting for multichannel data. NeuroImage 172, 903-912."
)
LEE = (
    "Lee TW, Girolami M, Sejnowski TJ (1999). Independent component analysis using an extended "
    "infomax algorithm for mixed subgaussian and supergaussian sources. Neural Computation 11, "
    "417-441."
)
ABLIN = (
    "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component analysis by "
    "preconditioning with Hessian approximations. IEEE Transactions on Signal Processing 66, "
    "4040-4049."
)
ICLABEL = (
    "Pion-Tonachini L, Kreutz-Delgado K, Makeig S (2019). ICLabel: an automated "
    "electroencephalographic independent component classifier, dataset, and website. NeuroImage "
    "198, 181-197."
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


LUCK = (
    "Luck SJ, Stewart AX, Simmons AM, Rhemtulla M (2021). Standardized measurement error: a "
    "universal metric of data quality for averaged event-related potentials. Psychophysiology 58, "
    "e13793."
)


LUU = (
    "Luu P, Ferree T (2005). Determination of the HydroCel Geodesic Sensor Nets' average electrode "
    "positions and their 10-10 international equivalents. Electrical Geodesics, technical note."
)
