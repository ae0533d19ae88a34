/* The inner loops. dispatch.h includes this file once for each instruction set, with LOOP(name)
   giving a function's name and TARGET its attributes. Designs are stored column by column. */

TARGET static double LOOP(dot)(const double *a, const double *b, ptrdiff_t n) {
    double sum = 0;
    ptrdiff_t done = 0;
    if (n >= 256) { /* Four sums at once, since each addition waits for the last. */
        const ptrdiff_t q = n / 16 * 4;
        double s1 = 0, s2 = 0, s3 = 0;
#pragma omp simd reduction(+ : sum, s1, s2, s3)
        for (ptrdiff_t i = 0; i < q; i++) {
            sum += a[i] * b[i], s1 += a[i + q] * b[i + q];
            s2 += a[i + 2 * q] * b[i + 2 * q], s3 += a[i + 3 * q] * b[i + 3 * q];
        }
        sum += s1 + s2 + s3, done = 4 * q;
    }
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = done; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* In place, for positive numbers that are not subnormal. */
TARGET static void LOOP(logs)(double *x, ptrdiff_t n) {
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) x[i] = vector_log(x[i]);
}

/* out = exp(x - shift), or zero where that is below exp(-600). */
TARGET static void LOOP(exps)(double *out, const double *x, double shift, ptrdiff_t n) {
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        const double value = vector_exp(x[i] - shift);
        out[i] = x[i] - shift > -600 ? value : 0;
    }
}

/* out += the sum over j < k of coef[j] * matrix[which[j]], on n entries. */
TARGET static void LOOP(combine)(double *out, const double *matrix, ptrdiff_t stride,
                                 const int *which, const double *coef, int k, ptrdiff_t n) {
    int j = 0;
    for (; j + 4 <= k; j += 4) {
        const double *a = matrix + which[j] * stride, *b = matrix + which[j + 1] * stride;
        const double *c = matrix + which[j + 2] * stride, *d = matrix + which[j + 3] * stride;
        const double fa = coef[j], fb = coef[j + 1], fc = coef[j + 2], fd = coef[j + 3];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) out[i] += fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i];
    }
    for (; j < k; j++) {
        const double *a = matrix + which[j] * stride, fa = coef[j];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) out[i] += fa * a[i];
    }
}

/* matrix[j] -= factor[j] * row, for each of k rows of length n. */
TARGET static void LOOP(rank_one)(double *matrix, const double *factor, const double *row, int k,
                                  ptrdiff_t n) {
    for (int j = 0; j < k; j++) {
        double *out = matrix + j * n;
        const double f = factor[j];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++) out[i] -= f * row[i];
    }
}

/* For n <= ROW_BLOCK rows, adds X'WX to the lower triangle of `out` (k wide) and X'score to its
   row k. Tiles of three by three keep nine sums in registers. */
TARGET static void LOOP(gram)(double *out, const double *design, ptrdiff_t stride,
                              const int *which, int k, const double *weight, const double *score,
                              ptrdiff_t n) {
    double weighted[3][ROW_BLOCK];
    for (int a = 0; a <= k; a += 3) {
        const double *left[3];
        for (int r = 0; r < 3; r++) {
            left[r] = score;
            if (a + r < k) {
                const double *x = design + which[a + r] * stride;
#pragma omp simd
                for (ptrdiff_t i = 0; i < n; i++) weighted[r][i] = weight[i] * x[i];
                left[r] = weighted[r];
            }
        }
        for (int b = 0; b <= a && b < k; b += 3) {
            const double *u0 = left[0], *u1 = left[1], *u2 = left[2];
            const double *x0 = design + which[b] * stride;
            const double *x1 = b + 1 < k ? design + which[b + 1] * stride : x0;
            const double *x2 = b + 2 < k ? design + which[b + 2] * stride : x0;
            double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0, s8 = 0;
#pragma omp simd reduction(+ : s0, s1, s2, s3, s4, s5, s6, s7, s8)
            for (ptrdiff_t i = 0; i < n; i++) {
                s0 += u0[i] * x0[i], s1 += u0[i] * x1[i], s2 += u0[i] * x2[i];
                s3 += u1[i] * x0[i], s4 += u1[i] * x1[i], s5 += u1[i] * x2[i];
                s6 += u2[i] * x0[i], s7 += u2[i] * x1[i], s8 += u2[i] * x2[i];
            }
            const double tile[3][3] = {{s0, s1, s2}, {s3, s4, s5}, {s6, s7, s8}};
            for (int r = 0; r < 3 && a + r <= k; r++)
                for (int c = 0; c < 3 && b + c < k; c++)
                    out[(ptrdiff_t)(a + r) * k + b + c] += tile[r][c];
        }
    }
}

