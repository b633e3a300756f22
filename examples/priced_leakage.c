/* priced_leakage.py as a program in C: see docs/any-language.md.
 *
 *   cc -O2 -o priced-c examples/priced_leakage.c -lm
 *   beamhaul compare --algorithms exec:./priced-c,s-bf
 *
 * It only looks keys up in the line. A larger program would use a JSON library.
 */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The numbers after `key`, row by row. With `values` NULL, it only counts them. */
static int numbers(const char *text, const char *key, double *values) {
    char *at = strstr(text, key) + strlen(key);
    int count = 0, depth = 0;
    do {
        if (*at == '[' || *at == ']' || *at == ',') {
            depth += (*at == '[') - (*at == ']');
            at++;
        } else {
            double value = strtod(at, &at);
            if (values) values[count] = value;
            count++;
        }
    } while (depth);
    return count;
}

static void print_part(int N, int K, double complex beams[][K], double (*part)(double complex)) {
    for (int n = 0; n < N; n++) {
        for (int k = 0; k < K; k++) printf("%s%.17g", k ? "," : n ? ",[" : "[", part(beams[n][k]));
        printf("]");
    }
}

static void update(const char *line, double loading) {
    const char *channels = strstr(line, "\"channels\":");
    int U = numbers(line, "\"prices\":", NULL), N = numbers(line, "\"own\":", NULL);
    int K = numbers(channels, "\"re\":", NULL) / U;
    double re[U][K], im[U][K], prices[U], own[N + 1], wanted[N + 1], interference[N + 1];
    numbers(channels, "\"re\":", re[0]);
    numbers(channels, "\"im\":", im[0]);
    numbers(line, "\"prices\":", prices);
    numbers(line, "\"own\":", own);
    numbers(line, "\"wanted\":", wanted);
    numbers(line, "\"interference\":", interference);

    /* Reaching user u costs prices[u]. The own users' channels stand beside that matrix. */
    double complex cost[K][K + N], beams[N + 1][K];
    for (int k = 0; k < K; k++) {
        for (int l = 0; l < K; l++) {
            cost[k][l] = k == l ? loading : 0;
            for (int u = 0; u < U; u++)
                cost[k][l] += prices[u] * CMPLX(re[u][k], im[u][k]) * CMPLX(re[u][l], -im[u][l]);
        }
        for (int n = 0; n < N; n++) cost[k][K + n] = CMPLX(re[(int)own[n]][k], im[(int)own[n]][k]);
    }
    /* Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivots. */
    for (int k = 0; k < K; k++)
        for (int row = 0; row < K; row++) {
            double complex factor = row == k ? 0 : cost[row][k] / cost[k][k];
            for (int l = k; l < K + N; l++) cost[row][l] -= factor * cost[k][l];
        }

    /* Users who now make good use of their power get more of it. */
    double shares[N + 1], total = 0;
    for (int n = 0; n < N; n++) total += shares[n] = wanted[n] / (wanted[n] + interference[n]) + 1e-9;
    for (int n = 0; n < N; n++) {
        double power = 1e-300;
        for (int k = 0; k < K; k++) power += pow(cabs(beams[n][k] = cost[k][K + n] / cost[k][k]), 2);
        for (int k = 0; k < K; k++) beams[n][k] *= sqrt(shares[n] / total / power);
    }
    printf("{\"beams\":{\"re\":[");
    print_part(N, K, beams, creal);
    printf("],\"im\":[");
    print_part(N, K, beams, cimag);
    printf("]}}\n");
}

int main(void) {
    char *line = NULL;
    size_t room = 0;
    double loading = 2;
    while (getline(&line, &room, stdin) > 0) {
        if (strstr(line, "\"call\":\"hello\"")) {
            if (strstr(line, "\"loading\":")) numbers(line, "\"loading\":", &loading);
            puts("{\"name\":\"priced-c\",\"schedule\":\"round-robin\"}");
        } else {
            update(line, loading);
        }
        fflush(stdout);
    }
}
