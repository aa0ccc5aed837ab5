"""Each method as its definition reads: one row, plain loops, no tricks."""

import numpy as np
from scipy import optimize, signal, stats


def butterworth(x, sfreq, l_freq, h_freq, order=3, stop=False, n_pad=None):
    pad = 2 * len(x) if n_pad is None else n_pad
    ramp = (x[-1] - x[0]) / (2 * pad + 1) * np.arange(1, pad + 1)
    padded = np.r_[(x[0] + ramp)[::-1], x, x[-1] - ramp]
    edges = [edge for edge in (l_freq, h_freq) if edge is not None]
    kind = "low" if l_freq is None else "high" if h_freq is None else "stop" if stop else "band"
    sos = signal.butter(order, np.squeeze(edges), kind, fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, padded, padlen=3 * order * len(edges))[pad : pad + len(x)]


def weighted_fit(y, columns, w):
    return columns @ np.linalg.lstsq(columns * np.sqrt(w)[:, None], y * np.sqrt(w))[0]


def trend_columns(n, order, basis="polynomials"):
    u = np.linspace(-1, 1, n)
    if basis == "polynomials":
        return np.polynomial.chebyshev.chebvander(u, order)
    waves = [wave(np.pi * k * u) for k in range(1, order + 1) for wave in (np.sin, np.cos)]
    return np.column_stack([np.ones(n), *waves])


def robust_detrend(x, fit, w=None, threshold=3.0, n_iter=4):
    """Return residual and weights; `fit` makes the trend from the weights."""
    w = np.ones(len(x)) if w is None else w.copy()
    for _ in range(n_iter):
        residual = x - fit(w)
        d = w * residual
        w[np.abs(d) > threshold * d.std()] = 0
    return residual, w