#define OVER_ROWS(row_function)                                                          \
    if (score) {                                                                         \
        _Pragma("omp simd reduction(+ : sum)") for (ptrdiff_t i = 0; i < n; i++) {       \
            const row_terms t = row_function(eta[i], y[i], log_y[i], size, log_size);    \
            sum += weight[i] * t.value;                                                  \
            score[i] = weight[i] * t.score;                                              \
            curvature[i] = weight[i] * (t.observed + expected * (t.expected - t.observed)); \
        }                                                                                \
    } else {                                                                             \
        _Pragma("omp simd reduction(+ : sum)") for (ptrdiff_t i = 0; i < n; i++)         \
            sum += weight[i] * row_function(eta[i], y[i], log_y[i], size, log_size).value; \
    }                                                                                    \
    break

/* Logistic rows of unit weight share one logarithm, that of a product. Two short loops overlap
   their iterations better than one long one. */
TARGET static double LOOP(unit_logit)(const double *eta, const double *y, ptrdiff_t n,
                                      double *score, double *curvature) {
    double sum = 0, small[512];
    for (ptrdiff_t first = 0; first < n; first += 512) {
        const ptrdiff_t count = n - first < 512 ? n - first : 512;
        const double *x = eta + first, *event = y + first;
        double product = 1;
#pragma omp simd
        for (ptrdiff_t i = 0; i < count; i++) small[i] = vector_exp(-fabs(x[i]));
#pragma omp simd reduction(+ : sum) reduction(* : product)
        for (ptrdiff_t i = 0; i < count; i++) {
            sum += (x[i] > 0 ? event[i] - 1 : event[i]) * x[i];
            product *= 1 + small[i];
        }
        sum -= log(product);
        if (!score) continue;
#pragma omp simd
        for (ptrdiff_t i = 0; i < count; i++) {
            const row_terms t = odds_slopes(x[i], small[i], event[i], 1 - event[i]);
            score[first + i] = t.score, curvature[first + i] = t.observed;
        }
    }
    return sum;
}

TARGET static int LOOP(all_one)(const double *weight, ptrdiff_t n) {
    const uint64_t one = 0x3FF0000000000000;
    uint64_t differences = 0, bits;
    for (ptrdiff_t i = 0; i < n; i++) {
        memcpy(&bits, weight + i, 8);
        differences |= bits ^ one;
    }
    return !differences;
}

/* The part of the log-likelihood that depends on the linear predictor, at unit dispersion.
   Unless `score` is NULL, also each row's slope and curvature (observed, or if `expected` is 1,
   expected). `log_size` is minus the log of the negative binomial's alpha. */
TARGET static double LOOP(rows)(int family, const double *eta, const double *y,
                                const double *log_y, const double *weight, ptrdiff_t n,
                                double log_size, double expected, double *score,
                                double *curvature) {
    const double size = family == NEGATIVE_BINOMIAL ? exp(log_size) : 0;
    double sum = 0;
    if (family == LOGIT && n >= 64 && LOOP(all_one)(weight, n))
        return LOOP(unit_logit)(eta, y, n, score, curvature);
    switch (family) {
        case GAUSSIAN: OVER_ROWS(gaussian_row);
        case LOGIT: OVER_ROWS(logit_row);
        case PROBIT: OVER_ROWS(probit_row);
        case CLOGLOG: OVER_ROWS(cloglog_row);
        case POISSON: OVER_ROWS(poisson_row);
        case NEGATIVE_BINOMIAL: OVER_ROWS(negative_binomial_row);
        case GAMMA: OVER_ROWS(gamma_row);
    }
    return sum;
}

#undef OVER_ROWS

#define EACH_ROW(row_function)                                                        \
    _Pragma("omp simd") for (ptrdiff_t i = 0; i < n; i++)                             \
        out[i] = weight[i] * row_function(eta[i], y[i], log_y[i], log_y[i], 0).value; \
    break

/* The same row by row, for the families of mixed models. `out` may be `eta`. The negative
   binomial takes its size in `log_y`, and the log of that must have been taken from `eta`. */
TARGET static void LOOP(row_values)(int family, const double *eta, const double *y,
                                    const double *log_y, const double *weight, ptrdiff_t n,
                                    double *out) {
    switch (family) {
        case LOGIT: EACH_ROW(logit_row);
        case PROBIT: EACH_ROW(probit_row);
        case CLOGLOG: EACH_ROW(cloglog_row);
        case POISSON: EACH_ROW(poisson_row);
        case NEGATIVE_BINOMIAL: EACH_ROW(negative_binomial_row);
        case GAMMA: EACH_ROW(gamma_row);
    }
}

#undef EACH_ROW
