/* One row's log-likelihood and its derivatives in the linear predictor, for each family.
   exp and log1p are written out, without branches or calls, so that loops over them vectorise. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

enum { GAUSSIAN, LOGIT, PROBIT, CLOGLOG, POISSON, NEGATIVE_BINOMIAL, GAMMA };

typedef struct {
    double value, score, observed, expected;
} row_terms;

INLINE double vector_exp(double x) {
    const double shifter = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    x = x < -700 ? -700 : x;
    x = x > 700 ? 700 : x;
    const double shifted = x * 1.4426950408889634 + shifter, power = shifted - shifter;
    const double r = (x - power * 0.6931471803691238) - power * 1.9082149292705877e-10;
    const double r2 = r * r, r4 = r2 * r2;
    const double low = r + r2 * (1. / 2 + r * (1. / 6));
    const double middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    const double high = (1. / 40320 + r * (1. / 362880)) +
                        r2 * (1. / 3628800 + r * (1. / 39916800)) + r4 * (1. / 479001600);
    uint64_t bits;
    double scale;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52;
    memcpy(&scale, &bits, 8);
    return scale * (1 + (low + r4 * (middle + r4 * high)));
}

/* log(1 + x) for x in [0, 1], by the series of 2 atanh(s) with |s| < 0.172. */
INLINE double unit_log1p(double x) {
    const double upper = x > 0.41421356237309503 ? 1 : 0;
    const double s = (x - upper) / (x + (2 + upper)), t = s * s, t2 = t * t, t4 = t2 * t2;
    const double low = (2 + t * (2. / 3)) + t2 * (2. / 5 + t * (2. / 7));
    const double middle = (2. / 9 + t * (2. / 11)) + t2 * (2. / 13 + t * (2. / 15));
    const double high = 2. / 17 + t * (2. / 19);
    return upper * 0.6931471805599453 + s * (low + t4 * (middle + t4 * high));
}

INLINE double vector_log(double x) {
    uint64_t bits, high;
    double mantissa, exponent;
    memcpy(&bits, &x, 8);
    high = bits >> 52 | 0x4330000000000000; /* 2^52 plus the biased exponent */
    bits = (bits & 0x000FFFFFFFFFFFFF) | 0x3FF0000000000000;
    memcpy(&exponent, &high, 8);
    memcpy(&mantissa, &bits, 8);
    return (exponent - 4503599627371519.0) * 0.6931471805599453 + unit_log1p(mantissa - 1);
}

/* The derivatives of `events` log p + `others` log(1 - p), where p has log odds x, and `small`
   is exp(-|x|). `expected` holds p. */
INLINE row_terms odds_slopes(double x, double small, double events, double others) {
    const double large = 1 / (1 + small);
    const double p = x > 0 ? large : small * large, q = x > 0 ? small * large : large;
    return (row_terms){0, events * q - others * p, (events + others) * p * q, p};
}

INLINE row_terms odds_terms(double x, double events, double others) {
    const double small = vector_exp(-fabs(x));
    row_terms t = odds_slopes(x, small, events, others);
    t.value = (x > 0 ? -others : events) * x - (events + others) * unit_log1p(small);
    return t;
}

#define ROW(name) \
    INLINE row_terms name(double eta, double y, double log_y, double size, double log_size)

ROW(gaussian_row) { return (row_terms){-0.5 * (y - eta) * (y - eta), y - eta, 1, 1}; }

ROW(logit_row) {
    row_terms t = odds_terms(eta, y, 1 - y);
    t.expected = t.observed;
    return t;
}

/* Measured from the saturated fit, which keeps the digits of very large counts. */
ROW(poisson_row) {
    const double mean = vector_exp(eta);
    return (row_terms){y * (eta - log_y) + (y - mean), y - mean, mean, mean};
}

ROW(negative_binomial_row) {
    row_terms t = odds_terms(eta - log_size, y, size);
    t.expected *= size;
    return t;
}

ROW(gamma_row) {
    const double ratio = vector_exp(log_y - eta);
    return (row_terms){(log_y - eta) + (1 - ratio), ratio - 1, ratio, 1};
}

ROW(probit_row) {
    /* The tail beyond |eta|, and the density over each side's probability. */
    const double x = fabs(eta), log_density = -0.5 * x * x - 0.9189385332046727;
    const double tail = 0.5 * erfc(x * 0.7071067811865476), density = exp(log_density);
    const double u = 1 / (x * x + 1e-300);
    const double far = x < 30 ? density / tail : x / (1 - u * (1 - 3 * u * (1 - 5 * u)));
    const double log_tail = x < 30 ? log(tail) : log_density - log(far);
    const double near = density / (1 - tail), share = eta > 0 ? y : 1 - y;
    const double slope = share * near - (1 - share) * far;
    return (row_terms){(1 - share) * log_tail - share * unit_log1p(tail / (1 - tail)),
                       eta > 0 ? slope : -slope,
                       share * near * (near + x) + (1 - share) * far * (far - x), near * far};
}

ROW(cloglog_row) {
    const double hazard = vector_exp(eta), p = -expm1(-hazard);
    const double ratio = hazard * exp(-hazard) / p;
    return (row_terms){y * (eta < -36 ? eta : log(p)) - (1 - y) * hazard,
                       y * ratio - (1 - y) * hazard,
                       y * ratio * (ratio + hazard - 1) + (1 - y) * hazard, hazard * ratio};
}
