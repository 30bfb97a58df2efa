/* Parses and interpolates piecewise linear functions. */
#include "sim/model/curve.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static bool scan_number(const char **text, double *number)
{
    char *end;

    *number = strtod(*text, &end);

    bool found = end != *text && fabs(*number) < 1e100;

    *text = end + strspn(end, " \t");
    return found;
}

int curve_parse(struct curve *curve, const char *text, double least, double most,
                struct error *error)
{
    curve->count = 0;
    for (const char *at = text; at && *at; at += strspn(at, ", \t")) {
        size_t i = curve->count;

        if (i == CURVE_MAX_POINTS)
            return error_set(error, ERROR_INVALID, "there can be at most %d points",
                             CURVE_MAX_POINTS);
        if (!scan_number(&at, &curve->x[i]) || *at++ != ':' || !scan_number(&at, &curve->y[i]))
            return error_set(error, ERROR_INVALID,
                             "\"%s\" is not a list of points, such as 1:1, 4:0.8", text);
        if (i && curve->x[i] <= curve->x[i - 1])
            return error_set(error, ERROR_INVALID, "%g comes after %g; list them in rising order",
                             curve->x[i], curve->x[i - 1]);
        if (curve->y[i] < least || curve->y[i] > most)
            return error_set(error, ERROR_INVALID, "the value %g is not from %g to %g", curve->y[i],
                             least, most);
        curve->count++;
    }
    return 0;
}

double curve_at(const struct curve *curve, double x)
{
    size_t next = 0;

    while (next < curve->count && curve->x[next] < x)
        next++;
    if (next == 0 || next == curve->count)
        return curve->count ? curve->y[next ? next - 1 : 0] : 0;

    double part = (x - curve->x[next - 1]) / (curve->x[next] - curve->x[next - 1]);

    return curve->y[next - 1] + part * (curve->y[next] - curve->y[next - 1]);
}