def windowed_trend(x, w, order, window, length):
    n, length = len(x), min(length, len(x))
    total, weight = np.zeros(n), np.zeros(n)
    triangle = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1))
    for start in sorted({*range(0, n - length, length // 2), n - length}):
        span = slice(start, start + length)
        if np.count_nonzero(w[span]) >= window / 2 or length == n:
            fit = weighted_fit(x[span], trend_columns(length, order), w[span])
        else:
            fit = windowed_trend(x, w, order, window, 2 * length)[span]
        total[span] += triangle * fit
        weight[span] += triangle
    return total / weight


def least_absolute_line(y):
    """Solve the dual linear programme; its multipliers are the line."""
    columns = trend_columns(len(y), 1)
    result = optimize.linprog(-y, A_eq=columns.T, b_eq=[0, 0], bounds=(-1, 1))
    return columns @ -result.eqlin.marginals


def least_squares_line(y):
    return weighted_fit(y, trend_columns(len(y), 1), np.ones(len(y)))


def local_detrend(x, m, step, fit_line):
    total, weight, own = np.zeros((3, len(x)))
    tricube = (1 - np.abs((np.arange(m) + 1 - m / 2) / (m / 2)) ** 3) ** 3
    for start in range(0, len(x) - m + 1, step):
        own[start : start + m] = fit = fit_line(x[start : start + m])
        total[start : start + m] += tricube * fit
        weight[start : start + m] += tricube
    trend = np.divide(total, weight, out=own, where=weight > 0)
    for t in range(start + m - 2, len(x)):
        trend[t] = fit[0] + (fit[1] - fit[0]) * (t - start)
    return x - trend


def f_test(frame, tapers, nfft):
    """Return J, A and F of one window."""
    j = np.fft.rfft(tapers * frame, nfft)
    h = tapers.sum(axis=1) * (np.arange(len(tapers)) % 2 == 0)
    a = h @ j / (h @ h)
    return j, a, (len(h) - 1) * np.abs(a) ** 2 * (h @ h) / (np.abs(j - np.outer(h, a)) ** 2).sum(0)


def best_wave(frame, t, tapers, freq, spacing):
    """Return frequency and amplitude at the spectrum's peak within half a bin of `freq`.

    The taper is the mixture of the even ones that sums to 1, ends at 0, and has the least energy.
    """
    even = tapers[::2]
    taper = np.linalg.lstsq([even.sum(axis=1), even[:, 0]], [1, 0])[0] @ even

    def amplitude(hz):
        return np.sum(taper * frame * np.exp(-2j * np.pi * hz * t))

    bounds = freq - spacing / 2, freq + spacing / 2
    peak = optimize.minimize_scalar(
        lambda hz: -abs(amplitude(hz)), bounds=bounds, options={"xatol": 1e-9}
    ).x
    return peak, amplitude(peak)


def cleanline(
    x,
    sfreq,
    freqs,
    bandwidth=2.0,
    scan_width=2.0,
    alpha=0.01,
    window=4.0,
    step=1.0,
    smoothing=100.0,
    pad=2,
    max_iter=10,
    detrend=True,
    refine=False,
):
    x, size, stride = x.copy(), round(window * sfreq), round(step * sfreq)
    count = int(window * bandwidth - 1)
    tapers = signal.windows.dpss(size, window * bandwidth / 2, count)
    nfft = size if pad == -1 else 2 ** (int(np.ceil(np.log2(size))) + pad)
    grid, critical = np.fft.rfftfreq(nfft, 1 / sfreq), stats.f.ppf(1 - alpha, 2, 2 * count - 2)

    def frame_at(start):
        frame = x[start : start + size]
        return signal.detrend(frame) if detrend else frame

    def test(start):
        return f_test(frame_at(start), tapers, nfft)

    def nearest(freq):
        return int(np.argmin(np.abs(grid - freq)))

    def power(freq):
        starts = range(0, len(x) - size + 1, size)
        return np.mean([np.abs(test(start)[0][:, nearest(freq)]) ** 2 for start in starts])

    active = [] if freqs == "all" else list(freqs)
    for _ in range(max_iter):
        before, found, joined, end = [power(freq) for freq in active], set(), np.zeros(len(x)), 0
        for start in sorted({*range(0, len(x) - size + 1, stride), len(x) - size}):
            _, a, f = test(start)
            bins = (
                {k for k in signal.argrelmax(f)[0] if f[k] >= critical} if freqs == "all" else set()
            )
            for freq in active:
                scan = range(nearest(freq - scan_width / 2), nearest(freq + scan_width / 2) + 1)
                best = max(scan, key=f.__getitem__)
                if f[best] >= critical:
                    bins.add(best)
                    found.add(freq)
            t = np.arange(size) / sfreq
            waves = [(grid[k], a[k]) for k in bins]
            if refine:
                waves = [best_wave(frame_at(start), t, tapers, grid[k], grid[1]) for k in bins]
            fit = sum((2 * np.real(c * np.exp(2j * np.pi * hz * t)) for hz, c in waves), 0 * t)
            overlap = end - start
            if overlap > 0:
                place = (np.arange(1, overlap + 1) - overlap / 2) / overlap
                s = (
                    np.heaviside(place, 0.5)
                    if smoothing == np.inf
                    else 1 / (1 + np.exp(-smoothing * place))
                )
                fit[:overlap] = s * fit[:overlap] + (1 - s) * joined[start:end]
            joined[start : start + size], end = fit, start + size
        x -= joined
        active = [
            f for f, old in zip(active, before, strict=True) if f in found and power(f) <= old
        ]
    return x


def fit_ar(segments, max_order):
    """Return the padded coefficients of the best order, from segments that share a model."""
    segments = [segment - segment.mean() for segment in segments]
    n, options = sum(map(len, segments)), []
    for p in range(1, max_order + 1):
        forward = np.vstack([np.lib.stride_tricks.sliding_window_view(s, p + 1) for s in segments])
        windows = np.vstack([forward[:, ::-1], forward])
        coef = np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0]
        s2 = np.mean((windows[:, 0] - windows[:, 1:] @ coef) ** 2)
        options.append((n * np.log(s2) + 2 * p + 2 * p * (p + 1) / (n - p - 1), coef))
    coef = min(options, key=lambda option: option[0])[1]
    return np.pad(coef, (0, max_order - len(coef)))


def ar_errors(x, coef, order):
    x, errors = x - x.mean(), np.zeros(len(x))
    for t in range(order, len(x)):
        errors[t] = abs(x[t] - sum(coef[k] * x[t - 1 - k] for k in range(order)))
    return errors


def rowwise(function, x, *args, **options):
    return np.apply_along_axis(lambda row: function(row, *args, **options), -1, x)


def _source_signs(y):
    """1 for a peaked source, and -1 for a flat one (Lee et al., 1999)."""
    t = np.tanh(y)
    return np.sign(np.mean(1 - t**2, axis=1) * np.mean(y**2, axis=1) - np.mean(t * y, axis=1))


def extended_infomax(x, steps=400):
    """Whiten, and follow the natural gradient in small steps."""
    x = x - x.mean(axis=1, keepdims=True)
    values, axes = np.linalg.eigh(np.cov(x))
    w = axes / np.sqrt(values) @ axes.T
    for _ in range(steps):
        y = w @ x
        score = y + _source_signs(y)[:, None] * np.tanh(y)
        w = w + 0.3 * (np.eye(len(w)) - score @ y.T / x.shape[1]) @ w
    return w


def infomax_loss(unmixing, x):
    """The negative log-likelihood in nats, with each source at its best scale and density."""
    y = unmixing @ (x - x.mean(axis=1, keepdims=True))
    grid = np.linspace(-20, 20, 4001)
    losses = []
    for sign in (1, -1):
        total = np.trapezoid(np.exp(-(grid**2) / 2) * np.cosh(grid) ** -sign, grid)
        scale = 1 / y.std(axis=1, keepdims=True)
        for _ in range(12):
            u = scale * y
            scale = scale / np.sqrt(np.mean(u * (u + sign * np.tanh(u)), axis=1, keepdims=True))
        u = scale * y
        energy = u**2 / 2 + sign * (np.logaddexp(u, -u) - np.log(2))
        losses.append(energy.mean(axis=1) + np.log(total) - np.log(scale[:, 0]))
    volume = np.linalg.slogdet(unmixing @ unmixing.T)[1] / 2
    return np.min(losses, axis=0).sum() - volume


def costly_blocks(x, sfreq):
    """Mark each tenth of a second all of whose windows lie over twice the mean power kept."""
    size = round(sfreq / 10)
    means = [x[:, k : k + size].mean(axis=1) for k in range(0, x.shape[1] - size + 1, size)]
    power = np.array([np.var(means[k : k + 10], axis=0).mean() for k in range(len(means) - 9)])
    limit = np.inf
    while 2 * power[power <= limit].mean() < limit:
        limit = 2 * power[power <= limit].mean()
    return np.array([(power[max(k - 9, 0) : k + 1] > limit).all() for k in range(len(means))])


def _framed(x, sfreq):
    """Return the spectra of one stretch, (n_rows, n_frames, n_bins), the bands, and the inverse."""
    hop = round(sfreq / 2)
    n = x.shape[1]
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
    padded = np.pad(x, [(0, 0), (hop, hop + -n % hop)], "reflect")
    starts = range(0, padded.shape[1] - hop, hop)
    spectra = np.stack([np.fft.rfft(padded[:, k : k + 2 * hop] * window) for k in starts], axis=1)
    centres = [0, 2, 4, 8, 16, 32, 64, 128]
    bands = np.array(
        [np.interp(np.fft.rfftfreq(2 * hop, 1 / sfreq), centres, e) for e in np.eye(8)]
    )

    def inverse(changed):
        out = np.zeros((len(changed), padded.shape[1]))
        for frame, start in enumerate(starts):
            out[:, start : start + 2 * hop] += np.fft.irfft(changed[:, frame]) * window
        return out[:, hop : hop + n]

    return spectra, bands, inverse


def _gate(artifact, bound):
    return 1 - np.minimum(1, (bound + 1e-30) / (artifact + 1e-30)) ** 2


def repair_pops(x, sfreq):
    n = len(x)
    centring = np.eye(n) - 1 / n
    spectra, bands, inverse = _framed(centring @ (x - x.mean(axis=1, keepdims=True)), sfreq)
    loudness = np.median(np.sum(np.abs(spectra[..., 1:31]) ** 2, axis=2), axis=0)
    low = spectra[..., 1:31] / np.sqrt(np.maximum(loudness, np.median(loudness)))[:, None]
    covariance = np.einsum("cfk,dfk->cd", low, low.conj()).real
    ridge = 0.01 * np.median(np.diag(covariance)) * np.eye(n)
    precision = centring @ np.linalg.inv(covariance + ridge) @ centring
    own = np.einsum("cd,dfk->cfk", precision / np.diag(precision)[:, None], spectra)
    power, heard = (np.abs(z) ** 2 @ bands.T for z in (own, spectra))
    usual = np.median(power, axis=1)
    gains = np.zeros_like(power)
    for frame, band in np.ndindex(power.shape[1:]):
        row = np.argmax(power[:, frame, band] / usual[:, band])
        head = np.delete(heard[:, frame, band], row).mean()
        gains[row, frame, band] = _gate(
            power[row, frame, band], 4 * max(head, 2 * usual[row, band])
        )
    return x - inverse(own * (gains @ bands))


def remove_targeted(x, sfreq, unmixing, mixing):
    centred = x - x.mean(axis=1, keepdims=True)
    courses, bands, inverse = _framed(unmixing @ centred, sfreq)
    rest = _framed(centred - mixing @ unmixing @ centred, sfreq)[0]
    bound = 4 * np.mean(np.abs(rest) ** 2 @ bands.T, axis=0)
    out = x.copy()
    for course, field in zip(courses, mixing.T, strict=True):
        artifact = np.max(field**2) * np.abs(course) ** 2 @ bands.T
        gains = np.zeros_like(artifact)
        for band in range(8):
            summed = slice(min(band, 1), band + 1)
            gains[:, band] = _gate(artifact[:, summed].sum(axis=1), bound[:, summed].sum(axis=1))
            if band < 2 and len(x) >= 16:
                steady = _gate(artifact[:, band].mean(), bound[:, band].mean())
                gains[:, band] = np.maximum(gains[:, band], steady)
        out -= field[:, None] * inverse((course * (gains @ bands))[None])
    return out
